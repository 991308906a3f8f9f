import importlib.util

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesmob as bm
from bayesmob.dataset import step_coords

OWN = """
format = 1
[purposes.work.days.all]
out.peaks = [{ hour = 8, spread = 1 }]
out.background = 0
back.peaks = [{ hour = 23.5, spread = 1 }]
back.background = 0
"""


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "own.toml").write_text(text)
        return bm.read_schedules(tmp_path / "own.toml")

    return read_text


@pytest.mark.parametrize("mode", ["walk", "bike"])
def test_defaults_cover_every_hour_and_peak_where_people_travel(mode, blank_counts):
    data = bm.schedule_attendance(blank_counts(), bm.default_schedules(mode))
    assert (data["attendance"] > 0).all()
    np.testing.assert_allclose(data["attendance"].sum("step"), 1)
    np.testing.assert_allclose(data["survey_share"].sum("journey"), 1)
    peak = data["attendance"].sel(day_type="working", counter="a").idxmax("step")
    assert peak.sel(journey="work_out") in (7, 8)
    assert peak.sel(journey="work_back") in (16, 17)
    work = data["survey_share"].sel(journey="work_out")
    assert work.sel(day_type="working") > 1.5 * work.sel(day_type="non-working")


def test_cyclists_go_farther_than_pedestrians():
    walk, bike = bm.default_schedules("walk"), bm.default_schedules("bike")
    assert all(
        0.5 < walk.mean_length_km(name) < bike.mean_length_km(name) for name in walk.purposes
    )
    assert "work" in repr(walk)
    assert len(walk.plot().axes) == 2


def test_own_schedules_match_the_normal_law_and_wrap_at_midnight(read, blank_counts):
    data = bm.schedule_attendance(blank_counts(), read(OWN))
    out, back = data["attendance"].sel(counter="a").values
    np.testing.assert_allclose(out, np.diff(stats.norm(8, 1).cdf(np.arange(25))), atol=1e-12)
    assert back[0] == pytest.approx(stats.norm.cdf(1.5) - stats.norm.cdf(0.5))
    assert "survey_share" not in data


def test_quarter_hours_add_up_to_hours(blank_counts):
    schedules, hours = bm.default_schedules("bike"), blank_counts()
    quarters = hours.drop_dims("step").assign_coords(step_coords(np.linspace(0, 24, 97)))
    fine, coarse = (
        bm.schedule_attendance(each, schedules).attendance for each in (quarters, hours)
    )
    np.testing.assert_allclose(fine.coarsen(step=4).sum(), coarse, atol=1e-12)


@given(hours=st.floats(-3, 3), widen=st.floats(0, 2))
def test_shifting_moves_the_mean_and_widening_adds_variance(hours, widen):
    schedules = bm.default_schedules("bike")
    before, after = (
        each.departure("work", "out", "working")
        for each in (schedules, schedules.shifted(hours, widen=widen))
    )
    assert after.mean() == pytest.approx(before.mean() + hours)
    old, new = (np.diff(each.components[0].ppf(stats.norm.cdf([0, 1]))) for each in (before, after))
    assert new**2 == pytest.approx(old**2 + widen**2)


def test_an_hourly_table_can_be_shifted_and_widened(read):
    table = f"out.hourly = {[0] * 8 + [5] + [0] * 15}"
    schedules = read(OWN.replace("out.peaks = [{ hour = 8, spread = 1 }]", table))
    draws = schedules.shifted(1, widen=0.5).departure("work", "out", "all").rvs(20_000, 1)
    assert draws.mean() == pytest.approx(9.5, abs=0.02)
    assert draws.var() == pytest.approx(1 / 12 + 0.25, rel=0.05)


def test_a_journey_with_no_share_does_not_occur(read, blank_counts):
    weekend = "[purposes.work.days.non-working]\nout.share = 0\nback.hourly = " + str([1] * 24)
    data = bm.schedule_attendance(blank_counts(), read(OWN.replace("all", "working") + weekend))
    assert data["attendance"].sel(counter="a").sum("step").round(9).values.tolist() == [
        [1, 1],
        [0, 1],
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "'format'"),
        ("spread = 1 }]\nout", "sd = 1 }]\nout", "'purposes.work.days.all.out.peaks.0..sd' is not"),
        ("out.peaks = [{ hour = 8, spread = 1 }]", "out.hourly = [1, 2]", "24 numbers"),
        ("out.peaks = [{ hour = 8, spread = 1 }]", "", "'peaks' or 'hourly'"),
        ("out.background = 0", "out.share = 0.5", "all or none"),
        ("hour = 8", "hour = '8:00'", "hour"),
    ],
)
def test_mistakes_name_their_key(read, old, new, message):
    with pytest.raises(bm.InputError, match=message):
        read(OWN.replace(old, new))


def test_a_missing_day_type_is_named(read, blank_counts):
    with pytest.raises(bm.InputError, match="not 'non-working'"):
        bm.schedule_attendance(blank_counts(), read(OWN.replace("all", "working")))
    with pytest.raises(bm.InputError, match="'play' have no table for the day type 'all'"):
        read(OWN + OWN.replace("format = 1", "").replace("work.days.all", "play.days.al"))


@pytest.mark.slow
def test_the_script_gives_the_shipped_schedules(repository, shared_data, read, blank_counts):
    spec = importlib.util.spec_from_file_location("script", repository / "scripts/fit_schedules.py")
    spec.loader.exec_module(script := importlib.util.module_from_spec(spec))
    text = script.fit_mode(shared_data / "surveys", "bike", None)
    fitted, shipped = (
        bm.schedule_attendance(blank_counts(), each)
        for each in (read(text), bm.default_schedules("bike"))
    )
    np.testing.assert_allclose(fitted["attendance"], shipped["attendance"], atol=0.005)
    np.testing.assert_allclose(fitted["survey_share"], shipped["survey_share"])
