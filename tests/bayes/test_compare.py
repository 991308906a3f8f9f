from inspect import signature

import numpy as np
import pytest

import bayesmob as bm
from bayesmob.inference._compat import quiet


@pytest.fixture(scope="module")
def comparison(guiding, post):
    return bm.compare(bm.fit_mle(guiding), post)


def test_the_methods_agree_on_the_guiding_example(comparison):
    assert comparison.verdict == "agree"
    table = comparison.table
    assert abs(table["shift_se"]).max() < 0.1
    np.testing.assert_allclose(table["width_ratio"], 1, atol=0.08)
    np.testing.assert_allclose(table["mass_inside"], 0.95, atol=0.02)
    assert "agree" in repr(comparison)
    assert "<table" in comparison._repr_html_()


def test_the_table_matches_the_regions_themselves(comparison, post):
    ellipsoid, row = comparison.mle.region(kind="fisher"), comparison.table.iloc[0]
    assert row["mass_inside"] == ellipsoid.contains(post.trace.posterior["sizes"]).mean()
    assert row["volume_ratio"] == pytest.approx(
        post.region(kind="fisher").volume / ellipsoid.volume
    )


def test_they_disagree_with_few_counts_and_a_size_near_zero():
    data = bm.guiding_example(5, sizes=[60, 50, 0, 15])
    comparison = bm.compare(bm.fit_mle(data), bm.fit_bayes(data, seed=1))
    assert comparison.verdict == "disagree"
    assert "'RU' may be near 0" in comparison.sentence


def test_all_regions_are_shown_together():
    data = bm.guiding_example(counts="trips", sizes=[15e3, 12e3, 3e3, 4e3])
    comparison = bm.compare(bm.fit_mle(data), bm.fit_bayes(data, seed=1))
    widths = comparison.regions["relative_width"]
    assert widths["MLE", "trips"] > 2
    assert widths["posterior", "trips"] == pytest.approx(widths["MLE", "trips"], rel=0.05)
    assert len(comparison.plot().legends[0].texts) == 8


def test_the_plot_draws_projections_and_not_slices(comparison):
    ax = comparison.plot(journeys=["LR", "RL"], kinds=["fisher"]).axes[2]
    drawn = next(line for line in ax.lines if line.get_label() == "MLE: fisher")
    expected = comparison.mle.region(kind="fisher").projection("LR", "RL").outline()
    np.testing.assert_allclose(drawn.get_data(), expected)
    assert comparison.plot(journeys=["RU"])._repr_png_()


def test_days_with_gaps_are_compared(ragged, ragged_post):
    comparison = bm.compare(bm.fit_mle(ragged), ragged_post)
    assert comparison.table.loc["2024-06-06"].isna().all(axis=None)
    assert "of 4 days" in comparison.sentence
    assert len(comparison.plot(day="2024-06-08").axes) == 9
    for options in ({"day": "2024-06-06"}, {"day": "2030-01-01"}, {"journeys": ["x"]}):
        with pytest.raises(bm.InputError):
            comparison.plot(**options)


def test_a_day_that_was_hardly_counted_is_not_judged():
    data = bm.guiding_example(15, days=3)
    data["counts"][2, 2:] = np.nan
    comparison = bm.compare(bm.fit_mle(data), bm.fit_bayes(data, seed=1))
    assert comparison.verdict == "agree"
    assert comparison.table["width_ratio"].min() < 0.8


def test_fits_of_different_data_are_refused(guiding, post):
    with pytest.raises(bm.InputError, match="different counts"):
        bm.compare(bm.fit_mle(guiding.assign(counts=2 * guiding["counts"])), post)
    with pytest.raises(bm.InputError, match="different counter labels"):
        bm.compare(bm.fit_mle(guiding.isel(counter=slice(9))), post)
    with pytest.raises(bm.InputError, match="result of fit_mle, then"):
        bm.compare(post, bm.fit_mle(guiding))


def test_loo_prefers_the_right_schedules_and_matches_arviz(az):
    data = bm.guiding_example(8, sizes=[1500, 1200, 300, 400])
    floor = data["attendance"] + 1e-5
    late = 0.85 * floor + 0.15 * floor.roll(step=1)
    fits = {
        name: bm.fit_bayes(data.assign(attendance=attendance), seed=1, draws=500)
        for name, attendance in (("late", late), ("right", floor))
    }
    ranking = bm.compare_models(fits)
    assert (ranking.best, ranking.verdict) == ("right", "clear")
    traces = {name: fit.trace_with("log_likelihood") for name, fit in fits.items()}
    unrounded = {"round_to": "none"} if "round_to" in signature(az.compare).parameters else {}
    with quiet():
        theirs = az.compare(traces, **unrounded).loc["late"]
    row = ranking.table.loc["late"]
    assert row["behind_best"] == pytest.approx(abs(theirs["elpd_diff"]), rel=0.05)
    assert row["standard_error"] == pytest.approx(theirs["dse"], rel=0.05)
    assert ranking.plot()._repr_png_()
    assert (
        bm.compare_models({"a": fits["right"], "b": fits["right"]}, cells=20).verdict == "unclear"
    )


def test_loo_refuses_what_it_cannot_rank(post, ragged_post, guiding):
    for fits, message in [
        ({"one": post}, "two or more"),
        ({"one": post, "mle": bm.fit_mle(guiding)}, "posterior draws"),
        ({"one": post, "other": ragged_post}, "counts of 'other' differ"),
    ]:
        with pytest.raises(bm.InputError, match=message):
            bm.compare_models(fits)


def test_a_posterior_gets_every_check(ragged_post):
    checks = bm.check(ragged_post)
    assert {check.verdict for check in checks} <= {"pass", "warn"}
    assert checks["loo"].verdict == checks["predictive"].verdict == "pass"
    assert checks["identifiability"].table["from_prior"].max() < 0.05
    assert checks["loo"].plot()._repr_png_()


def test_loo_notices_counts_that_decide_the_posterior():
    data = bm.guiding_example(8, sizes=[15e3, 12e3, 3e3, 4e3])
    spikes = np.where(np.random.default_rng(0).random((24, 8)) < 0.1, 10, 1)
    post = bm.fit_bayes(data.assign(counts=data["counts"] * spikes), seed=1)
    assert bm.check(post, only="loo").verdict != "pass"
