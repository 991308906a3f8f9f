import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmob as bm


def days(hidden, sizes):
    """One journey's labelled days, from counts (day, step, counter)."""
    return xr.Dataset(
        {
            "hidden_counts": (("day", "step", "counter"), np.array(hidden, float)),
            "true_sizes": ("day", np.array(sizes, float)),
        }
    ).expand_dims(journey=["a"])


def learned(hidden, sizes):
    return bm.empirical_attendance(days(hidden, sizes)).attendance.values[0]


def test_it_is_the_mean_of_ratios_not_the_ratio_of_sums():
    assert learned([[[5]], [[30]]], [10, 100]).item() == pytest.approx(0.4)


def test_converges_to_theoretical_attendance_as_one_over_root_days(journey):
    kinds = [journey(), journey("b", departure=stats.norm(17, 2))]
    exact = bm.line_attendance(kinds, np.linspace(0.1, 0.9, 9), trips=False)
    labelled = bm.simulate_counts(exact, [3000, 1000], days=1600, variation=0.2, seed=1)
    errors = []
    for number in (16, 1600):
        estimate = bm.empirical_attendance(labelled.isel(day=slice(number))).attendance
        errors.append(np.sqrt(((estimate - exact.attendance) ** 2).mean()).item())
    assert 7 < errors[0] / errors[1] < 14
    assert errors[1] < 2e-4


def test_days_without_trips_and_missing_cells_are_left_out():
    hidden = [[[2, 4]], [[0, 0]], [[np.nan, 2]], [[9, 9]]]
    np.testing.assert_allclose(learned(hidden, [10, 0, 10, np.nan]), [[0.2, 0.3]])


def test_flagged_cells_are_left_out():
    labelled = days([[[2]], [[900]]], [10, 10])
    labelled.coords["flag"] = (("day", "step", "counter"), [[[0]], [[1]]])
    assert bm.empirical_attendance(labelled).attendance.item() == pytest.approx(0.2)


def test_a_cell_that_is_always_missing_is_inferred_with_a_warning():
    with pytest.warns(bm.BayesmobWarning, match="inferred"):
        attendance = learned([[[10, 20], [30, np.nan]]], [100])
    assert attendance[1, 1] == pytest.approx(0.3 * 0.2 / 0.15)


def test_a_counter_that_is_always_missing_is_dropped_with_a_warning():
    with pytest.warns(bm.BayesmobWarning, match="counters '0' are missing"):
        data = bm.empirical_attendance(days([[[np.nan, 20]]], [100]))
    assert data.counter.values.tolist() == [1]


def test_a_later_passage_in_a_cell_never_seen_does_not_break_the_fit():
    data = bm.empirical_attendance(days([[[500, 0]]] * 5, [1000] * 5))
    fit = bm.fit_mle(data.assign(counts=(("step", "counter"), [[1000, 1]])))
    assert fit.sizes.item() == pytest.approx(2000, rel=0.002)
    assert fit.split().sum().item() == pytest.approx(1001)


def test_a_journey_that_no_counter_saw_is_still_reported_by_the_fit():
    labelled = xr.concat([days([[[5, 0]]], [9]), days([[[0, 0]]], [9])], "journey")
    data = bm.empirical_attendance(labelled.assign_coords(journey=["a", "b"]))
    with pytest.raises(bm.InputError, match="No counter sees the journeys 'b'"):
        bm.fit_mle(data.assign(counts=(("step", "counter"), [[4, 0]])))


def test_each_type_of_day_gets_its_own_attendance():
    labelled = days([[[1]], [[5]], [[3]], [[0]]], [10, 10, 10, 0])
    labelled.coords["type_of_day"] = ("day", ["work", "rest", "work", "shut"])
    data = bm.empirical_attendance(labelled)
    by_type = data.attendance.squeeze(drop=True).to_series().to_dict()
    assert by_type == pytest.approx({"work": 0.2, "rest": 0.5, "shut": 0.3})
    assert data.type_of_labelled_day.values.tolist() == ["work", "rest", "work", "shut"]


def test_the_result_takes_other_days_and_ignores_dimension_order():
    labelled = bm.guiding_example(5, days=6, variation=0.1)
    data = bm.empirical_attendance(labelled.isel(day=slice(4)).transpose())
    assert set(data.data_vars) == {"attendance", "labelled_counts", "labelled_sizes"}
    assert data.assign(counts=labelled.counts[4:]).day.values.tolist() == [4, 5]
    np.testing.assert_array_equal(data.labelled_counts, labelled.hidden_counts[:4])
    one = bm.empirical_attendance(labelled.isel(day=2))
    assert one.equals(bm.empirical_attendance(labelled.isel(day=[2])))


@pytest.mark.parametrize(
    ("labelled", "message"),
    [
        (days([[[1]]], [5]).drop_vars("true_sizes"), "true_sizes"),
        (days([[[1]]], [5]).rename(step="hour"), "'hidden_counts' must hold"),
        (days([[[1]]], [5]).isel(day=[]), "must hold"),
        (days([[[-1]]], [5]), "negative"),
        (days([[[1]], [[1]]], [5, 0]), "true_sizes is 0 for 'a' on day '1'"),
        (days([[[0]]], [0]), "attendance is unknown"),
    ],
)
def test_bad_days_are_refused(labelled, message):
    with pytest.raises(bm.InputError, match=message):
        bm.empirical_attendance(labelled)
