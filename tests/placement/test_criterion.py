import numpy as np
import pytest
import xarray as xr

import bayesmob as bm
from bayesmob.attendance.simulate import simulate_counts
from bayesmob.study.examples import guiding_journeys


def covariance(grid, sites, kind):
    """What the estimator itself reports on the expected counts."""
    data = grid.sel(counter=list(sites))
    counts = xr.dot(data["attendance"], data["true_sizes"], dim="journey").round()
    return bm.fit_mle(data.assign(counts=counts)).covariance(kind).values


@pytest.mark.parametrize("kind", ["fisher", "trips"])
@pytest.mark.parametrize(
    ("options", "measure"),
    [
        ({"goal": "variance"}, lambda v: np.sqrt(np.trace(v) / 4)),
        ({"goal": "volume"}, lambda v: np.linalg.det(v) ** (1 / 8)),
        ({"purpose": "RU"}, lambda v: np.sqrt(v[2, 2])),
    ],
)
def test_the_error_is_the_estimators(grid, kind, options, measure):
    plan = bm.place_counters(grid, 2, existing=[3, 20], kind=kind, **options)
    expected = measure(covariance(grid, [3, 20, *plan.sites.index], kind))
    assert plan.error == pytest.approx(expected, rel=0.01)
    assert plan.precision[2] == pytest.approx(measure(covariance(grid, [3, 20], kind)), rel=0.01)


@pytest.mark.slow
def test_the_error_is_that_of_simulated_trips(grid):
    sizes = grid["true_sizes"] / 100
    plan = bm.place_counters(grid, 4, sizes=sizes)
    sites = grid.sel(counter=plan.sites.index.to_numpy())
    days = simulate_counts(sites, sizes, days=300, journeys=guiding_journeys(), seed=1)
    real = np.sqrt(((bm.fit_mle(days).sizes - sizes) ** 2).mean())
    assert real == pytest.approx(plan.error, rel=0.1)


@pytest.fixture
def corridors():
    """Half of all trips pass a1 and then a2. A fifth pass b. None of the sample passes c."""
    steps = [[[0, 0, -1, -1], [-1, -1, 0, -1]]]
    return xr.Dataset(
        {
            "attendance": (("journey", "step", "counter"), [[[0.5, 0.5, 0.2, 0.1]]]),
            "trip_steps": (("journey", "trip", "counter"), steps),
            "trip_weight": (("journey", "trip"), [[0.5, 0.2]]),
        },
        coords={"counter": ["a1", "a2", "b", "c"]},
    )


def test_a_second_counter_on_a_corridor_earns_nothing(corridors):
    options = {"sizes": [1e4], "existing": "a1"}
    plan = bm.place_counters(corridors, 1, **options)
    assert plan.sites.index.tolist() == ["b"]
    assert plan.error == pytest.approx(np.sqrt(1e4 * 0.3 / 0.7), rel=1e-3)  # binomial
    again = bm.place_counters(corridors, 1, candidates=["a2"], **options)
    assert again.sites["gain"].item() == pytest.approx(0, abs=0.01)
    assert bm.place_counters(corridors, 1, kind="fisher", **options).sites.index.tolist() == ["a2"]


def test_a_site_that_the_sample_misses_does_not_look_noiseless(corridors):
    plan = bm.place_counters(corridors, 1, sizes=[1e4], candidates=["c"])
    assert plan.error == pytest.approx(np.sqrt(1e4 * 0.9 / 0.1), rel=1e-3)


def test_a_duplicate_is_the_counter_that_adds_least(corridors):
    existing = bm.place_counters(corridors, 1, sizes=[1e4], existing=["b", "a1", "a2"]).existing
    assert existing.index[-1] == "b"
    assert existing.loc["a1", "loss"] < 0 < existing.loc["b", "loss"]


def test_types_of_day_count_five_to_two(grid):
    sizes = grid["true_sizes"] * xr.DataArray([1, 4], {"day_type": ["working", "non-working"]})
    one, both = (bm.place_counters(grid, 2, sizes=each) for each in (None, sizes))
    assert both.error**2 == pytest.approx(one.error**2 * (5 + 2 * 4) / 7, rel=1e-3)


def test_order_of_dimensions_and_a_choice_of_steps_do_not_matter(grid):
    daytime = grid.sel(step=slice(6, 19))
    shuffled = daytime.isel(step=slice(None, None, -1), journey=[2, 0, 3, 1]).transpose()
    first, second = (bm.place_counters(each, 2) for each in (daytime, shuffled))
    assert first.error == pytest.approx(second.error)
    expected = np.trace(covariance(daytime, first.sites.index, "trips")) / 4
    assert first.error**2 == pytest.approx(expected, rel=0.02)


def test_a_size_of_zero_and_an_unseen_journey(grid):
    assert np.isfinite(bm.place_counters(grid, 2, sizes=[1e4, 1e4, 0, 0]).error)
    blind = grid.assign(attendance=grid["attendance"].where(grid["journey"] != "UL", 0))
    with pytest.warns(bm.BayesmobWarning, match="'UL'"):
        assert bm.place_counters(blind, 2).error < bm.place_counters(grid, 2).error
