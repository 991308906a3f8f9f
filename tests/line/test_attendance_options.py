import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesmob as bm

SHAPE = st.floats(0.4, 6)


@settings(max_examples=10)
@given(SHAPE, SHAPE, st.floats(0, 24), st.floats(0.05, 4), st.floats(0.2, 9), st.booleans())
def test_a_wrapped_day_holds_every_trip_that_covers_the_place(a, b, hour, sd, speed, arrives):
    origin, destination, x = stats.beta(a, b), stats.uniform(), np.array([0, 0.2, 0.7, 1])
    schedule = {"arrival" if arrives else "departure": stats.norm(hour, sd)}
    trip = bm.Journey("a", origin, destination, speed=speed, **schedule)
    for direction, expected in {
        "rightward": origin.cdf(x) * (1 - x),
        "leftward": origin.sf(x) * x,
    }.items():
        data = bm.line_attendance(trip, x, midnight="wrap", direction=direction, trips=False)
        assert (data.attendance >= 0).all()
        np.testing.assert_allclose(data.attendance.sum("step")[0], expected, atol=1e-8)


def test_directions_are_kept_apart_or_summed(journey, attendance):
    ways = ["rightward", "leftward", "both"]
    right, left, both = attendance(journey(), [0.4] * 3, direction=ways).T
    assert right.sum() > 10 * left.sum() > 0
    np.testing.assert_allclose(right + left, both)


def test_arrival_is_departure_with_time_reversed(journey, attendance):
    ends = {"origin": stats.beta(5, 2), "destination": stats.beta(2, 5)}
    backwards = journey(**ends, arrival=stats.norm(16, 1.5))
    np.testing.assert_allclose(
        attendance(backwards, 0.3)[::-1], attendance(journey(), 0.3), atol=1e-9
    )


@pytest.mark.parametrize("ends", [(0, 1), (1, 0)])
def test_a_trip_passes_both_its_ends_and_an_edge_starts_its_step(attendance, ends):
    positions = [ends[0], 0.5, ends[1], 1.01]
    leaving = attendance(bm.Journey("a", *ends, departure=8, speed=1), positions)
    arriving = attendance(bm.Journey("a", *ends, arrival=9, speed=1), positions)
    expected = np.zeros((24, 4))
    expected[[8, 8, 9], [0, 1, 2]] = 1
    np.testing.assert_array_equal(leaving, expected)
    np.testing.assert_array_equal(arriving, expected)


@pytest.mark.parametrize("model", ["departure", "arrival"])
def test_a_trip_of_no_length_counts_once_and_rightward(attendance, model):
    trip = bm.Journey("a", 0.5, 0.5, speed=1, **{model: 8})
    ways = attendance(trip, [0.5] * 3, direction=["both", "rightward", "leftward"])
    assert ways[8].tolist() == [1, 1, 0]


def test_rounding_does_not_move_a_passage_off_an_edge(journey, attendance):
    trip = journey(destination=1, departure=lambda u: 7.3 + u, speed=1)
    values = attendance(trip, 0.7, direction="rightward")[:, 0]
    assert values[7] == 0 and values[8] == pytest.approx(stats.beta.cdf(0.7, 2, 5))
    assert not bm.simulate_trips(trip, 500, seed=1).counts(0.7).counts[7].any()


def test_attendance_is_exactly_zero_where_no_trip_can_pass(journey, attendance):
    values = attendance(journey(departure=stats.uniform(8, 1)), np.linspace(-0.5, 1.5, 201))
    assert not values[:8].any() and not values[10:].any()
    assert not values[:, :51].any() and not values[:, 150:].any()
    assert (values[8:10, 51:150] > 0).all()


def test_positions_keep_their_order_and_names(journey):
    data = bm.line_attendance([journey()], {"east": 0.9, "west": 0.1, "east again": 0.9})
    assert data.counter.values.tolist() == ["east", "west", "east again"]
    alone = bm.line_attendance(journey(), pd.Series({"west": 0.1}))
    np.testing.assert_allclose(data.attendance.sel(counter=["west"]), alone.attendance, atol=1e-15)
    np.testing.assert_array_equal(data.attendance[..., 0], data.attendance[..., 2])


def test_dropped_trips_are_noted(journey):
    late = journey("late", departure=stats.norm(24, 1))
    assert "50.0% of the departures of journey 'late'" in bm.line_attendance(late, 0.5).notes
    assert "notes" not in bm.line_attendance(late, 0.5, midnight="wrap").attrs


def test_the_trip_sample_has_the_attendance_and_the_sharing_of_real_trips(journey):
    trips = [journey(), journey("rare", origin=stats.norm(-0.5, 0.3), destination=-1)]
    data = bm.line_attendance(trips, [0.3, 0.6])
    sampled = (data.trip_weight * (data.trip_steps == data.step)).sum("trip")
    error = abs(sampled - data.attendance).max(["step", "counter"])
    assert (error < 0.1 * data.attendance.max(["step", "counter"])).all()
    left, right = stats.beta(2, 5), stats.beta(5, 2)
    both = (data.trip_weight * (data.trip_steps >= 0).all("counter")).sum("trip")[0]
    expected = left.cdf(0.3) * right.sf(0.6) + left.sf(0.6) * right.cdf(0.3)
    assert both == pytest.approx(expected, abs=0.003)
    assert data.identical(bm.line_attendance(trips, [0.3, 0.6]))


def test_a_journey_that_passes_no_counter_has_an_empty_sample(journey):
    trip = journey(origin=0, destination=1, departure=lambda u: stats.norm(8 + u, 1))
    data = bm.line_attendance(trip, [5])
    assert not data.attendance.any() and not data.trip_weight.any()


def test_the_dataset_survives_saving(journey, tmp_path):
    trips = [journey("to work", purpose="work"), journey("home", purpose="work", leg="back")]
    data = bm.line_attendance(trips, {"a": 0.3, "b": 0.3}, direction=["leftward", "both"])
    bm.save_dataset(data, tmp_path / "line.nc")
    assert bm.load_dataset(tmp_path / "line.nc").equals(data)
    assert data.purpose.values.tolist() == ["work", "work"]


def test_journeys_can_be_varied_and_pickled(journey, attendance):
    slow = pickle.loads(pickle.dumps(dataclasses.replace(journey(), speed=1)))
    np.testing.assert_array_equal(attendance(slow, 0.5), attendance(journey(speed=1), 0.5))


def test_a_sliver_of_negative_speed_is_cut_off(journey):
    assert journey(speed=stats.norm(2, 0.5)).speed.cdf(0) == 0


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"departure": None}, "exactly one of departure and arrival"),
        ({"departure": 8, "arrival": 9}, "exactly one of departure and arrival"),
        ({"speed": 0}, "speed of journey 'a' must be positive"),
        ({"speed": stats.norm(1, 1)}, "15.9% of trips"),
        ({"origin": "home", "speed": -1}, "2 problems"),
        ({"departure": lambda u: "noon"}, "departure of journey 'a' at"),
        ({"name": ""}, "name must be text"),
        ({"leg": "home"}, "'out' or 'back'"),
    ],
)
def test_bad_journeys_are_refused(journey, parts, message):
    with pytest.raises(bm.InputError, match=message):
        journey(**parts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"positions": []}, "one or more"),
        ({"positions": [0.1, np.nan]}, "index '1'"),
        ({"positions": pd.Series([0.1, 0.2], ["a", "a"])}, "named 'a'"),
        ({"steps": 24}, "edges of the time steps"),
        ({"steps": [0, 5, 5]}, "increasing"),
        ({"steps": [0, 48], "midnight": "wrap"}, "twice"),
        ({"midnight": True}, "'drop', 'wrap'"),
        ({"direction": "up"}, "'rightward'"),
        ({"direction": ["both"] * 3}, "3 entries for 2 positions"),
    ],
)
def test_bad_options_are_refused(journey, options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.line_attendance(journey(), **{"positions": [0.2, 0.5]} | options)


def test_journeys_need_their_own_names(journey):
    with pytest.raises(bm.InputError, match="named 'a'"):
        bm.line_attendance([journey(), journey()], [0.5])
