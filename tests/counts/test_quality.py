import numpy as np
import pandas as pd
import pytest

import bayesmob as bm
from bayesmob.counts import read_counts
from bayesmob.dataset import cells, validate

DAY = 24


@pytest.fixture
def city():
    """Six weeks at five counters, busy to nearly idle, with shared weather and quiet Sundays."""
    rng = np.random.default_rng(4)
    times = pd.date_range("2024-05-06", periods=42 * DAY, freq="h")
    profile = 0.002 + np.sin(np.pi * times.hour.to_numpy() / 24) ** 6
    weather = np.repeat(rng.lognormal(0, 0.25, 42), DAY) * np.where(times.day_of_week == 6, 0.4, 1)
    counts = rng.poisson(np.outer(profile * weather, [600, 250, 90, 20, 1]))
    return pd.DataFrame(counts, times, list("ABCDE"))


def flagged(table, **options):
    """The flagged rows of each counter, by fault."""
    data = read_counts(table, timezone="UTC", **options)
    names = data["flag"].attrs["flag_meanings"].split()
    flag = data["flag"].values.reshape(len(table), -1)
    np.testing.assert_array_equal(data["counts"].values.reshape(flag.shape), table)
    return {
        (counter, names[code]): set(np.flatnonzero(own == code))
        for counter, own in zip(table, flag.T, strict=True)
        for code in np.unique(own[own > 0])
    }


def test_real_life_is_not_flagged(city):
    city.iloc[5 * DAY + 17 : 5 * DAY + 23, 2] *= [2, 6, 15, 30, 40, 20]  # a festival
    city.iloc[9 * DAY : 10 * DAY] //= 30  # a storm
    city.iloc[28 * DAY :] //= 4  # the holidays, everywhere
    assert flagged(city) == {}


def test_an_outage_recorded_as_zeros(city):
    city.iloc[DAY + 10 : DAY + 15, 1] = 0
    city.iloc[3 * DAY : 5 * DAY, 3] = 0
    found = flagged(city.assign(F=0))
    assert found.keys() == {("B", "outage"), ("D", "outage"), ("F", "outage")}
    assert found["B", "outage"] == set(range(DAY + 10, DAY + 15))
    assert set(range(3 * DAY, 5 * DAY)) <= found["D", "outage"] <= set(range(2 * DAY, 6 * DAY))


def test_stuck_values_and_spikes(city):
    city.iloc[100:108, 1] = 37
    city.iloc[200, 2] = 2500
    assert flagged(city) == {("B", "stuck"): set(range(100, 108)), ("C", "spike"): {200}}
    assert flagged(city, skip_flags="stuck").keys() == {("C", "spike")}
    assert flagged(city, skip_flags="all") == {}


@pytest.mark.parametrize("factor", [0.25, 4])
def test_a_level_break(city, factor):
    city.iloc[30 * DAY :, 0] = (city.iloc[30 * DAY :, 0] * factor).astype(int)
    assert flagged(city) == {("A", "level_break"): set(range(30 * DAY, 42 * DAY))}


def test_the_later_of_two_copies(city):
    city.iloc[7 * DAY : 14 * DAY, 2] = city.iloc[7 * DAY : 14 * DAY, 1]
    assert flagged(city) == {("C", "copy"): set(range(7 * DAY, 14 * DAY))}


def test_fits_leave_flagged_cells_out_and_say_so(city):
    city.iloc[200, 2] = 2500
    data = read_counts(city, timezone="UTC")
    data["attendance"] = (("journey", "step", "counter"), np.full((1, 24, 5), 0.01))
    assert np.isnan(cells(validate(data)).counts).sum() == 1
    assert "1 of 5,040 counts" in bm.fit_mle(data).data.attrs["notes"]
