import warnings

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import bayesmob as bm

METHODS = ["newton", "em", "squarem"]


def design(data):
    return data["attendance"].values.reshape(data.sizes["journey"], -1).T


@pytest.mark.parametrize("method", METHODS)
def test_interior_optimum_is_that_of_statsmodels(poisson, method):
    data = poisson()
    data["counts"][5:9, :4] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It objects to the identity link.
        family = sm.families.Poisson(sm.families.links.Identity())
        glm = sm.GLM(data["counts"].values.ravel(), design(data), family, missing="drop")
        peer = glm.fit(tol=1e-13)
    fit = bm.fit_mle(data, method=method)
    np.testing.assert_allclose(fit.sizes, peer.params, rtol=1e-7)
    np.testing.assert_allclose(fit.covariance("fisher"), peer.cov_params(), rtol=1e-5)
    np.testing.assert_allclose(fit.log_likelihood, peer.llf)
    np.testing.assert_allclose(fit.information(), bm.fisher_information(data, fit.sizes))


def test_sizes_reach_zero_exactly_and_all_methods_agree(poisson):
    data = poisson(days=8, sizes=(900, 0, 600))
    fit = bm.fit_mle(data)
    assert 2 <= (fit.sizes.sel(journey="noon") == 0).sum() <= 6
    for method in METHODS[1:]:
        np.testing.assert_allclose(bm.fit_mle(data, method=method).sizes, fit.sizes, atol=1e-3)


@given(
    seed=st.integers(0, 10**6),
    journeys=st.integers(1, 7),
    counters=st.integers(1, 4),
    scale=st.sampled_from([0.05, 1, 30, 1e6]),
    twins=st.booleans(),
)
def test_no_optimiser_finds_a_higher_likelihood(seed, journeys, counters, scale, twins):
    rng = np.random.default_rng(seed)
    attendance = rng.random((journeys, 5, counters)) ** 8 * (rng.random((journeys, 5, 1)) < 0.7)
    attendance[:, 0] += 1e-3
    if twins:
        attendance[-1] = attendance[0]
    truth = scale * rng.exponential(10, journeys) * (rng.random(journeys) < 0.7)
    counts = rng.poisson(np.tensordot(truth, attendance, axes=1))
    data = xr.Dataset(
        {
            "attendance": (("journey", "step", "counter"), attendance),
            "counts": (("step", "counter"), counts),
        }
    )

    def loss(sizes):
        return -stats.poisson.logpmf(counts.ravel(), design(data) @ sizes + 1e-300).sum()

    fit = bm.fit_mle(data)
    start = fit.sizes.values + scale
    peer = optimize.minimize(loss, start, method="Powell", bounds=[(0, 4 * start.sum())] * journeys)
    assert loss(fit.sizes.values) <= min(peer.fun, loss(truth)) + 1e-6
    assert (fit.sizes >= 0).all()
    np.testing.assert_allclose(fit.split().sum("journey", skipna=False), counts, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_empty_days(poisson, method):
    data = poisson(days=3)
    data["counts"][0], data["counts"][1] = 0, np.nan
    fit = bm.fit_mle(data, method=method)
    assert (fit.sizes[0] == 0).all()
    assert fit.sizes[1].isnull().all()
    np.testing.assert_allclose(fit.sizes[2], bm.fit_mle(data.isel(day=2)).sizes, rtol=1e-7)
    assert (fit.split()[0] == 0).all()
    assert fit.split()[1].isnull().all()
    for kind in fit.kinds:
        assert fit.region(kind=kind).contains(fit.sizes).values.tolist() == [True, False, True]
        intervals = fit.intervals(kind=kind)
        assert (intervals["upper"][0] > 0).all()
        assert intervals["upper"][1].isnull().all()


def test_a_journey_hidden_by_gaps_is_unknown_not_zero(poisson):
    data = poisson(days=2)
    data["attendance"].loc[{"journey": "late", "step": slice(0, 11)}] = 0
    data["counts"][0, 12:] = np.nan
    fit = bm.fit_mle(data)
    assert fit.sizes[0].isnull().values.tolist() == [False, False, True]
    assert fit.intervals(groups="total")["estimate"].isnull().values.tolist() == [[True], [False]]


def test_em_follows_the_papers_steps_and_never_descends(poisson):
    data = poisson()
    path = bm.fit_mle(data, method="em", seed=3).path
    parts = path[0] * data["attendance"]
    hidden = data["counts"] * parts / parts.sum("journey")
    cells = ["step", "counter"]
    np.testing.assert_allclose(path[1], hidden.sum(cells) / data["attendance"].sum(cells))
    likelihood = stats.poisson.logpmf(data["counts"].values.ravel(), path.values @ design(data).T)
    assert (np.diff(likelihood.sum(axis=1)) > -1e-9).all()
    assert (bm.fit_mle(data, method="em", seed=4).path[0] != path[0]).any()


@pytest.mark.parametrize("method", METHODS)
def test_failure_to_converge_is_reported(poisson, method):
    with pytest.warns(bm.BayesmobWarning, match="did not converge on the days '2024-01-01"):
        fit = bm.fit_mle(poisson(days=2), method=method, max_iterations=1)
    assert not fit.converged.any()
    assert "did not converge" in repr(fit)


def test_flagged_cells_are_left_out_but_still_split(poisson):
    data = poisson()
    data["counts"][8, 0] = 99999
    flagged = data.assign_coords(flag=(data["counts"] == 99999).astype("int8"))
    fit = bm.fit_mle(flagged)
    np.testing.assert_allclose(
        fit.sizes,
        bm.fit_mle(
            data.where(data["counts"] < 99999).assign(
                attendance=data["attendance"], true_sizes=data["true_sizes"]
            )
        ).sizes,
    )
    np.testing.assert_allclose(fit.split().sum("journey"), data["counts"])
    assert "1 of 288 counts are flagged" in repr(fit)
