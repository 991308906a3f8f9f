"""The fast solver: Newton's method under sizes ≥ 0, for many days at once.

Each day maximises Σ_c y_c log μ_c − Σ_k S_k N_k, where μ = N·a and S sums attendance over the
observed cells. A step solves the quadratic model under the bounds, so sizes reach 0 exactly.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesmob.dataset import Floats
from bayesmob.inference.matrices import Gram

Bools = NDArray[np.bool_]

_CACHED_CELLS = 200_000
_RIDGE = 1e-11
_TINY_MEAN = 1e-140


@dataclass(frozen=True)
class Solution:
    """Sizes (day, journey), whether each day converged, and its passes over the data."""

    sizes: Floats
    converged: Bools
    passes: NDArray[np.int_]


class Likelihood:
    """The Poisson log-likelihood of several days that share one attendance.

    Parameters are the passages each journey would make if no cell were missing, which puts
    all journeys on one scale. ``sizes`` converts them to trips.
    """

    def __init__(self, counts: Floats, attendance: Floats) -> None:
        total = attendance.sum(axis=1)
        self.scale = np.where(total > 0, total, 1.0)
        self.attendance = attendance / self.scale[:, None]
        self.observed = ~np.isnan(counts)
        self.counts = np.fmax(counts, 0.0)
        self.exposure = np.tile(self.attendance.sum(axis=1), (len(counts), 1))
        gaps = np.flatnonzero(~self.observed.all(axis=1))
        for part, days in self.batches(gaps):
            self.exposure[gaps[part]] = self.observed[days].astype(float) @ self.attendance.T
        self.gram = Gram(self.attendance, len(counts))
        # A last row that is always switched on keeps μ above 0 at no extra pass.
        self._padded = np.vstack([self.attendance, np.full(counts.shape[1], _TINY_MEAN)])

    def batches(self, days: NDArray[np.intp]) -> list[tuple[slice, slice | NDArray[np.intp]]]:
        """Runs of ``days`` that fit in the processor's cache: (position, rows of the data)."""
        length = max(32, _CACHED_CELLS // self.counts.shape[1])
        runs: list[tuple[slice, slice | NDArray[np.intp]]] = []
        for start in range(0, len(days), length):
            rows = days[start : start + length]
            whole = bool((np.diff(rows) == 1).all())
            runs.append(
                (slice(start, start + length), slice(rows[0], rows[-1] + 1) if whole else rows)
            )
        return runs

    def mean(self, x: Floats) -> Floats:
        """μ for each row of parameters."""
        return np.column_stack([x, np.ones(len(x))]) @ self._padded

    def gradient(self, x: Floats, days: NDArray[np.intp]) -> Floats:
        """Σ_c a_kc y_c / μ_c − S_k."""
        pull = np.empty_like(x)
        for part, rows in self.batches(days):
            mean = self.mean(x[part])
            pull[part] = np.divide(self.counts[rows], mean, out=mean) @ self.attendance.T
        return pull - self.exposure[days]

    def curvature(self, x: Floats, days: NDArray[np.intp]) -> Floats:
        """Minus the Hessian: Σ_c a_c a_cᵀ y_c / μ_c²."""
        hessian = np.empty((*x.shape, x.shape[1]))
        for part, rows in self.batches(days):
            mean = self.mean(x[part])
            np.square(mean, out=mean)
            hessian[part] = self.gram(np.divide(self.counts[rows], mean, out=mean))
        return hessian

    def evaluate(self, x: Floats, days: NDArray[np.intp]) -> tuple[Floats, Floats]:
        """The log-likelihood without its factorial term, and its gradient, in one pass."""
        value, pull = -np.vecdot(x, self.exposure[days]), np.empty_like(x)
        for part, rows in self.batches(days):
            mean, counts = self.mean(x[part]), self.counts[rows]
            value[part] += np.vecdot(counts, np.log(mean))
            pull[part] = (counts / mean) @ self.attendance.T
        return value, pull - self.exposure[days]

    def relative(self, gradient: Floats, days: NDArray[np.intp]) -> Floats:
        """The gradient over the exposure: the relative change that one EM step would make."""
        exposure = self.exposure[days]
        return np.divide(gradient, exposure, out=np.zeros_like(gradient), where=exposure > 0)

    def sizes(self, x: Floats) -> Floats:
        """Trips, NaN where a day's observed cells cannot see the journey."""
        return np.where(self.exposure > 0, x / self.scale, np.nan)


def solve(counts: Floats, attendance: Floats, *, tolerance: float, max_iterations: int) -> Solution:
    """The maximum-likelihood sizes for counts (day, cell) and attendance (journey, cell)."""
    model = Likelihood(counts, attendance)
    days = np.arange(len(counts))
    x, converged, passes = maximise(
        model, _start(model, days), days, model.exposure == 0, tolerance, max_iterations
    )
    return Solution(model.sizes(x), converged, passes + 2)


def maximise(
    model: Likelihood,
    start: Floats,
    days: NDArray[np.intp],
    fixed: Bools,
    tolerance: float,
    max_iterations: int,
) -> tuple[Floats, Bools, NDArray[np.int_]]:
    """Climb from each row of ``start``, on its day, leaving the ``fixed`` parameters alone.

    A row stops when the optimality conditions hold: the relative gradient is within
    ``tolerance`` of 0 for positive sizes, and at most ``tolerance`` for those at 0.
    """

    def optimal(rows: NDArray[np.intp], x: Floats, gradient: Floats) -> Bools:
        relative = model.relative(gradient, days[rows])
        return (fixed[rows] | (np.where(x > 0, abs(relative), relative) <= tolerance)).all(axis=1)

    x = start.copy()
    gradient = model.gradient(x, days)
    done = optimal(np.arange(len(x)), x, gradient)
    passes = np.ones(len(x), dtype=int)
    hessian = np.empty((*x.shape, x.shape[1]))
    stale = np.ones(len(x), dtype=bool)
    for _ in range(max_iterations):
        if not (rows := np.flatnonzero(~done)).size:
            break
        renew = rows[stale[rows]]
        hessian[renew] = model.curvature(x[renew], days[renew])
        passes[renew] += 1
        step = _bounded_step(hessian[rows], gradient[rows], x[rows], fixed[rows])
        slope = np.vecdot(gradient[rows], step)
        # Halve until the slope at the far end is not strongly negative. For this likelihood
        # that guarantees a climb, and needs no logarithm.
        for halving in range(60):
            trial = np.maximum(x[rows] + step, 0.0)
            trial_gradient = model.gradient(trial, days[rows])
            passes[rows] += 1
            end_slope = np.vecdot(trial_gradient, step)
            arrived = optimal(rows, trial, trial_gradient)
            good = arrived | (end_slope >= -0.25 * abs(slope))
            moved = rows[good]
            x[moved], gradient[moved], done[moved] = (
                trial[good],
                trial_gradient[good],
                arrived[good],
            )
            # The Hessian serves again while it predicts the slope almost exactly.
            stale[rows] = (halving > 0) | (abs(end_slope) > 0.005 * slope)
            if good.all():
                break
            rows, step, slope = rows[~good], step[~good] / 2, slope[~good] / 2
    return x, done, passes


def _start(model: Likelihood, days: NDArray[np.intp]) -> Floats:
    """Weighted least squares, with each count as its own variance, then one EM step."""
    exposure = model.exposure
    gram = np.empty((*exposure.shape, exposure.shape[1]))
    target = np.empty_like(exposure)
    for part, rows in model.batches(days):
        weights = model.counts[rows] + 1.0
        np.divide(model.observed[rows], weights, out=weights)
        gram[part] = model.gram(weights)
        target[part] = exposure[part] - 0.5 * weights @ model.attendance.T
    x = _bounded_step(gram, target, np.zeros_like(target), exposure == 0)
    x = np.maximum(x, 1e-4 * x.mean(axis=1, keepdims=True)) * (exposure > 0)
    return np.maximum(x * (1 + model.relative(model.gradient(x, days), days)), 0.0)


def _bounded_step(hessian: Floats, gradient: Floats, x: Floats, fixed: Bools) -> Floats:
    """Maximise gradient·d − dᵀ hessian d / 2 under x + d ≥ 0, by an active-set method."""
    size = x.shape[1]
    diagonal = np.diagonal(hessian, axis1=1, axis2=2)
    flat = diagonal <= 0
    unit = np.sqrt(np.where(flat, 1.0, diagonal))
    matrix = hessian / unit[:, :, None] / unit[:, None, :] + _RIDGE * np.eye(size)
    pull, lowest = gradient / unit, -x * unit
    step = np.zeros_like(x)
    held = fixed | ((x == 0) & (gradient <= 0))
    rows = np.arange(len(x))
    for _ in range(4 * size + 4):
        free, now, each = ~held[rows], step[rows], np.arange(len(rows))
        system = np.where(free[:, :, None] & free[:, None, :], matrix[rows], np.eye(size))
        residual = pull[rows] - np.einsum("dkl,dl->dk", matrix[rows], now)
        move = np.linalg.solve(system, (residual * free)[..., None])[..., 0]
        crossing = free & (now + move < lowest[rows]) & (move < 0)
        room = np.divide(lowest[rows] - now, move, out=np.ones_like(move), where=crossing)
        first, blocked = room.argmin(axis=1), crossing.any(axis=1)
        step[rows] = now + room[each, first].clip(0)[:, None] * move
        held[rows[blocked], first[blocked]] = True
        residual = pull[rows] - np.einsum("dkl,dl->dk", matrix[rows], step[rows])
        urge = np.where(held[rows] & ~fixed[rows], residual, 0.0)
        best = urge.argmax(axis=1)
        release = ~blocked & (urge[each, best] > 1e-12 * abs(pull[rows]).max(axis=1))
        held[rows[release], best[release]] = False
        if not (rows := rows[blocked | release]).size:
            break
    return np.where(fixed, 0.0, np.where(held, -x, step / unit))
