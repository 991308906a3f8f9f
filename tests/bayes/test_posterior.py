from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesmob as bm
from bayesmob.inference._compat import quiet
from bayesmob.inference.convergence import assess
from bayesmob.inference.noise import CountLaw


def test_arviz_takes_the_trace(apart, az):
    post = bm.fit_bayes(apart, seed=1, draws=500, log_likelihood=True)
    with quiet():
        assert list(az.summary(post.trace).index) == [f"sizes[{name}]" for name in "abcd"]
        assert float(az.rhat(post.trace)["sizes"].max()) == pytest.approx(post.convergence.rhat)
        assert az.loo(post.trace, pointwise=True).pareto_k.size == 8
    sizes = post.trace.posterior["sizes"].values[2, 7]
    mean = np.tensordot(sizes, apart["attendance"].values, 1)
    expected = stats.poisson.logpmf(apart["counts"].values, mean).ravel()
    np.testing.assert_allclose(post.trace.log_likelihood["counts"][2, 7], expected)


def test_predictive_groups_join_the_trace_on_request(apart):
    post = bm.fit_bayes(apart, seed=1, draws=500)
    trace = post.trace_with("posterior_predictive", "prior_predictive")
    assert trace.posterior_predictive["counts"].shape == (4, 500, 8)
    assert trace.prior_predictive["counts"].shape == (1, 1000, 8)
    assert list(trace.observed_data["observed_step"].values) == [0, 0, 1, 1, 2, 2, 3, 3]
    # With a flat prior, a new count has twice the variance of a Poisson one, shared by counter.
    assert trace.posterior_predictive["counts"][..., 6:].sum("observation").var() == pytest.approx(
        8000, rel=0.15
    )
    with pytest.raises(bm.InputError, match="group must be one of"):
        post.trace_with("predictions")


def test_predictive_draws_are_labelled_and_seeded(ragged_post):
    first = ragged_post.posterior_predictive(5, seed=3)
    assert first.dims == ("draw", "day", "step", "counter")
    assert first.equals(ragged_post.posterior_predictive(5, seed=3))
    assert ragged_post.prior_predictive(7).sizes["draw"] == 7
    with pytest.raises(bm.InputError, match="at least 1"):
        ragged_post.posterior_predictive(0)


def test_every_draw_of_the_split_sums_to_the_counts(ragged_post, ragged):
    draws = ragged_post.split_draws(10)
    for total in draws.sum("journey", skipna=False):
        np.testing.assert_array_equal(total, ragged["counts"])
    np.testing.assert_allclose(ragged_post.split().sum("journey", skipna=False), ragged["counts"])


def test_the_split_posterior_covers_the_true_split(post, guiding):
    lower, upper = post.split_draws(200).quantile([0.05, 0.95], "draw")
    truth = guiding["hidden_counts"]
    mixed = upper - lower > 20
    assert 0.85 < ((lower <= truth) & (truth <= upper)).where(mixed).mean() < 0.96


def test_the_region_holds_its_share_of_the_draws(post):
    draws = post.trace.posterior["sizes"]
    assert post.region(0.8, "fisher").contains(draws).mean() == pytest.approx(0.8, abs=1e-3)


@pytest.mark.parametrize("kind", ["fisher", "trips", "empirical"])
def test_each_correction_matches_the_mle(kind):
    data = bm.guiding_example(15, days=2, counts="trips", sizes=[15e3, 12e3, 3e3, 4e3])
    post, mle = bm.fit_bayes(data, seed=1), bm.fit_mle(data)
    assert post.kind == mle.kind == "trips"
    for options in ({}, {"groups": "total"}, {"share": True}):
        ours, theirs = (fit.intervals(kind=kind, **options) for fit in (post, mle))
        assert ours.attrs["kind"] == kind
        widths = [each["upper"] - each["lower"] for each in (ours, theirs)]
        np.testing.assert_allclose(*widths, rtol=0.1)
    volumes = [fit.region(kind=kind).volume ** (1 / 4) for fit in (post, mle)]
    np.testing.assert_allclose(*volumes, rtol=0.06)


def test_misfit_widens_the_interval_of_a_size_pressed_against_zero():
    data = bm.guiding_example(20, sizes=[15e3, 12e3, 0, 4e3])
    gains = np.random.default_rng(2).lognormal(0, 0.3, 20)
    data = data.assign(counts=(data["counts"] * gains).round())
    post, mle = bm.fit_bayes(data, seed=1), bm.fit_mle(data)
    assert post.kind == "empirical"
    assert mle.sizes.sel(journey="RU") == 0
    plain, honest = (post.intervals(kind=kind).sel(journey="RU") for kind in ("fisher", None))
    assert honest["lower"] == 0
    assert honest["upper"] > 10 * plain["upper"]


def test_a_saved_posterior_comes_back_whole(ragged_post, tmp_path):
    ragged_post.save(tmp_path / "post.nc")
    loaded = bm.load(tmp_path / "post.nc")
    assert type(loaded) is type(ragged_post)
    assert repr(loaded) == repr(ragged_post)
    xr.testing.assert_allclose(
        loaded.intervals(kind="empirical"), ragged_post.intervals(kind="empirical")
    )


@pytest.mark.parametrize("generation", [5, 6])
def test_files_from_either_pymc_generation_load(generation, az):
    post = bm.load(Path(__file__).parent / "data" / f"posterior-pymc{generation}.nc")
    assert f"PyMC {generation}" in post.trace.posterior.attrs["sampler"]
    assert post.sizes.sel(journey="d") == pytest.approx(10_000, rel=0.01)
    with quiet():
        assert len(az.summary(post.trace)) == 4


def chains(values, diverging=0):
    stats = np.arange(values.size).reshape(values.shape) < diverging
    groups = {"posterior": {"x": values}, "sample_stats": {"diverging": stats}}
    return xr.DataTree.from_dict(
        {
            name: xr.Dataset({key: (("chain", "draw"), value) for key, value in group.items()})
            for name, group in groups.items()
        }
    )


def test_convergence_names_each_fault():
    noise = np.random.default_rng(0).standard_normal((4, 500))
    assert assess(chains(noise)).ok
    assert "chains disagree about 'x'" in assess(chains(noise + np.eye(4, 1))).sentence
    assert "3 divergences" in assess(chains(noise, 3)).sentence
    assert "worth only" in assess(chains(np.repeat(noise[:, :25], 20, axis=1))).sentence
    assert "One chain" in assess(chains(noise[:1])).sentence
    assert not assess(chains(np.ones((4, 500)))).ok


@given(st.floats(0.01, 500), st.floats(0.1, 1e4), st.integers(0, 600))
def test_the_count_law_matches_scipy(mean, shape, count):
    law, reference = CountLaw(mean, shape), stats.nbinom(shape, shape / (shape + mean))
    assert law.log_probability(count) == pytest.approx(reference.logpmf(count), rel=1e-6, abs=1e-8)
    assert law.variance == pytest.approx(reference.var())
    assert CountLaw(mean).log_probability(count) == pytest.approx(stats.poisson.logpmf(count, mean))
