"""The MLE on 365 days × 256 counters × 24 hours × 12 journeys, beside other libraries."""

import warnings
from collections.abc import Callable

import numpy as np
import statsmodels.api as sm
import xarray as xr
from scipy import optimize
from scipy.special import xlogy

import bayesmob as bm
from bayesmob.inference.fit import Fit
from benchmarks.harness import report, timed
from benchmarks.synthetic import city_counts

Solver = Callable[[np.ndarray, np.ndarray], np.ndarray]


def day_by_day(solve: Solver, data: xr.Dataset) -> np.ndarray:
    """Give a peer each day's observed cells, with columns scaled to help it."""
    design = data["attendance"].values.reshape(data.sizes["journey"], -1).T
    scale = design.mean(axis=0)
    design = np.ascontiguousarray(design / scale)
    sizes = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for counts in data["counts"].values.reshape(data.sizes["day"], -1):
            seen = ~np.isnan(counts)
            sizes.append(solve(counts[seen], design[seen]) / scale)
    return np.array(sizes)


def statsmodels_glm(counts: np.ndarray, design: np.ndarray) -> np.ndarray:
    return sm.GLM(counts, design, sm.families.Poisson(sm.families.links.Identity())).fit().params


def lbfgsb(counts: np.ndarray, design: np.ndarray) -> np.ndarray:
    exposure = design.sum(axis=0)

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        mean = design @ x + 1e-100
        return exposure @ x - counts @ np.log(mean), exposure - (counts / mean) @ design

    start = np.full(exposure.size, counts.sum() / exposure.sum())
    bounds = [(0, None)] * start.size
    options = {"ftol": 1e-15, "gtol": 1e-6}
    return optimize.minimize(loss, start, jac=True, bounds=bounds, options=options).x


def glum_glm(counts: np.ndarray, design: np.ndarray) -> np.ndarray:
    from glum import GeneralizedLinearRegressor

    size = design.shape[1]
    model = GeneralizedLinearRegressor(
        family="poisson",
        link="identity",
        alpha=0,
        fit_intercept=False,
        lower_bounds=np.zeros(size),
        start_params=np.full(size, counts.mean() / size),
        gradient_tol=1e-8,
    )
    return model.fit(design, counts).coef_


def log_likelihood(data: xr.Dataset, sizes: np.ndarray) -> np.ndarray:
    mean = np.tensordot(sizes, data["attendance"].values, axes=1)
    return np.nansum(xlogy(data["counts"].values, mean) - mean, axis=(1, 2))


def race(solver: Solver, data: xr.Dataset) -> tuple[float, float, Fit, np.ndarray]:
    """Our best time and the peer's, taken in turn to share any slow spell, and both answers."""
    ours, peer = np.inf, np.inf
    for _ in range(4):
        (own, fit), (other, sizes) = (
            timed(lambda: bm.fit_mle(data), repeats=3),
            timed(lambda: day_by_day(solver, data)),
        )
        ours, peer = min(ours, own), min(peer, other)
    return ours, peer, fit, sizes


def interior(data: xr.Dataset) -> None:
    ours, peer, fit, sizes = race(statsmodels_glm, data)
    gap = np.max(abs(sizes / fit.sizes.values - 1))
    measured = (
        f"{peer / ours:.0f}x statsmodels ({ours:.3f} s, {peer:.1f} s), sizes within {gap:.0e}"
    )
    report("MLE", measured, target="30x", met=peer / ours >= 30)


def bounded(data: xr.Dataset) -> None:
    for name, solver in {"L-BFGS-B": lbfgsb, "glum": glum_glm}.items():
        ours, peer, fit, sizes = race(solver, data)
        gain = log_likelihood(data, fit.sizes.values) - log_likelihood(data, sizes)
        report(
            "MLE with gaps and zeros",
            f"{peer / ours:.0f}x {name} ({ours:.3f} s, {peer:.1f} s), log-likelihood higher by "
            f"{gain.min():.0e} to {gain.max():.0e}",
            target="15x, likelihood no lower",
            met=peer / ours >= 15 and gain.min() > -1e-6,
        )


def accelerated(name: str, data: xr.Dataset) -> None:
    best = bm.fit_mle(data).sizes
    fits = [bm.fit_mle(data, method=method) for method in ("em", "squarem")]
    plain, fast = (float(fit.iterations.mean()) for fit in fits)
    errors = [float((abs(fit.sizes - best) / best.max("journey")).max()) for fit in fits]
    report(
        f"SQUAREM, {name}",
        f"{plain / fast:.0f}x fewer passes than Algorithm 1 ({fast:.0f}, {plain:.0f} a day), "
        f"errors {errors[1]:.0e} and {errors[0]:.0e}",
        target="10x",
        met=plain / fast >= 10,
    )


def main() -> None:
    complete, gappy = city_counts(365, 256), city_counts(365, 256, missing=0.1, zeros=2)
    interior(complete)
    bounded(gappy)
    accelerated("complete", complete)
    # Near a size of 0, Algorithm 1 takes seconds a day.
    accelerated("gaps and zeros, every twelfth day", gappy.isel(day=slice(None, None, 12)))


if __name__ == "__main__":
    main()
