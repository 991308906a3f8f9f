"""Predictions at places that the fit has not seen."""

import numpy as np
import pytest
import xarray as xr

import bayesmob as bm
from bayesmob.inference.hierarchical.prediction import count_quantile


@pytest.mark.parametrize("mean", [0.05, 2, 30, 2000])
@pytest.mark.parametrize("sd", [0.02, 0.7])
def test_count_quantiles_match_simulation(mean, sd):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(np.log(mean), sd, 100_000))
    for probability in (0.05, 0.95):
        found = count_quantile(np.log([mean]), np.array([sd**2]), probability).item()
        assert found == pytest.approx(np.quantile(counts, probability), rel=0.02, abs=1)


def test_intervals_cover_unseen_counters(simulated, approximate):
    data = simulated(counters=130, days=3, shift=0.75, gain_sd=0.4, error_sd=0.15)
    unseen = data.isel(counter=slice(30, None))
    bounds = approximate(data.isel(counter=slice(30))).predict(unseen[["attendance"]])
    inside = (bounds["lower"] <= unseen["counts"]) & (unseen["counts"] <= bounds["upper"])
    assert 0.83 < inside.mean() < 0.97
    assert (unseen["counts"] > bounds["predicted"]).mean() == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize("cause", ["flow", "feature", "neighbours"])
def test_gains_are_foreseen_from_what_is_known_of_a_place(simulated, approximate, cause):
    data = simulated(counters=40, days=2)
    where = np.random.default_rng(1).uniform(0, 6, 40)
    log_gain = xr.DataArray(0.7 * np.sin(where), dims="counter")
    if cause == "feature":
        data["counter_features"] = log_gain.expand_dims(feature=["shops"])
    elif cause == "neighbours":
        data = data.assign_coords(x=("counter", 100 * where), y=("counter", np.zeros(40)))
    else:
        log_gain = 3 * log_gain
    data["attendance"] = data["attendance"] / np.exp(log_gain)
    unseen = data.isel(counter=slice(30, None))
    predicted = approximate(data.isel(counter=slice(30))).predict(unseen)["predicted"]
    error = np.log(predicted.sum(["day", "step"]) / unseen["counts"].sum(["day", "step"]))
    assert error.std() < 0.5 * log_gain[30:].std()


def test_calibrated_attendance_gives_the_prediction(distorted):
    places = distorted.data[["attendance"]].isel(counter=[3, 1], journey=[3, 2, 1, 0])
    calibrated = distorted.calibrate(places)
    flows = xr.dot(distorted.sizes, calibrated["attendance"], dim="journey").sum("day")
    predicted = distorted.predict(places)["predicted"].sum("day")
    np.testing.assert_allclose(flows, predicted, rtol=0.12)
    np.testing.assert_allclose(
        calibrated["spread"], float(np.log(distorted.data["true_gain"]).std()), atol=0.1
    )


def test_a_place_that_nobody_passes_stays_empty(distorted):
    places = 0 * distorted.data[["attendance"]].isel(counter=[0])
    assert distorted.predict(places)["predicted"].max() == 0
    assert distorted.calibrate(places)["attendance"].max() == 0


def test_places_must_match_the_fit(distorted):
    with pytest.raises(bm.InputError, match="journey 'work_out'"):
        distorted.predict(distorted.data.isel(journey=slice(1, None)))
    with pytest.raises(bm.InputError, match="must be a Dataset with attendance"):
        distorted.calibrate(distorted.data["attendance"])
