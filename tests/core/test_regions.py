import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import bayesmob as bm


def covered(intervals, truth):
    return ((intervals["lower"] <= truth) & (truth <= intervals["upper"])).mean("day")


@pytest.fixture(scope="module")
def fit(poisson):
    return bm.fit_mle(poisson(days=1000))


def test_fisher_ellipsoid_covers_poisson_days(fit):
    assert fit.kind == "fisher"
    assert fit.dispersion == pytest.approx(1, abs=0.02)
    assert 0.93 <= fit.region(0.95).contains(fit.data["true_sizes"]).mean() <= 0.97


def test_intervals_for_sizes_sums_and_shares_cover(fit):
    truth = fit.data["true_sizes"]
    for coverage in (
        covered(fit.intervals(0.9), truth),
        covered(fit.intervals(0.9, groups={"peaks": ["early", "late"]}), 15000),
        covered(fit.intervals(0.9, share=True), truth / truth.sum()),
    ):
        np.testing.assert_allclose(coverage, 0.9, atol=0.03)


def test_the_mean_day_is_surer_and_skips_stub_days(poisson):
    data = poisson(days=26)
    data["counts"][-1, 3:] = np.nan
    fit = bm.fit_mle(data)
    mean, daily = fit.intervals(average=True).squeeze(), fit.intervals().isel(day=slice(25))
    np.testing.assert_allclose(mean["estimate"], daily["estimate"].mean("day"))
    width = (daily["upper"] - daily["lower"]).mean("day")
    np.testing.assert_allclose(mean["upper"] - mean["lower"], width / 5, rtol=0.01)


def test_geometry_matches_points_thrown_at_the_ellipsoid(fit):
    region = fit.region().sel(day="2024-01-05")
    half = 1.01 * region.axes["length"].max().item()
    offsets = np.random.default_rng(0).uniform(-half, half, (400_000, 3))
    points = xr.DataArray(offsets, dims=("point", "journey")) + region.centre
    inside = region.contains(points)
    assert inside.mean() * (2 * half) ** 3 == pytest.approx(region.volume.item(), rel=0.04)
    tips = region.centre + region.axes["length"] * region.axes["direction"]
    np.testing.assert_allclose(region.distance(tips), 1)

    shadow = region.projection("early", "noon")
    distance = shadow.distance(points[inside].sel(journey=["early", "noon"]))
    assert 0.97 < distance.max() <= 1
    cut = np.vstack([region.slice("early", "noon").outline(), np.full(200, region.centre[2])])
    np.testing.assert_allclose(region.distance(xr.DataArray(cut, dims=("journey", "point"))), 1)


def test_contains_matches_sizes_by_label(fit):
    region = fit.region().sel(day="2024-01-01")
    centre = region.centre.to_series()
    assert region.contains(centre[::-1])
    assert region.contains(dict(centre))
    assert region.contains(centre.values)
    assert not region.contains(centre.values[::-1])
    with pytest.raises(bm.InputError, match="no journey 'late'"):
        region.contains({"early": 1, "noon": 2, "typo": 3})


def test_bad_options_say_what_is_allowed(fit):
    with pytest.raises(bm.InputError, match=r"such as 0\.95; got 95"):
        fit.region(95)
    with pytest.raises(bm.InputError, match="no sample of trips"):
        fit.region(kind="trips")
    with pytest.raises(bm.InputError, match="'fisher', 'empirical'; got 'wald'"):
        fit.region(kind="wald")
    with pytest.raises(bm.InputError, match="'night'"):
        fit.intervals(groups={"x": ["night"]})


def test_profile_bounds_match_a_direct_search(poisson):
    data = poisson(sizes=(200, 15, 100), counters=5)
    fit = bm.fit_mle(data)
    counts, design = data["counts"].values.ravel(), data["attendance"].values.reshape(3, -1)

    def deviance(journey, size):
        def loss(others):
            return -stats.poisson.logpmf(counts, np.insert(others, journey, size) @ design).sum()

        best = optimize.minimize(loss, [100, 100], bounds=[(0, None)] * 2, tol=1e-14)
        return 2 * (best.fun + fit.log_likelihood.item())

    bounds = fit.profile_intervals(kind="fisher")
    limit = stats.chi2.ppf(0.95, 1)
    for journey in range(3):
        assert deviance(journey, bounds["upper"][journey].item()) == pytest.approx(limit, rel=1e-3)
    assert deviance(0, bounds["lower"][0].item()) == pytest.approx(limit, rel=1e-3)
    assert bounds["lower"][1] == 0
    assert deviance(1, 0) < limit
    assert fit.intervals(kind="fisher")["upper"][1] == pytest.approx(bounds["upper"][1].item())


def test_upper_bound_with_no_passage_has_its_closed_form(poisson):
    data = poisson(sizes=(0, 0, 0))
    exposure = data["attendance"].sum(["step", "counter"])
    upper = bm.fit_mle(data).intervals(kind="fisher")["upper"]
    np.testing.assert_allclose(upper, stats.chi2.ppf(0.95, 1) / 2 / exposure, rtol=1e-4)


@pytest.mark.parametrize("counters", [10, 30])
def test_empirical_region_covers_when_counters_have_their_own_errors(poisson, counters):
    data = poisson(days=400, counters=counters)
    rng = np.random.default_rng(1)
    gain = xr.DataArray(rng.gamma(25, 1 / 25, (400, counters)), dims=("day", "counter"))
    mean = gain * xr.dot(data["true_sizes"], data["attendance"], dim="journey")
    fit = bm.fit_mle(data.assign(counts=mean.copy(data=rng.poisson(mean))))
    assert fit.kind == "empirical"
    assert fit.region(kind="fisher").contains(data["true_sizes"]).mean() < 0.5
    assert 0.92 <= fit.region().contains(data["true_sizes"]).mean() <= 0.98


def test_with_one_counter_empirical_means_widened_by_the_dispersion(poisson):
    data = poisson(days=400, counters=1, sizes=(90000, 40000, 60000))
    mean = xr.dot(data["true_sizes"], data["attendance"], dim="journey").values
    counts = np.random.default_rng(2).negative_binomial(mean / 5, 1 / 6, (400, 24, 1))
    fit = bm.fit_mle(data.assign(counts=data["counts"].copy(data=counts)))
    assert fit.dispersion == pytest.approx(6, rel=0.1)
    assert 0.91 <= fit.region().contains(data["true_sizes"]).mean() <= 0.98


@pytest.mark.parametrize("kind", ["fisher", "empirical"])
def test_journeys_that_look_alike_are_unsure_apart_and_sure_together(poisson, kind):
    data = poisson()
    data["attendance"].loc["noon"] = data["attendance"].loc["early"].values
    fit = bm.fit_mle(data)
    apart = fit.intervals(kind=kind).sel(journey="noon")
    together = fit.intervals(kind=kind, groups={"both": ["early", "noon"]}).squeeze()
    assert apart["lower"] == 0
    assert apart["upper"] >= together["estimate"]
    assert together["upper"] < 1.3 * together["estimate"]


def test_the_papers_matrix_is_the_integral_over_the_placement_density():
    x = np.linspace(0, 1, 2001)
    data = xr.Dataset(
        {"attendance": (("journey", "step", "counter"), [[x], [1 - x]])},
        coords={"journey": ["a", "b"], "position": ("counter", x), "counter": np.arange(x.size)},
    )
    matrix = bm.fisher_information(data, [1, 1], density=lambda x: 2 * x)
    np.testing.assert_allclose(matrix, [[1 / 2, 1 / 6], [1 / 6, 1 / 6]], rtol=1e-5)


def test_users_names_stay_text_in_jupyter(poisson):
    fit = bm.fit_mle(poisson().assign_coords(journey=["<b>x</b>", "y", "z"]))
    assert "&lt;b&gt;x" in fit._repr_html_()
    assert "kind: fisher" in repr(fit.region())


def test_corrected_regions_cover_when_one_trip_passes_many_counters():
    data = bm.guiding_example(30, days=1000, sizes=[1500, 1200, 600, 800], counts="trips")
    fit = bm.fit_mle(data)
    held = {kind: fit.region(kind=kind).contains(data["true_sizes"]).mean() for kind in fit.kinds}
    assert fit.kind == "trips"
    assert held["fisher"] < 0.4
    assert 0.92 <= held["trips"] <= 0.98
    assert held["empirical"] >= 0.9

    some = data.isel(day=0, counter=[20, 3, 11, 7, 28, 15], step=slice(6, None))
    shuffled = some.isel(counter=slice(None, None, -1), step=slice(None, None, -1))
    xr.testing.assert_allclose(
        bm.fit_mle(some).covariance("trips"), bm.fit_mle(shuffled).covariance("trips")
    )


def test_labelled_days_teach_an_error_that_residuals_cannot_show(poisson):
    rng = np.random.default_rng(3)
    base = poisson(days=400)
    visibility = xr.DataArray(rng.lognormal(0, 0.15, (400, 3)), dims=("day", "journey"))
    mean = visibility * base["true_sizes"] * base["attendance"]
    hidden = mean.copy(data=rng.poisson(mean))
    days = xr.Dataset(
        {"hidden_counts": hidden, "true_sizes": base["true_sizes"] * xr.ones_like(visibility)}
    )
    data = bm.empirical_attendance(days.isel(day=slice(200)))
    fit = bm.fit_mle(data.assign(counts=hidden.isel(day=slice(200, None)).sum("journey")))
    assert fit.kind == "empirical"
    assert fit.region(kind="fisher").contains(base["true_sizes"]).mean() < 0.3
    assert 0.91 <= fit.region().contains(base["true_sizes"]).mean() <= 0.99
