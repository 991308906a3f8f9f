"""The fast way to the Poisson posterior: one compiled model, run on each day in turn.

Under the default prior, days are independent. Each is sampled in coordinates z where its
posterior is close to a standard normal:

    sizes = unit · softplus(centre + root z)

Softplus is linear far from 0, where the posterior is normal, and exponential near 0, where it
is skewed. ``root`` comes from the Fisher matrix. This changes the speed, never the answer.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from bayesmob._work import progress
from bayesmob.dataset import Cells, Floats
from bayesmob.inference import newton
from bayesmob.inference._compat import quiet
from bayesmob.inference.matrices import inverse_root
from bayesmob.inference.sampling import Compiled, Sampling, compile_model, run_nuts

_TUNE = 300
# Journeys that the counts barely tell apart meet 0 along a sharp edge, which needs small steps.
_TARGET_ACCEPTS = (0.8, 0.95, 0.995)


def sample_days(
    arrays: Cells, prior_mean: Floats, sampling: Sampling
) -> tuple[Floats, xr.Dataset, dict[Any, Any]]:
    """Draws (chain, draw, day, journey), the sampler's statistics by day, and its name.

    Each size has an exponential prior with the mean ``prior_mean`` (day, journey).
    """
    days, journeys = prior_mean.shape
    draws = np.empty((sampling.chains, sampling.draws, days, journeys))
    statistics = []
    seeds = np.random.SeedSequence(sampling.seed).generate_state(days)
    with progress("Sampling days", days if sampling.progress else 1) as advance:
        for day, group in enumerate(arrays.group):
            inputs = _day_inputs(arrays.counts[day], arrays.attendance[group], prior_mean[day])
            own = replace(sampling, seed=int(seeds[day]), progress=sampling.progress and days == 1)
            tree = _sample_day(_compiled(journeys).with_data(**inputs), own)
            draws[:, :, day] = tree["posterior"].to_dataset()["sizes"].values
            statistics.append(tree["sample_stats"].to_dataset())
            advance(1)
    attrs = tree["posterior"].attrs | {"seed": int(sampling.seed)}
    return draws, xr.concat(statistics, "day"), attrs


def _sample_day(compiled: Compiled, sampling: Sampling) -> xr.DataTree:
    """Sample, and start again with smaller steps for as long as there are divergences."""
    chosen = sampling.target_accept
    for accept in _TARGET_ACCEPTS if chosen is None else (chosen,):
        settings = replace(sampling, tune=sampling.tune or _TUNE, target_accept=accept)
        tree = run_nuts(compiled, settings)
        if not tree["sample_stats"]["diverging"].any():
            break
    return tree


def _day_inputs(counts: Floats, attendance: Floats, prior_mean: Floats) -> dict[str, Floats]:
    """The data of the compiled model. Cells that counted nobody only add to ``rate``."""
    observed, positive = ~np.isnan(counts), counts > 0
    # On the log scale, an exponential prior is one more cell that counted one passage.
    padded_counts = np.concatenate([counts, np.ones(prior_mean.size)])
    padded = np.hstack([attendance, np.diag(1 / prior_mean)])
    mode = newton.solve(padded_counts[None], padded, tolerance=1e-8, max_iterations=100).sizes[0]
    used = padded_counts > 0
    scores = padded[:, used] * np.sqrt(padded_counts[used]) / (mode @ padded[:, used])
    information = scores @ scores.T
    root = inverse_root(information)
    unit = 1 / np.sqrt(np.diag(information))
    slope = -np.expm1(-mode / unit)
    return {
        # One cell with no count keeps the arrays from being empty.
        "counts": np.append(counts[positive], 0.0),
        "attendance": np.column_stack([attendance[:, positive] / counts[positive], 1 / mode]),
        "rate": attendance @ observed + 1 / prior_mean,
        "unit": unit,
        "centre": mode / unit + np.log(slope),
        "root": root / (unit * slope)[:, None],
    }


@cache
def _compiled(journeys: int) -> Compiled:
    """The model of one day. It holds no data, so any day of any Dataset can reuse it."""
    with quiet():
        import pymc as pm
        import pytensor.tensor as pt

        with pm.Model(model=None, check_bounds=False) as model:
            counts = pm.Data("counts", np.ones(2))
            attendance = pm.Data("attendance", np.ones((journeys, 2)))
            rate, unit, centre = (
                pm.Data(name, np.ones(journeys)) for name in ("rate", "unit", "centre")
            )
            z = pm.Flat("z", shape=journeys)
            u = centre + pm.Data("root", np.eye(journeys)) @ z
            sizes = pm.Deterministic("sizes", unit * pt.softplus(u))
            density = counts @ pt.log(sizes @ attendance) - rate @ sizes
            pm.Potential("density", density - pt.softplus(-u).sum())
    return compile_model(model)
