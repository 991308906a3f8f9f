"""Weighted samples of trips, kept to a size that fits in memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesmob.attendance.distributions import Floats

Sample = tuple[NDArray[Any], Floats]

_MOST_ROWS = 4_096
_LEAST_ROWS = 64
_MOST_BYTES = 250e6


def row_limit(row_bytes: int) -> int:
    """How many trips a sample may have, a power of 2, if each adds ``row_bytes`` in all."""
    return int(np.clip(2 ** np.floor(np.log2(_MOST_BYTES / row_bytes)), _LEAST_ROWS, _MOST_ROWS))


def condensed(steps: NDArray[Any], weights: Floats, limit: int) -> Sample:
    """Merge equal rows of ``steps`` (trip, counter), then thin them to ``limit`` at most.

    Thinning takes evenly spaced points along the cumulative weight of the sorted rows, which
    keeps the total weight exactly and that of similar trips nearly.
    """
    used = (weights > 0) & (steps >= 0).any(axis=1)
    steps = np.ascontiguousarray(steps[used])
    keys = steps.view(f"V{steps.shape[1] * steps.itemsize}").ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    steps, weights = steps[first], np.bincount(which, weights[used], len(first)).astype(float)
    if len(weights) <= limit:
        return steps, weights
    order = np.argsort(steps.max(axis=1), kind="stable")
    running = np.cumsum(weights[order])
    points = (np.arange(limit) + 0.5) * running[-1] / limit
    kept, times = np.unique(order[np.searchsorted(running, points)], return_counts=True)
    return steps[kept], times * running[-1] / limit


def stacked(samples: list[Sample], shape: tuple[int, ...]) -> Sample:
    """Samples as arrays (*shape, trip, counter) and (*shape, trip), padded with weight 0."""
    rows = max(1, *(len(weights) for _, weights in samples))
    counters, dtype = samples[0][0].shape[1], samples[0][0].dtype
    all_steps = np.full((len(samples), rows, counters), -1, dtype)
    all_weights = np.zeros((len(samples), rows))
    for index, (steps, weights) in enumerate(samples):
        all_steps[index, : len(weights)], all_weights[index, : len(weights)] = steps, weights
    return all_steps.reshape(*shape, rows, counters), all_weights.reshape(*shape, rows)
