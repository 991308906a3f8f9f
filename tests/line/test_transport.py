import numpy as np
import pytest
from scipy import stats

import bayesmob as bm

MODELS = ["departure", "arrival"]


def error(trip, cells, *, extent=(0, 1), hours=(6, 11), **options):
    """The largest error of each direction on a fixed coarse grid, over the largest flux."""
    x, t = np.linspace(*extent, cells + 1), np.linspace(*hours, 2 * cells + 1)
    coarse = {"position": slice(None, None, cells // 5), "time": slice(None, None, cells // 5)}
    solved = bm.solve_transport(trip, x, t, **options).isel(coarse)
    exact = bm.line_flux(trip, solved.position, solved.time)
    return (abs(solved - exact).max(["time", "position"]) / exact.max(["time", "position"]))[0]


@pytest.mark.parametrize("model", MODELS)
def test_converges_at_order_two_in_all_four_cases(journey, model):
    trip = journey(**{model: lambda u: stats.Normal(mu=8 + u, sigma=0.7)}, speed=0.7)
    errors = np.array([error(trip, cells) for cells in (40, 80, 160)])
    orders = np.log2(errors[:-1] / errors[1:])
    assert (orders > 1.85).all() and (orders < 2.3).all()
    assert errors[-1].max() < 1e-4


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("speed", [0.05, 1, 500])
def test_is_stable_where_survival_reaches_zero_at_any_speed(journey, model, speed):
    ends = {"origin": stats.uniform(0.1, 0.7), "destination": stats.beta(0.5, 0.5)}
    trip = journey(**{model: stats.norm(8, 1.5)}, **ends, speed=speed)
    assert error(trip, 100, extent=(-0.2, 1.2)).max() < 0.01


@pytest.mark.parametrize("model", MODELS)
def test_sums_over_a_speed_distribution(journey, model):
    speed = bm.Mixture([stats.lognorm(0.4), 0.3])
    assert error(journey(**{model: stats.norm(8, 0.7)}, speed=speed), 60).max() < 1e-3


def test_trips_from_outside_the_grid_are_brought_in(journey):
    trip = journey(origin=stats.norm(0.5, 0.3), speed=0.2)
    assert error(trip, 20, extent=(0.4, 0.7), hours=(9, 12)).max() < 1e-3


def test_single_points_are_sources_and_sinks(journey):
    trip = journey(origin=bm.Discrete([0.2, 0.73]), destination=bm.Discrete([0, 0.6, 1]))
    assert error(trip, 40).max() < 1e-4


def test_uneven_grids_are_refused(journey):
    with pytest.raises(bm.InputError, match="positions must be two or more increasing, evenly"):
        bm.solve_transport(journey(), [0, 0.1, 1], [7, 8])
