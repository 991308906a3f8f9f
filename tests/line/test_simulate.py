import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmob as bm

POSITIONS = [0.7, 0.2, 0.5, 0.5, 0.5]
WAYS = ["both", "both", "both", "rightward", "leftward"]
CASES = {
    "departure": {},
    "arrival": {"arrival": stats.norm(0.5, 1), "speed": 0.3},
    "speed distribution": {
        "departure": stats.norm(23, 0.4),
        "speed": stats.lognorm(0.5, scale=0.5),
    },
    "schedule by position": {
        "arrival": lambda u: stats.norm(6 + 5 * u, 0.3),
        "speed": stats.uniform(0.5, 1),
    },
    "exact time by position": {"departure": lambda u: 7.2 + 3 * u},
    "one position at a time": {"departure": lambda u: 7.6 + max(u, 0.2)},
    "single values": {
        "origin": bm.Discrete([0.2, 0.5]),
        "destination": bm.Discrete([0, 0.5, 0.7]),
        "departure": stats.randint(22, 25),
        "speed": bm.Discrete([0.25, 1]),
    },
}


@pytest.mark.parametrize(
    ("case", "midnight"),
    [(case, "drop") for case in CASES]
    + [(case, "wrap") for case in ("arrival", "speed distribution", "single values")],
)
def test_frequencies_match_attendance_within_binomial_error(journey, attendance, case, midnight):
    trip, size = journey(**{"origin": stats.beta(2, 3)} | CASES[case]), 50_000
    options = {"midnight": midnight, "direction": WAYS}
    counts = bm.simulate_trips(trip, size, seed=1).counts(POSITIONS, **options).counts.values
    chance = attendance(trip, POSITIONS, **options)
    low, high = stats.binom.interval(1 - 1e-5, size, chance)
    assert ((low <= counts) & (counts <= high)).all()
    assert counts[:, 3:].sum(axis=0).min() > 500


def test_passages_follow_from_the_trips_and_give_the_counts(journey):
    kinds = [journey("a", speed=stats.uniform(1, 2)), journey("b", arrival=stats.norm(17, 1))]
    trips = bm.simulate_trips(kinds, {"b": 200, "a": 300}, seed=2)
    places = {"east": 0.7, "west": 0.2}
    table, passages = trips.table, trips.passages(places)
    for name, x in places.items():
        passing = table[(table.origin - x) * (table.destination - x) <= 0]
        seen = passages[passages.counter == name].set_index("trip")
        expected = passing.departure + abs(x - passing.origin) / passing.speed
        pd.testing.assert_series_equal(seen.time, expected, check_names=False)
    tally = passages.groupby(
        ["journey", passages.time.astype(int), "counter"], observed=True
    ).size()
    data = trips.counts(places)
    assert data.hidden_counts.to_series().loc[lambda n: n > 0].to_dict() == tally.to_dict()
    assert data.true_sizes.values.tolist() == [300, 200]
    assert data.counts.equals(data.hidden_counts.sum("journey"))
    assert "500 simulated trips" in repr(trips)


def test_the_seed_decides_the_trips(journey):
    first, again, other = (bm.simulate_trips(journey(), 9, seed=s).table for s in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


def test_no_trips_give_no_passages(journey):
    trips = bm.simulate_trips(journey(departure=lambda u: stats.norm(8 + u, 1)), 0)
    assert trips.passages([0.5]).empty and not trips.counts([0.5]).counts.any()


@pytest.fixture(scope="module")
def line(journey):
    kinds = [journey("a"), journey("b", departure=stats.norm(23, 2))]
    return kinds, bm.line_attendance(kinds, [0.45, 0.5], steps=[0, 8, 16, 24], midnight="wrap")


def test_poisson_counts_follow_sizes_that_vary_by_day(line):
    data = bm.simulate_counts(line[1], [4000, 1000], days=3000, variation=0.2, seed=1)
    np.testing.assert_allclose(data.true_sizes.mean("day"), [4000, 1000], rtol=0.015)
    np.testing.assert_allclose(data.true_sizes.std("day"), [800, 200], rtol=0.05)
    mean = data.true_sizes * data.attendance
    residual = ((data.hidden_counts - mean) / mean**0.5).sel(step=0)
    np.testing.assert_allclose(residual.mean("day"), 0, atol=0.07)
    np.testing.assert_allclose(residual.var("day"), 1, atol=0.1)
    assert (abs(xr.corr(residual.sel(counter=0), residual.sel(counter=1), "day")) < 0.07).all()
    assert "trip_steps" not in data


def test_single_trips_tie_neighbouring_counters_together(line):
    kinds, exact = line
    data = bm.simulate_counts(exact.sel(step=[2, 0]), [200, 300], days=60, journeys=kinds, seed=1)
    np.testing.assert_allclose(
        data.hidden_counts.mean("day"), (data.true_sizes * data.attendance)[0], atol=3.5
    )
    assert xr.corr(data.counts[:, 1, 0], data.counts[:, 1, 1]) > 0.7
    assert "trip_steps" in data


def test_sizes_by_day_are_matched_by_label(line):
    sizes = xr.DataArray([[0, 0], [9e3, 0]], coords={"journey": ["b", "a"], "day": ["mon", "tue"]})
    data = bm.simulate_counts(line[1], sizes, seed=1)
    seen = data.hidden_counts.sum(["step", "counter"]).to_series()
    assert seen[seen > 0].index.tolist() == [("mon", "a")]
    again = bm.simulate_counts(data.sel(day=["tue", "mon"]), sizes, seed=1)
    assert again.true_sizes.sel(day="mon", journey="a") == 9e3


def test_each_day_uses_the_attendance_of_its_type():
    data = xr.Dataset(
        {"attendance": (("day_type", "journey", "step", "counter"), [[[[1.0]]], [[[0.0]]]])},
        coords={"day_type": ["open", "shut"], "type_of_day": ("day", ["shut", "open"])},
    )
    assert (bm.simulate_counts(data, [500], seed=1).counts > 0).values.ravel().tolist() == [0, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sizes": [1, 2, 3]}, "one number for each"),
        ({"sizes": {"a": 1, "c": 2}}, "'a', 'c'"),
        ({"sizes": [1, -2]}, "those of 'b'"),
        ({"sizes": [[1, 2]], "days": 2}, "1 rows"),
        ({"days": 0}, "days must be"),
        ({"variation": -1}, "variation"),
        ({"seed": -1}, "seed"),
        ({"days": 10**12}, "GB of memory"),
    ],
)
def test_bad_options_are_refused(line, options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.simulate_counts(line[1], **{"sizes": [1, 2]} | options)


@pytest.mark.parametrize(("size", "message"), [(1.5, "whole numbers"), (1e14, "GB of memory")])
def test_impossible_numbers_of_trips_are_refused(journey, size, message):
    with pytest.raises(bm.InputError, match=message):
        bm.simulate_trips(journey(), size)
