import numpy as np
import pandas as pd
import pytest

import bayesmob as bm
from bayesmob.attendance._sampling import condensed

PASSAGES = pd.DataFrame(
    [
        (1, "work", "A", "2024-06-11 08:59"),
        (1, "work", "B", "2024-06-11 09:00"),
        (2, "work", "A", "2024-06-11 08:10"),
        (3, "play", "B", "2024-06-11 23:59"),
        (3, "play", "A", "2024-06-12 00:01"),
        (4, "work", "B", "2024-06-12 17:30"),
    ],
    columns=["trip", "journey", "counter", "time"],
)
SIZES = pd.DataFrame({"day": ["2024-06-12", "2024-06-11"], "work": [2, 4], "play": [1, 1]})


def sampled_attendance(data):
    return (data.trip_weight * (data.trip_steps == data.step)).sum("trip")


def test_passages_are_counted_on_the_day_and_hour_they_happen():
    data = bm.labelled_days(PASSAGES, SIZES)
    first, second = pd.to_datetime(["2024-06-11", "2024-06-12"])
    assert data.hidden_counts.to_series().loc[lambda n: n > 0].to_dict() == {
        (first, "work", 8, "A"): 2,
        (first, "work", 9, "B"): 1,
        (first, "play", 23, "B"): 1,
        (second, "play", 0, "A"): 1,
        (second, "work", 17, "B"): 1,
    }
    assert data.true_sizes.sel(journey="work").values.tolist() == [4, 2]
    assert data.counts.sum() == len(PASSAGES)


def test_the_trip_sample_follows_a_selection_of_days():
    first = bm.empirical_attendance(bm.labelled_days(PASSAGES, SIZES).sel(day=["2024-06-11"]))
    work = first.sel(journey="work")
    trips = zip(map(tuple, work.trip_steps.values), work.trip_weight.values, strict=True)
    assert dict(trips) == {(8, 9): 0.25, (8, -1): 0.25}
    same = bm.empirical_attendance(bm.labelled_days(PASSAGES[:4], SIZES[1:]))
    assert first.equals(same)


def test_one_selected_day_and_a_selection_of_counters_keep_their_trips():
    data = bm.labelled_days(PASSAGES, SIZES).sel(day="2024-06-11", counter=["B"])
    assert bm.empirical_attendance(data).trip_steps.values.ravel().tolist() == [9, 23]


def test_files_offsets_and_time_zones_all_read_the_local_clock(tmp_path):
    expected = bm.labelled_days(PASSAGES, SIZES)
    offsets = ["+02:00", "+01:00", "Z"] * 2
    PASSAGES.assign(time=PASSAGES.time + offsets).to_csv(tmp_path / "p.csv", index=False)
    SIZES.to_csv(tmp_path / "s.csv", index=False)
    assert bm.labelled_days(tmp_path / "p.csv", tmp_path / "s.csv").equals(expected)
    aware = pd.to_datetime(PASSAGES.time).dt.tz_localize("Europe/Berlin")
    assert bm.labelled_days(PASSAGES.assign(time=aware), SIZES.set_index("day")).equals(expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_are_read_as_spreadsheets_save_them(tmp_path, encoding):
    passages, sizes = tmp_path / "passages.csv", tmp_path / "sizes.csv"
    passages.write_text("Journey; Counter; Time\ncafé;Süd;2024-06-11 08:15\n;;\n", encoding)
    sizes.write_text("DAY;café;\n2024-06-11;1.200;\n2024-06-12;950;\n", encoding)
    days = bm.labelled_days(passages, sizes)
    assert days["true_sizes"].to_pandas().to_dict("list") == {"café": [1200, 950]}
    assert days["counts"].sel(counter="Süd", step=8).values.tolist() == [1, 0]


def test_passages_on_other_days_are_left_out_with_a_warning():
    with pytest.warns(bm.BayesmobWarning, match="2 passages are left out.*'2024-06-12'"):
        assert bm.labelled_days(PASSAGES, SIZES[1:]).counts.sum() == 4


def test_thinning_keeps_the_weight_and_nearly_the_attendance():
    rng = np.random.default_rng(1)
    steps = np.where(rng.random((9000, 12)) < 0.5, rng.integers(0, 24, (9000, 1)), -1).astype("i1")
    kept, weights = condensed(steps, np.full(9000, 1e-4), 1024)
    assert len(kept) <= 1024
    assert weights.sum() == pytest.approx(1e-4 * (steps >= 0).any(axis=1).sum())
    for step in range(24):
        np.testing.assert_allclose(
            weights @ (kept == step), (steps == step).sum(0) / 1e4, atol=0.01
        )


@pytest.mark.parametrize(
    ("passages", "sizes", "message"),
    [
        (PASSAGES.drop(columns="time"), SIZES, "lacks the columns 'time'"),
        (PASSAGES.assign(time="11/06/2024 08:00"), SIZES, "11/06/2024"),
        (PASSAGES.assign(counter=None), SIZES, "'counter' of passages is empty"),
        (PASSAGES, SIZES.drop(columns="play"), "journeys 'play'"),
        (PASSAGES, SIZES.assign(play=-1), "columns 'play'"),
        (PASSAGES, SIZES.assign(day="2024-06-11"), "repeats the days '2024-06-11'"),
        (PASSAGES, SIZES.assign(day=["2020-01-01", "2020-01-02"]), "No passage falls"),
        (PASSAGES, SIZES.drop(columns="day"), "'day' column"),
        (PASSAGES, SIZES[:0], "is empty"),
        ("absent.csv", SIZES, "no file or folder 'absent.csv'"),
    ],
)
def test_bad_tables_are_refused(passages, sizes, message):
    with pytest.raises(bm.InputError, match=message):
        bm.labelled_days(passages, sizes)


@pytest.mark.slow
def test_san_francisco_keeps_every_passage_and_its_travellers(shared_data):
    folder = shared_data / "san-francisco"
    days = bm.labelled_days(folder / "passages.csv.gz", folder / "trips-per-day.csv")
    assert days.counts.sum() == 450_759
    assert days.true_sizes.sel(day="2014-01-02").values.tolist() == [567, 112]
    data = bm.empirical_attendance(days.isel(day=slice(0, None, 2)))
    assert abs(sampled_attendance(data) - data.attendance).max() < 0.01 * data.attendance.max()
    assert bm.fit_mle(data.assign(counts=days.counts[1::2])).converged.all()
