import datetime

import pandas as pd
import pytest
import xarray as xr

import bayesmob as bm


def days_off(dates, zone=None, **options):
    days = xr.Dataset(coords={"day": pd.to_datetime(dates)}, attrs={"timezone": zone or ""})
    typed = bm.with_day_types(days, **options)
    return (typed["type_of_day"] == "non-working").values.tolist(), typed.attrs["notes"]


def test_the_country_comes_from_the_time_zone_and_the_note_says_so():
    off, note = days_off(["2024-10-02", "2024-10-03", "2024-10-05"], "Europe/Berlin")
    assert off == [False, True, True]
    assert "inferred from the time zone Europe/Berlin" in note
    assert "2024-10-03" in note


def test_a_given_country_wins_and_a_subdivision_adds_its_holidays():
    dates = ["2024-05-30", "2024-07-04"]
    assert days_off(dates, "America/New_York", country="de")[0] == [False, False]
    off, note = days_off(dates, "America/New_York", country="DE", subdivision="nw")
    assert off == [True, False]
    assert "inferred" not in note


@pytest.mark.parametrize(
    ("zone", "date", "off"),
    [
        ("US/Pacific", "2024-07-04", True),
        ("Australia/Melbourne", "2024-11-05", True),  # Melbourne Cup
        ("Australia/Sydney", "2024-11-05", False),
        ("Asia/Riyadh", "2024-03-01", True),  # a Friday
        ("Asia/Riyadh", "2024-03-03", False),  # a Sunday
        ("UTC", "2024-12-25", False),
    ],
)
def test_other_zones(zone, date, off):
    assert days_off([date], zone)[0] == [off]


def test_own_holidays_and_no_country():
    dates = ["2024-10-03", "2024-10-04", "2024-10-07"]
    own = ["2024-10-04", datetime.date(2024, 10, 7)]
    assert days_off(dates, "Europe/Berlin", country="none", holidays=own)[0] == [False, True, True]


def test_typing_again_replaces_the_note(blank_counts):
    notes = bm.with_day_types(bm.with_day_types(blank_counts()), country="FR").attrs["notes"]
    assert "FR" in notes
    assert "DE" not in notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"country": "Narnia"}, "ISO 3166"),
        ({"country": "DE", "subdivision": "XX"}, "'NW'"),
        ({"subdivision": "NW"}, "needs its country"),
        ({"holidays": ["03/10/2024"]}, "YYYY-MM-DD"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(bm.InputError, match=message):
        days_off(["2024-10-03"], **options)


def test_days_must_be_dates():
    with pytest.raises(bm.InputError, match="need dates"):
        bm.with_day_types(xr.Dataset(coords={"day": [0, 1]}))
