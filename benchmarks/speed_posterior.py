"""Poisson posteriors for 20 days of the guiding example, beside a straightforward PyMC model.

Each side runs in a process of its own with empty compilation caches, so compile time counts in
full. Both use nutpie with 4 chains of 1,000 draws. The measure is the smallest bulk ESS of any
size on any day, per second. Imports are not timed.
"""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import xarray as xr

import bayesmob as bm
from bayesmob.dataset import Floats, cells
from bayesmob.inference._compat import quiet
from bayesmob.inference.poisson import default_prior_mean
from benchmarks.harness import peak_gb, report

DAYS = 20


def ours(data: xr.Dataset) -> Floats:
    return bm.fit_bayes(data, seed=1, progress=False).trace.posterior["sizes"].values


def straightforward(data: xr.Dataset) -> Floats:
    """The same model and prior, built and sampled day by day."""
    import nutpie
    import pymc as pm

    arrays, draws = cells(data), []
    attendance = arrays.attendance[0]
    for day, (counts, scale) in enumerate(
        zip(arrays.counts, default_prior_mean(arrays), strict=True)
    ):
        with pm.Model() as model:
            sizes = pm.Exponential("sizes", scale=scale)
            pm.Poisson("counts", mu=sizes @ attendance, observed=counts)
        compiled = nutpie.compile_pymc_model(model)
        trace = nutpie.sample(compiled, chains=4, draws=1000, seed=day, progress_bar=False)
        draws.append(trace.posterior["sizes"].values)
    return np.stack(draws, axis=2)


def measure(sample: Callable[[xr.Dataset], Floats]) -> tuple[float, float, float, Floats]:
    """Seconds, the smallest bulk ESS, peak memory and the draws."""
    data = bm.guiding_example(days=DAYS, variation=0.1)
    with quiet():
        import arviz as az
        import nutpie  # noqa: F401
        import pymc  # noqa: F401

        start = time.perf_counter()
        draws = sample(data)
        seconds = time.perf_counter() - start
        ess = az.ess(xr.Dataset({"sizes": (("chain", "draw", "day", "journey"), draws)}))
    return seconds, float(ess["sizes"].min()), peak_gb(), draws


def cold(sample: Callable[[xr.Dataset], Floats]) -> tuple[float, float, float, Floats]:
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(PYTENSOR_FLAGS=f"base_compiledir={folder}", NUMBA_CACHE_DIR=folder)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(measure, sample).result()


def main() -> None:
    (seconds, ess, memory, draws), (peer_seconds, peer_ess, peer_memory, peer_draws) = (
        cold(sample) for sample in (ours, straightforward)
    )
    gap = abs((draws - peer_draws).mean(axis=(0, 1)) / peer_draws.std(axis=(0, 1))).max()
    ratio = (ess / seconds) / (peer_ess / peer_seconds)
    report(
        f"Poisson posteriors, {DAYS} days, compile time included",
        f"{ratio:.1f}x the smallest bulk ESS per second of PyMC day by day (ESS {ess:,.0f} in "
        f"{seconds:.1f} s and {memory:.2f} GB, against {peer_ess:,.0f} in {peer_seconds:.1f} s "
        f"and {peer_memory:.2f} GB; means within {gap:.2f} posterior sd)",
        target="5x",
        met=ratio >= 5 and gap < 0.2,
    )


if __name__ == "__main__":
    main()
