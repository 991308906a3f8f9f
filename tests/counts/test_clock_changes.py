import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesmob import BayesmobWarning
from bayesmob.counts import read_counts
from bayesmob.counts.options import ReaderOptions
from bayesmob.counts.reading import read as read_in_full

NAN = np.nan


def rows(day, text):
    pairs = (pair.split("=") for pair in text.split())
    return "time,A\n" + "".join(f"{day} {time},{count}\n" for time, count in pairs)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0:00=5 1:00=6 3:00=7 4:00=8", {}),
        ("0:00=5 1:00=6 2:00= 3:00=7 4:00=8", {}),
        ("0:00=5 1:00=6 2:00=0 3:00=7 4:00=8", {}),
        ("0:00=5 1:00=6 2:00=6 3:00=7 4:00=8", {}),
        ("0:00=5 1:00=6 3:00= 3:00=7 4:00=8", {}),
        ("0:00:00+01=5 1:00:00+01=6 3:00:00+02=7 4:00:00+02=8", {}),
        ("1:00=5 3:00=6 4:00=7 5:00=8", {"stamp": "end"}),
        ("1:00=5 2:00=6 4:00=7 5:00=8", {"stamp": "end"}),
    ],
)
def test_the_skipped_hour_is_missing(read, text, options):
    data = read(rows("2024-03-31", text), **options)
    np.testing.assert_array_equal(data["counts"][0, :5, 0], [5, 6, NAN, 7, 8])
    assert not data["flag"].any()


@pytest.mark.parametrize(
    ("text", "options", "repeated"),
    [
        ("1:00=5 2:00=6 2:00=7 3:00=8", {}, [6, 7]),
        ("1:00=5 2:00=6 2:00=6 3:00=8", {}, [6, 6]),
        ("1:00=5 2:00=13 3:00=8", {}, [13, NAN]),
        ("1:00=5 2:00= 2:00=7 3:00=8", {}, [NAN, 7]),
        ("4:00= 3:00=8 2:00=7 2:00=6 1:00=5 0:00=", {}, [6, 7]),
        ("1:00:00+02=5 2:00:00+01=7 2:00:00+02=6 3:00:00+01=8", {}, [6, 7]),
        ("1:00:00+02=5 2:00:00+02=6 3:00:00+01=8", {}, [6, NAN]),
        ("2:00=5 2:00=6 3:00=7 4:00=8", {"stamp": "end"}, [6, 7]),
        ("2:00=5 3:00=6 3:00=7 4:00=8", {"stamp": "end"}, [6, 7]),
    ],
)
def test_the_repeated_hour_is_added_up_and_flagged(write, text, options, repeated):
    path = write(rows("2024-10-27", text))
    reading = read_in_full(path, ReaderOptions(timezone="Europe/Berlin", **options))
    np.testing.assert_array_equal(reading.data["counts"][0, 1:4, 0], [5, np.nansum(repeated), 8])
    assert list(np.flatnonzero(reading.data["flag"])) == [2]
    table = reading.table()
    assert len(table) == 25
    assert list(table["time"][2:4]) == ["2024-10-27T02:00:00+02:00", "2024-10-27T02:00:00+01:00"]
    np.testing.assert_array_equal(table["count"][2:4].astype(float), repeated)


def test_a_day_that_is_there_twice_does_not_repeat_its_hour(read):
    text = " ".join(f"{hour}:00={10 + hour}" for hour in range(24))
    assert read(rows("2024-10-27", f"{text} {text}"))["counts"][0, 2, 0] == 12


@settings(max_examples=15)
@given(
    change=st.sampled_from(
        [
            ("Europe/Dublin", "2023-03-26"),
            ("Europe/Dublin", "2023-10-29"),
            ("America/Toronto", "2019-11-03"),
            ("America/Santiago", "2023-09-03"),
            ("America/Santiago", "2023-04-01"),
            ("Australia/Adelaide", "2024-04-07"),
            ("Asia/Kathmandu", "2024-01-01"),
        ]
    ),
    minutes=st.sampled_from([10, 15, 60]),
    clock=st.sampled_from(["local", "offset", "UTC"]),
    at_end=st.booleans(),
)
def test_every_passage_lands_in_its_local_hour(change, minutes, clock, at_end):
    timezone, day = change
    first = (pd.Timestamp(day) - pd.Timedelta(hours=12)).tz_localize(timezone)
    starts = pd.date_range(first, periods=48 * 60 // minutes, freq=f"{minutes}min")
    counts = pd.Series(np.random.default_rng(minutes).poisson(9, starts.size), starts)
    stamps = starts + pd.Timedelta(minutes=minutes * at_end)
    written = {"local": stamps.tz_localize(None), "offset": stamps, "UTC": stamps.tz_convert(None)}
    data = read_counts(
        pd.DataFrame({"time": written[clock], "A": counts.to_numpy()}),
        timezone=timezone,
        times_in="UTC" if clock == "UTC" else None,
        stamp="end" if at_end else "start",
    )
    expected = counts.groupby([starts.date, starts.hour]).sum()
    assert data["counts"].to_series().dropna().tolist() == expected.tolist()


def test_utc_times_taken_for_local_ones_are_noticed(read):
    local = pd.date_range("2024-03-18", "2024-04-13", freq="h", tz="Europe/Paris", inclusive="left")
    hour = local.hour.to_numpy()
    mean = 20 + 400 * np.exp(-((hour - 8) ** 2) / 2) + 300 * np.exp(-((hour - 18) ** 2) / 4)
    table = pd.DataFrame(
        {"date": local.tz_convert(None), "A": np.random.default_rng(0).poisson(mean)}
    )
    with pytest.warns(BayesmobWarning, match="--times-in UTC"):
        read(table, "Europe/Paris")
    assert "08:00 and 18:00" in read(table, "Europe/Paris", times_in="UTC").attrs["reading"]


@pytest.mark.parametrize("minutes", [15, 60])
def test_a_range_that_ends_as_the_clock_goes_back(read, minutes):
    edges = pd.date_range("2024-10-27", "2024-10-28", freq=f"{minutes}min", tz="Europe/Berlin")
    clock, counts = edges.strftime("%H:%M"), [n % 7 + 1 for n in range(edges.size - 1)]
    table = pd.DataFrame({"date": "2024-10-27", "from": clock[:-1], "to": clock[1:], "A": counts})
    assert read(table)["counts"].sum() == sum(counts)
