"""Profile-likelihood intervals, which stay right when a size is at or near 0."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayesmob.dataset import Floats, cells, day_blocks
from bayesmob.inference.newton import Bools, Likelihood, maximise

_ROUNDS = 40
_RELATIVE_ACCURACY = 1e-5


def profile_bounds(
    data: xr.Dataset, sizes: Floats, wanted: Bools, deviance: Floats, reach: Floats
) -> tuple[Floats, Floats]:
    """Where each size's profile deviance reaches ``deviance``, below and above its estimate.

    All arrays are (day, journey). Only the ``wanted`` entries are computed, the rest are NaN.
    ``reach`` is a first guess of the half-width.
    """
    bounds = np.full((2, *sizes.shape), np.nan)
    start = 0
    for block in day_blocks(data):
        length = block.sizes.get("day", 1)
        if wanted[start : start + length].any():
            arrays = cells(block)
            for group, days in arrays.by_group():
                model = Likelihood(arrays.counts[days], arrays.attendance[group])
                day, journey = np.nonzero(wanted[start + days])
                at = (start + days[day], journey)
                best = np.nan_to_num(sizes[at[0]]) * model.scale
                scale = model.scale[journey]
                for bound, side in zip(bounds, (-1, 1), strict=True):
                    guess = side * reach[at] * scale
                    bound[at] = _crossing(model, best, day, journey, deviance[at], guess) / scale
        start += length
    return bounds[0], bounds[1]


def _crossing(
    model: Likelihood,
    best: Floats,
    day: NDArray[np.intp],
    journey: NDArray[np.intp],
    deviance: Floats,
    guess: Floats,
) -> Floats:
    """Newton's method on the signed root of the deviance, kept inside a shrinking bracket."""
    each = np.arange(len(day))
    centre, top = best[each, journey], model.evaluate(best, day)[0]
    fixed = model.exposure[day] == 0
    fixed[each, journey] = True
    # Distances from the estimate. Going down, 0 is the farthest the bound can be.
    side = np.sign(guess)
    near, far = np.zeros(len(day)), np.where(side < 0, centre, np.inf)
    limit = (model.counts.sum(axis=1)[day] + deviance) / model.exposure[day, journey]
    distance = np.minimum(abs(guess), np.where(side < 0, centre * (1 - 1e-9), limit))
    x = best.copy()
    rows = each[distance > 0]
    for _ in range(_ROUNDS):
        if not rows.size:
            break
        start = np.maximum(x[rows], 1e-3 * best[rows].mean(axis=1, keepdims=True)) * ~fixed[rows]
        start[np.arange(rows.size), journey[rows]] = (centre + side * distance)[rows]
        x[rows] = maximise(model, start, day[rows], fixed[rows], 1e-8, 100)[0]
        value, gradient = model.evaluate(x[rows], day[rows])
        root, target = np.sqrt(2 * (top[rows] - value).clip(0)), np.sqrt(deviance[rows])
        now, short = distance[rows], root < target
        near[rows], far[rows] = np.where(short, now, near[rows]), np.where(short, far[rows], now)
        slope = abs(gradient[np.arange(rows.size), journey[rows]]).clip(1e-100)
        proposal = now + (target - root) * root / slope
        ceiling = np.minimum(far[rows], 4 * now)
        # Where the profile is flat, as between journeys that look alike, its slope is no guide.
        trusted = (proposal >= near[rows]) & (proposal <= ceiling) & (root > 0.01 * target)
        distance[rows] = np.where(trusted, proposal, (near[rows] + ceiling) / 2)
        rows = rows[abs(distance[rows] - now) > _RELATIVE_ACCURACY * now]
    bound = centre + side * distance
    return np.where(bound > 1e-8 * centre, bound, 0.0)
