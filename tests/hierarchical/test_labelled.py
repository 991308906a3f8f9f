"""Attendance from labelled days brings their spread and their error."""

import numpy as np
import pytest
import xarray as xr

import bayesmob as bm


def riding_in_groups(attendance, days, seed, spread=0.25, scale=1.0):
    """Every trip passes all four counters in its hour, and people ride in fours."""
    rng = np.random.default_rng(seed)
    groups = np.rint(scale * np.array([150, 40]) * rng.lognormal(0, spread, (days, 2))).astype(int)
    seen = np.column_stack([0.6 * attendance, np.full(2, 0.4)])
    hidden = np.repeat(4 * rng.multinomial(groups, seen)[:, :, :-1, None], 4, axis=3)
    return xr.Dataset(
        {
            "hidden_counts": (("day", "journey", "step", "counter"), hidden),
            "true_sizes": (("day", "journey"), 4 * groups),
        }
    )


@pytest.fixture(scope="module")
def hours(simulated):
    values = simulated()["attendance"].values[[0, 2], :, 0]
    return values / values.sum(axis=1, keepdims=True)


def to_fit(train, test):
    return bm.empirical_attendance(train).assign(counts=test["hidden_counts"].sum("journey"))


def test_regions_hold_and_errors_shrink(hours, approximate):
    test = riding_in_groups(hours, 200, 1)
    data, truth = to_fit(riding_in_groups(hours, 120, 0), test), test["true_sizes"]
    post, mle = approximate(data, draws=400), bm.fit_mle(data)
    assert post.switches.labelled and not post.switches.gains
    assert 0.9 <= post.region(0.95).contains(truth.values).mean() <= 0.99
    assert mle.region(0.95, kind="fisher").contains(truth.values).mean() < 0.5
    ours, plain = (abs(fit.sizes - truth).mean("day").values for fit in (post, mle))
    assert (ours < plain).all(), (ours, plain)
    alone = approximate(data.isel(day=3), draws=400)
    np.testing.assert_allclose(alone.sizes, post.sizes[3], rtol=0.05)


def test_identical_labelled_days_do_not_pin_a_different_one(hours, approximate):
    test = riding_in_groups(hours, 3, 1, spread=0, scale=200)
    post = approximate(to_fit(riding_in_groups(hours, 30, 0, spread=0, scale=100), test))
    np.testing.assert_allclose(post.sizes, test["true_sizes"], rtol=0.1)


def test_a_day_with_gaps_is_less_certain(hours, approximate):
    data = to_fit(riding_in_groups(hours, 60, 0), riding_in_groups(hours, 1, 1))
    data = data.isel(day=[0, 0])
    data["counts"] = data["counts"].where((data["day"] == 0) | (data["step"] > 9))
    bounds = approximate(data).intervals().isel(journey=0)
    width = (bounds["upper"] - bounds["lower"]).values
    assert width[1] > 1.5 * width[0]


def test_too_few_labelled_days_fall_back_on_the_usual_parts(hours, approximate):
    post = approximate(to_fit(riding_in_groups(hours, 4, 0), riding_in_groups(hours, 2, 1)))
    assert post.switches.errors and not post.switches.labelled
