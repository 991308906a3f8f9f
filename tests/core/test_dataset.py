import numpy as np
import pytest
import xarray as xr

import bayesmob as bm
from bayesmob.dataset import validate, without_stale_trips


@pytest.mark.parametrize(
    ("value", "word"), [(-1, "negative"), (2.5, "fractional"), (np.inf, "infinite")]
)
def test_a_bad_count_is_named_by_its_labels(poisson, value, word):
    data = poisson(days=3)
    data["counts"].loc[{"day": "2024-01-02", "step": 8, "counter": "c4"}] = value
    with pytest.raises(bm.InputError, match=f"{word} at day '2024-01-02', step '8', counter 'c4'"):
        validate(data)


def test_all_problems_come_at_once(poisson):
    data = poisson()
    data["counts"][0, :2] = [-1, 0.5]
    data["attendance"].loc["noon"] = 0
    with pytest.raises(bm.InputError, match=r"(?s)3 problems.*negative.*fractional.*'noon'"):
        validate(data)


def test_counts_for_a_counter_without_attendance_are_refused(poisson):
    data = poisson()
    counts = data["counts"].assign_coords(counter=[*data["counter"].values[:-1], "typo"])
    with pytest.raises(bm.InputError, match="missing for counter 'typo'"):
        validate(xr.merge([counts, data["attendance"]], join="outer", compat="override"))


def test_counts_that_assign_dropped_are_noticed(poisson):
    data = poisson()
    counts = data["counts"].assign_coords(counter=[*data["counter"].values[:-1], "typo"])
    with pytest.warns(bm.BayesmobWarning, match="'c11' have no count"):
        validate(data.assign(counts=counts))


def test_counts_with_steps_numbered_from_one_are_noticed(poisson):
    data = poisson()
    counts = data["counts"].assign_coords(step=data["step"].values + 1)
    with pytest.warns(bm.BayesmobWarning, match="number their steps from 1"):
        validate(data.assign(counts=counts))


def test_a_count_that_no_journey_can_make_is_refused_unless_zero_or_flagged(poisson):
    data = poisson()
    data["attendance"].loc[{"step": 12, "counter": "c1"}] = 0
    with pytest.raises(bm.InputError, match=r"attendance is zero, at step '12', counter 'c1'"):
        validate(data)
    flagged = data.assign_coords(flag=(data["attendance"].sum("journey") == 0).astype("int8"))
    zeroed = data.assign(counts=data["counts"].where(flagged["flag"].values == 0, 0))
    np.testing.assert_allclose(bm.fit_mle(flagged).sizes, bm.fit_mle(zeroed).sizes)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data["counts"], "Expected an xarray.Dataset"),
        (lambda data: data.drop_vars("counts"), "no 'counts'"),
        (lambda data: data.rename(step="hour"), "needs 'step', 'counter'"),
        (lambda data: data.assign_coords(journey=["a", "a", "b"]), "'a' occur more than once"),
        (lambda data: data.assign(counts=data["counts"].astype(str)), "not numbers"),
        (lambda data: data.assign(flag="odd"), "'flag' must hold numbers"),
        (lambda data: data.isel(counter=[]), "is empty"),
        (lambda data: data.assign(attendance=-data["attendance"]), "negative or infinite"),
    ],
)
def test_a_malformed_dataset_is_refused(poisson, spoil, message):
    with pytest.raises(bm.InputError, match=message):
        validate(spoil(poisson()))


def test_dimension_order_and_labels_are_free(poisson):
    data = poisson(days=2)
    bare = data.transpose("counter", "step", "journey", "day").drop_vars(list(data.coords))
    np.testing.assert_allclose(bm.fit_mle(bare).sizes, bm.fit_mle(data).sizes)


def test_attendance_may_vary_by_day_or_by_day_type(poisson):
    data = poisson(days=4)
    plain = bm.fit_mle(data).sizes
    factor = xr.DataArray([1.0, 2.0], coords={"day_type": ["working", "other"]})
    typed = data.assign(attendance=data["attendance"] * factor)
    with pytest.raises(bm.InputError, match="type_of_day"):
        validate(typed)
    with pytest.raises(bm.InputError, match="'holiday'"):
        validate(typed.assign_coords(type_of_day=("day", ["holiday"] * 4)))
    typed = typed.assign_coords(type_of_day=("day", ["other", "working", "working", "other"]))
    daily = xr.DataArray([2.0, 1.0, 1.0, 2.0], dims="day")
    for varied in (typed, data.assign(attendance=data["attendance"] * daily)):
        fit = bm.fit_mle(varied)
        np.testing.assert_allclose(fit.sizes, plain / daily)
        np.testing.assert_allclose(fit.split().sum("journey"), data["counts"])


def test_days_with_a_time_zone_stay_the_same_dates(poisson):
    data = poisson(days=2)
    zoned = data.assign_coords(day=data.indexes["day"].tz_localize("Europe/Berlin"))
    xr.testing.assert_equal(bm.fit_mle(zoned).split(), bm.fit_mle(data).split())


def test_a_sample_of_trips_is_dropped_when_steps_are_renamed():
    data = bm.guiding_example(8, sizes=[1500, 1200, 300, 400], counts="trips")
    for steps in (np.arange(24)[::-1], slice(7, 10), [3]):
        assert "trip_steps" in without_stale_trips(data.isel(step=steps))
    hours = np.arange(24)
    for labels in ([f"{hour}h" for hour in hours], hours + 0.5, hours + 4, hours * 60):
        with pytest.warns(bm.BayesmobWarning, match="sample of trips does not match"):
            assert "trips" not in bm.fit_mle(data.assign_coords(step=labels)).kinds


def test_a_kind_in_place_of_the_level_is_refused(poisson):
    with pytest.raises(bm.InputError, match="level must lie"):
        bm.fit_mle(poisson()).region("fisher")
