"""Each check finds its fault, and stays quiet without it. benchmarks/ measures the rates."""

import numpy as np
import pytest
from scipy import stats

import bayesmob as bm


def run(data, name):
    return bm.check(bm.fit_mle(data), only=name)[name]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_false_alarms_are_rare_with_few_counts_and_gaps(counted, mean, rng):
    p_values = []
    for seed in range(25):
        counts = np.where(rng.random(mean.shape) < 0.1, np.nan, rng.poisson(mean / 100))
        data = counted(counts).isel(day=0, drop=True)
        p_values += list(bm.check(bm.fit_mle(data), seed=seed).table["p_value"].dropna())
    assert np.mean(np.array(p_values) <= 0.05) < 0.09
    assert 0.4 < np.mean(p_values) < 0.62


def test_dispersion_is_measured(counted, mean, rng):
    data = counted(rng.poisson(rng.gamma(mean / 2, 2)))
    found = run(data, "dispersion")
    assert found.verdict == "fail"
    assert found.value == pytest.approx(3, rel=0.15)
    assert found.value == pytest.approx(bm.fit_mle(data).dispersion, rel=0.03)
    assert "hierarchical" in found.remedy


def test_overdispersion_alone_sets_off_no_pattern(counted, mean, rng):
    fit = bm.fit_mle(counted(rng.poisson(rng.gamma(mean / 4, 4))))
    checks = bm.check(fit, only=["hours", "counters", "time_correlation", "counter_correlation"])
    assert checks.verdict != "fail"


def test_smoothed_counts_are_too_regular(counted, mean):
    found = run(counted(mean.round()), "dispersion")
    assert found.verdict == "fail"
    assert "smoothed" in found.remedy


def test_an_outage_written_as_zeros_is_found_unless_it_is_missing(counted, sound):
    counts = sound["counts"].values.copy()
    counts[1, 6:18, 6] = 0
    assert run(counted(counts), "zeros").verdict == "fail"
    counts[1, 6:18, 6] = np.nan
    assert run(counted(counts), "zeros").verdict == "pass"


def test_a_missed_hour_is_named(counted, mean, rng):
    busy = np.where(np.arange(24) == 12, 3, 1)[:, None]
    found = run(counted(rng.poisson(mean * busy)), "hours")
    assert found.verdict != "pass"
    assert "at 12:00" in found.sentence


def test_a_miscounting_counter_is_named_and_its_influence_is_that_of_a_refit(counted, mean, rng):
    data = counted(rng.poisson(mean * np.where(np.arange(12) == 5, 1.6, 1)))
    label = data["counter"].values[5]
    assert f"at '{label}'" in run(data, "counters").sentence
    found = run(data, "influence")
    assert found.verdict != "pass"
    assert f"'{label}' pulls" in found.sentence
    whole, without = (bm.fit_mle(each).sizes for each in (data, data.drop_sel(counter=label)))
    expected = (without - whole).sum("day") / whole.sum()
    np.testing.assert_allclose(found.table.loc[label], expected, atol=1e-6)


def test_counters_of_a_site_are_left_out_together(sound):
    data = sound.assign_coords(site=("counter", np.repeat(list("abcd"), 3)))
    assert list(run(data, "influence").table.index) == list("abcd")


def test_correlation_in_time_is_measured(counted, mean, rng):
    shocks = rng.standard_normal((3, 25, 12))
    scores = (shocks[:, 1:] + shocks[:, :-1]) / np.sqrt(2)
    found = run(counted(stats.poisson.ppf(stats.norm.cdf(scores), mean)), "time_correlation")
    assert found.verdict == "fail"
    assert found.value == pytest.approx(0.5, abs=0.1)


def test_shared_travellers_correlate_the_counters():
    found = run(
        bm.guiding_example(20, counts="trips", sizes=[1500, 1200, 300, 400]), "counter_correlation"
    )
    assert found.verdict == "fail"
    assert "kind='trips'" in found.remedy


def test_quantile_residuals_see_a_wrong_shape_with_the_right_variance(counted, mean, rng):
    data = counted((mean + np.sqrt(mean) * rng.choice([-1, 1], mean.shape)).round().clip(0))
    assert run(data, "dispersion").value == pytest.approx(1, abs=0.15)
    assert run(data, "quantile_residuals").verdict == "fail"


def test_the_predictive_check_sees_a_saturated_counter(counted, mean, rng):
    found = run(counted(np.minimum(rng.poisson(mean), int(0.8 * mean.max()))), "predictive")
    assert found.verdict == "fail"
    assert found.table.loc["largest count", "observed"] < found.table.loc["largest count", "low"]


def test_twin_journeys_are_to_be_merged(sound):
    assert run(sound, "identifiability").verdict == "pass"
    twin = sound["attendance"].sel(journey=["LR"]).assign_coords(journey=["twin"])
    data = sound[["counts"]].assign(attendance=sound["attendance"].combine_first(twin))
    found = run(data, "identifiability")
    assert found.verdict == "fail"
    assert "Merge LR + twin," in found.remedy


def test_correlation_in_time_does_not_depend_on_the_order_of_steps(counted, mean, rng):
    lasting = rng.uniform(0.7, 1.3, (3, 4, 12)).repeat(6, axis=1)
    data = counted(rng.poisson(mean * lasting))
    shuffled = data.isel(step=rng.permutation(24))
    values = [run(each, "time_correlation").value for each in (data, shuffled)]
    assert values[1] == pytest.approx(values[0], abs=0.01)
