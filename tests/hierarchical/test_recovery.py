"""The model finds what a simulation put in, and each switch does what it says."""

import numpy as np
import pytest
import xarray as xr

import bayesmob as bm


def mean(post, name):
    return post.trace.posterior[name].mean(["chain", "draw"])


def share_width(post):
    bounds = post.intervals(groups="purpose", share=True, average=True)
    return float((bounds["upper"] - bounds["lower"]).mean())


def test_shift_gains_noise_and_shares_are_recovered(distorted):
    data = distorted.data
    np.testing.assert_allclose(mean(distorted, "shift"), 0.75, atol=0.2)
    assert np.log(mean(distorted, "gain") / data["true_gain"]).std() < 0.08
    assert mean(distorted, "noise_sd") == pytest.approx(0.1, rel=0.2)
    shares = distorted.intervals(share=True)["estimate"]
    assert abs(shares - data["true_sizes"] / data["true_sizes"].sum("journey")).max() < 0.03
    assert distorted.region(0.95).contains(data["true_sizes"]).mean() > 0.8


def test_the_scale_is_as_uncertain_as_the_mean_of_the_gains(distorted):
    total = distorted.trace.posterior["sizes"].sum(["day", "journey"])
    # Each of the two purposes has a further error of 5% in its reach.
    expected = np.hypot(float(mean(distorted, "gain_sd")) / np.sqrt(12), 0.05 / np.sqrt(2))
    assert np.log(total).std() == pytest.approx(expected, rel=0.3)


def test_persistent_errors_do_not_average_out_over_days(simulated, approximate):
    data = simulated(days=140, error_sd=0.25)
    few, many = (share_width(approximate(part)) for part in (data.isel(day=slice(14)), data))
    assert many > 0.6 * few
    assert many > 3 * share_width(approximate(data, errors=False, gains=False, schedules=False))


def test_with_every_part_off_it_is_the_poisson_fit(simulated, approximate):
    data = simulated(noise_sd=1e-4)
    post = approximate(data, draws=1000, **dict.fromkeys(vars(bm.Hierarchical()), False))
    ours, plain = post.intervals(), bm.fit_mle(data).intervals(kind="fisher")
    width = plain["upper"] - plain["lower"]
    assert (abs(ours["estimate"] - plain["estimate"]) / width).max() < 0.1
    assert ((ours["upper"] - ours["lower"]) / width).mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("switch", "variable"),
    [
        ("noise", "noise_sd"),
        ("gains", "gain"),
        ("pooling", "day_sd"),
        ("tie_legs", "leg"),
        ("schedules", "shift"),
        ("errors", "cell"),
    ],
)
def test_each_part_can_be_left_out(distorted, approximate, switch, variable):
    post = approximate(distorted.data, draws=20, **{switch: False})
    assert variable in distorted.trace.posterior
    assert variable not in post.trace.posterior
    assert post.expected().sum() == pytest.approx(float(post.data["counts"].sum()), rel=0.05)


def test_survey_shares_decide_what_the_counts_cannot(simulated, approximate):
    data = simulated(days=2).drop_vars(["purpose", "leg"])
    data["attendance"][2] = data["attendance"][0]
    expected = np.tensordot(data["true_sizes"], data["attendance"], axes=1)
    data["counts"][:] = np.random.default_rng(0).poisson(expected)
    data["survey_share"] = ("journey", [0.45, 0.35, 0.05, 0.15])
    with_survey, without = (approximate(data, survey=on).sizes[0].values for on in (True, False))
    assert with_survey[0] / with_survey[2] == pytest.approx(9, rel=0.2)
    assert without[0] == pytest.approx(without[2], rel=0.3)


def test_a_tied_leg_is_inferred_from_the_other(simulated, approximate):
    data = simulated(days=1)
    data["counts"][:, 13:] = np.nan
    ratio = approximate(data).sizes / data["true_sizes"]
    assert ratio.sel(journey="work_back").item() == pytest.approx(1, abs=0.2)


def test_a_day_without_counts_is_as_uncertain_as_days_vary(simulated, approximate):
    data = simulated(days=19)
    data["counts"][2] = np.nan
    total = np.log(approximate(data, gains=False).trace.posterior["sizes"].sum("journey"))
    spread = total.std(["chain", "draw"]).values
    assert 0.08 < spread[2] < 0.3
    assert np.delete(spread, 2).max() < 0.05


def test_one_counter_keeps_its_total(simulated, approximate):
    data = simulated(shift=1.0, error_sd=0.3).isel(counter=[0])
    post = approximate(data)
    passages = xr.dot(post.sizes, data["attendance"], dim=["journey", "step", "counter"])
    assert not post.switches.gains
    np.testing.assert_allclose(passages, data["counts"].sum(["step", "counter"]), rtol=0.05)


def test_a_bare_dataset_of_one_day(simulated, approximate):
    day = simulated().isel(day=0)
    bare = xr.Dataset({name: day[name].variable for name in ("counts", "attendance")})
    post = approximate(bare.transpose("counter", "step", "journey"))
    assert post.sizes.dims == ("journey",)
    assert post.region().contains(day["true_sizes"].values)
    np.testing.assert_allclose(post.split().sum("journey"), day["counts"])


def test_attendance_may_differ_by_day(simulated, approximate):
    data = simulated(days=4)
    doubled = xr.DataArray([1, 2, 1, 2], coords={"day": data["day"]})
    sizes = approximate(data.assign(attendance=data["attendance"] * doubled)).sizes
    np.testing.assert_allclose(sizes * doubled / data["true_sizes"], 1, atol=0.25)


def test_the_seed_decides_and_a_saved_fit_is_the_same(distorted, approximate, tmp_path):
    xr.testing.assert_equal(approximate(distorted.data).sizes, distorted.sizes)
    distorted.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(loaded.expected(), distorted.expected())
    places = distorted.data.isel(counter=[0])
    xr.testing.assert_allclose(loaded.predict(places), distorted.predict(places))
    assert "schedules" in repr(loaded)


def test_mistakes_are_named(simulated, approximate):
    data = simulated(days=1)
    with pytest.raises(bm.InputError, match="gains must be True or False"):
        bm.Hierarchical(gains="no")
    with pytest.raises(bm.InputError, match="survey_share"):
        approximate(data.assign(survey_share=("journey", [0.5, np.nan, 0.2, 0.1])))
    with pytest.raises(bm.InputError, match="no prior named 'sizes'"):
        approximate(data, priors={"sizes": None})
    with pytest.raises(bm.InputError, match="nothing to fit"):
        approximate(data.assign_coords(flag=xr.ones_like(data["counts"], dtype="int8")))


def test_a_search_that_is_cut_short_says_so(simulated, approximate, monkeypatch):
    monkeypatch.setattr("bayesmob.inference.hierarchical.mode._MAX_ROUNDS", 2)
    with pytest.warns(bm.BayesmobWarning, match="did not settle"):
        post = approximate(simulated(days=2), draws=10)
    assert not post.convergence.ok
