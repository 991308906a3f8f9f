"""Leaving out each site."""

import numpy as np
import pandas as pd
import pytest

import bayesmob as bm


@pytest.fixture(scope="module")
def data(simulated):
    data = simulated(days=3, counters=6, shift=0.75, gain_sd=0.15)
    data["counts"][0, 5, 2] = np.nan
    flag = np.zeros(data["counts"].shape, dtype="int8")
    flag[1, 8, 3] = 1
    data = data.assign_coords(site=("counter", list("aabcde")), flag=(data["counts"].dims, flag))
    return data.assign_attrs(timezone="Europe/Berlin")


@pytest.fixture(scope="module")
def result(data):
    return bm.validate(data)


def test_the_file_has_each_usable_count_once(data, result, tmp_path):
    result.write(tmp_path / "held_out.csv")
    rows = pd.read_csv(tmp_path / "held_out.csv")
    assert list(rows) == ["time", "counter", "observed", "predicted", "lower", "upper"]
    assert len(rows.drop_duplicates(["time", "counter"])) == len(rows) == data["counts"].size - 2
    row = rows.set_index(["time", "counter"]).loc["2024-06-04T08:00:00+02:00", "c4"]
    assert row["observed"] == data["counts"][1, 8, 4]
    assert rows["predicted"].between(rows["lower"], rows["upper"]).all()


def test_scores_follow_their_definitions(data, result):
    rows = result.held_out.assign(site=result.held_out["counter"].map(data["site"].to_series()))
    baseline = [
        rows["observed"][(rows["time"] == time) & (rows["site"] != site)].mean()
        for time, site in zip(rows["time"], rows["site"], strict=True)
    ]
    observed, error = rows["observed"], rows["predicted"] - rows["observed"]
    model = result.scores.loc["model"]
    assert result.scores.loc["baseline", "mae"] == pytest.approx(abs(observed - baseline).mean())
    assert model["mae"] == pytest.approx(error.abs().mean())
    assert model["r2"] == pytest.approx(1 - (error**2).mean() / observed.var(ddof=0))
    assert model["geh"] == pytest.approx((error.abs() / np.sqrt(observed + error / 2)).mean())
    assert model["coverage"] > 0.8
    assert result.ratio < 0.7
    assert f"{result.ratio:.2f}" in result.sentence
    assert len(result.plot().axes) == 2


@pytest.mark.parametrize("model", ["hierarchical", "mle"])
def test_nothing_of_a_site_informs_its_prediction(data, model):
    changed = data.copy(deep=True)
    changed["counts"][:, :, 0] = 7 * data["counts"][:, ::-1, 0].values
    before, after = (
        bm.validate(each, model=model, sites=["a", "b"]).table for each in (data, changed)
    )
    columns, own = ["predicted", "lower", "upper", "baseline"], before["site"] == "a"
    pd.testing.assert_frame_equal(
        before.loc[own, columns], after.loc[own, columns], check_exact=True
    )
    assert not np.allclose(before.loc[~own, "predicted"], after.loc[~own, "predicted"])


@pytest.mark.parametrize("model", ["hierarchical", "mle"])
def test_one_day_on_a_line(model):
    result = bm.validate(bm.guiding_example(counters=6), model=model)
    assert result.held_out["time"].iloc[-1] == "23:00"
    assert result.ratio < 0.2


def test_offsets_follow_the_clock_change(data):
    autumn = data.assign_coords(day=pd.date_range("2024-10-26", periods=3))
    times = set(bm.validate(autumn, model="mle", sites=["e"]).held_out["time"])
    assert {"2024-10-27T02:00:00+02:00", "2024-10-27T03:00:00+01:00"} <= times


def test_mistakes_are_named(data):
    with pytest.raises(bm.InputError, match="needs two"):
        bm.validate(data.isel(counter=[0, 1]))
    with pytest.raises(bm.InputError, match="got 'z'"):
        bm.validate(data, sites=["z"])
    with pytest.raises(bm.InputError, match="model must be one of"):
        bm.validate(data, model="best")
