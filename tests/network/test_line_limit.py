"""On a path with no decay, the network is the paper's line."""

import numpy as np
import pytest
from scipy import stats

import bayesmob as bm

KM = 6.0
POSITIONS = np.array([0.13, 0.41, 0.5, 0.87])
HOME, WORK = stats.beta(2, 5, scale=KM), stats.beta(5, 2, scale=KM)
SPEED = stats.uniform(2, 3)


def on_path(build, segments, out, back):
    streets = build.path(segments, 1000 * KM)
    cuts = (np.arange(segments + 2) - 0.5) * KM / segments
    purpose = build.purpose(out=bm.Leg(**out), back=bm.Leg(**back))
    home, work = np.diff(HOME.cdf(cuts)), np.diff(WORK.cdf(cuts))
    city = build.city(streets, home, work, purpose, speed=SPEED, route_spread=0)
    edge, fraction = np.divmod(POSITIONS * segments, 1)
    rows = zip(POSITIONS, edge.astype(int), fraction, [0] * 4, strict=True)
    return city, build.gates(streets, *rows)


@pytest.mark.parametrize("model", ["departure", "arrival"])
def test_attendance_converges_to_the_line(build, model):
    out, back = {model: stats.norm(8, 0.3)}, {model: stats.norm(17, 0.5)}
    journeys = [
        bm.Journey("work_out", origin=HOME, destination=WORK, speed=SPEED, **out),
        bm.Journey("work_back", origin=WORK, destination=HOME, speed=SPEED, **back),
    ]
    line = bm.line_attendance(journeys, KM * POSITIONS, trips=False)["attendance"].values
    errors = []
    for segments in (9, 49, 499):
        data = bm.network_attendance(*on_path(build, segments, out, back), trips=False)
        errors.append(np.abs(data["attendance"].values - line).max() / line.max())
    assert errors[0] > 3 * errors[1] > 9 * errors[2]
    assert errors[2] < 0.002


@pytest.mark.parametrize("model", ["departure", "arrival"])
def test_streets_agree_with_gates_on_them(build, model):
    hours = {model: stats.norm(8, 0.5)}
    city, _ = on_path(build, 50, hours, hours)
    edges = [40, 7, 25]
    gates = build.gates(city.streets, *[(edge, edge, 0.5, 0) for edge in edges])
    at_gates, on_streets = (
        bm.network_attendance(city, gates),
        bm.street_attendance(city, edges=edges),
    )
    exact, by_moments = at_gates["attendance"].values, on_streets["attendance"].values
    np.testing.assert_allclose(by_moments.sum(axis=1), exact.sum(axis=1), rtol=1e-9)
    np.testing.assert_allclose(by_moments, exact, atol=0.02 * exact.max())
    np.testing.assert_allclose(on_streets["counter_features"], at_gates["counter_features"])


@pytest.mark.parametrize(
    ("leg", "hour"),
    [
        ({"departure": 8.0}, 9),
        ({"arrival": 8.0}, 4),
        ({"departure": 23.0}, 0),
        ({"arrival": 1}, 21),
    ],
)
def test_travel_time_shifts_the_hour_and_wraps_round_midnight(build, leg, hour):
    streets = build.path(1, 5000)
    purpose = build.purpose(out=bm.Leg(**leg), back=None)
    city = build.city(streets, [1, 0], [0, 1], purpose, speed=1)
    data = bm.network_attendance(city, build.gates(streets, ("a", 0, 0.3, 0)))
    np.testing.assert_allclose(data["attendance"].values.ravel(), np.arange(24) == hour, atol=1e-9)
    assert (data["trip_steps"] == hour).all()
    assert data["trip_length"].item() == pytest.approx(5)
