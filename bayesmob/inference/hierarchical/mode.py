"""The mode of the effects, with the scales at the mode of their Laplace marginal.

Each round takes one Fisher-scoring step for the typical day, one for the days, and one for the
scales, whose score is ‖effects / sd‖² minus the effects' effective degrees of freedom.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import digamma

from bayesmob.dataset import Floats
from bayesmob.inference.hierarchical.curvature import (
    TypicalSystem,
    daily_system,
    score_and_weight,
)
from bayesmob.inference.hierarchical.means import Means, mix_of
from bayesmob.inference.hierarchical.prior import Prior
from bayesmob.inference.hierarchical.terms import Point

_MAX_ROUNDS = 150
_TOLERANCE = 0.1
_LONGEST_STEP = 1.0
_LONGEST_SCALE_STEP = 0.6
_FAIR_PART = 0.3
_START_WIDER = 0.7


@dataclass(frozen=True)
class Mode:
    """The mode and the curvature around it.

    ``information`` and ``daily_information`` are the likelihood's, the former with cell errors
    integrated out. ``through_cells`` is the part of it that scales as 1 / cell_sd².
    """

    point: Point
    system: TypicalSystem
    information: Floats
    through_cells: Floats
    daily_information: Floats
    scale_information: Floats
    converged: bool

    @property
    def scale_sd(self) -> Floats:
        """How far each log scale ranges, by its information."""
        return self.scale_information**-0.5


def find_mode(means: Means, prior: Prior) -> Mode:
    """Climb from the prior's centre, with its scales widened."""
    search = _Search(means, prior, _first_point(means, prior))
    pace, last = np.ones(len(prior.names)), np.zeros(len(prior.names))
    for _ in range(_MAX_ROUNDS):
        gain = search.step_typical() + search.step_days()
        score, information = search.scale_system()
        step = score / (information + 2 * score.clip(0))
        converged = gain + step @ score < _TOLERANCE
        if converged:
            break
        # Scales that explain the same variance overshoot together, and then swing.
        pace = np.where(step * last < 0, pace / 2, np.minimum(1.25 * pace, 1.5))
        last = (pace * step).clip(-_LONGEST_SCALE_STEP, _LONGEST_SCALE_STEP)
        search.point = replace(search.point, log_scales=search.point.log_scales + last)
    return Mode(
        search.point,
        search.system,
        search.information,
        search.through_cells,
        search.daily_information,
        information,
        bool(converged),
    )


def _first_point(means: Means, prior: Prior) -> Point:
    layout = means.layout
    return Point(
        np.zeros(layout.typical.size),
        np.zeros((len(layout.types), *layout.counts.shape[1:])),
        np.zeros((len(layout.group), layout.daily.size)),
        prior.mean + _START_WIDER * prior.sd,
    )


class _Search:
    """The current point, with the intermediate results that the three steps share."""

    def __init__(self, means: Means, prior: Prior, point: Point) -> None:
        self.means, self.prior, self.layout, self.point = means, prior, means.layout, point
        self._refresh()

    def step_typical(self) -> float:
        """Move the typical day and the cell errors. Return the gain that the step promised."""
        means, point, block = self.means, self.point, self.layout.typical
        self.system = system = TypicalSystem(means, self.typical, self.parts, *self._derivatives())
        precision = np.exp(-2 * self.prior.typical_log_sd(point.log_scales))
        gradient, promised = system.gradient - precision * point.typical, 0.0
        self.information, self.through_cells = system.information, 0 * system.information
        if errors := self.layout.switches.errors:
            variance = self.prior.cell_variance(point.log_scales)
            left = 1 / (system.cell_weight + 1 / variance)
            cell_step = (system.cell_score - system.to_axes(point.cell) / variance) * left
            gradient, promised = gradient - system.pull(cell_step), (cell_step**2 / left).sum()
            self.information = system.information - system.shared(left)
            self.through_cells = system.shared(left**2 / variance)
        factor = cho_factor(self.information + np.diag(precision))
        self.covariance = cho_solve(factor, np.eye(block.size))
        step = self.covariance @ gradient

        def trial(length: float) -> tuple[Point, Floats]:
            effects, cell = point.typical + length * step, point.cell
            typical = block.predictors(effects)
            log_typical = means.log_typical(typical, means.parts(typical))
            if errors:
                absorbed = left * system.pressure(log_typical - self.log_typical)
                cell = cell + system.from_axes(length * cell_step - absorbed)
            mean = means.mean(log_typical, cell, self.day_factor)
            return replace(point, typical=effects, cell=cell), mean

        promised += step @ gradient
        self._climb(trial, promised, np.abs(block.design @ step).max())
        self._refresh()
        return float(promised)

    def step_days(self) -> float:
        """Move every day, keeping each type's weighted sum at zero."""
        means, point, block = self.means, self.point, self.layout.daily
        daily = block.predictors(point.daily)
        gradient, self.daily_information = daily_system(
            means, daily, self.mix, *self._derivatives()
        )
        precision = np.exp(-2 * self.prior.daily_log_sd(point.log_scales))
        gradient -= precision * point.daily
        self.daily_covariance = covariance = np.linalg.inv(
            self.daily_information + np.diag(precision)
        )
        weights = means.day_weights
        free = np.einsum("dab,db->da", covariance, gradient)
        gram = np.tensordot(weights**2, covariance, axes=1)
        gradient -= weights.T @ np.linalg.solve(gram, (weights @ free)[..., None])[..., 0]
        step = np.einsum("dab,db->da", covariance, gradient)

        def trial(length: float) -> tuple[Point, Floats]:
            effects = point.daily + length * step
            factor = means.day_factor(block.predictors(effects), self.mix)
            return replace(point, daily=effects), means.mean(self.log_typical, point.cell, factor)

        promised = float((step * gradient).sum())
        self._climb(trial, promised, np.abs(block.design @ step.T).max())
        self.day_factor = means.day_factor(block.predictors(self.point.daily), self.mix)
        return promised

    def scale_system(self) -> tuple[Floats, Floats]:
        """The score of each log scale in the Laplace marginal, and its information."""
        prior, point, names = self.prior, self.point, self.prior.names
        score = (prior.mean - point.log_scales) / prior.sd**2
        information, used = 1 / prior.sd**2, 0.0
        blocks = (
            (point.typical[None], self.covariance[None], np.ones(1)),
            (point.daily, self.daily_covariance, 1 - (self.means.day_weights**2).sum(axis=0)),
        )
        log_sds = prior.typical_log_sd(point.log_scales), prior.daily_log_sd(point.log_scales)
        for (effects, covariance, free), log_sd, members in zip(
            blocks, log_sds, (prior.typical_members, prior.daily_members), strict=True
        ):
            sd = np.exp(log_sd)
            learned = np.eye(len(sd)) - covariance / np.outer(sd, sd)
            freedom = free @ np.diagonal(learned, axis1=1, axis2=2)
            score += (((effects / sd) ** 2).sum(axis=0) - freedom) @ members
            overlap = np.tensordot(free, learned**2, axes=1)
            information += 2 * ((overlap @ members) * members).sum(axis=0)
            used += freedom.sum()
        if "cell_sd" in names:
            variance = prior.cell_variance(point.log_scales)
            learned = 1 - 1 / (1 + variance * self.system.cell_weight)
            index, shared = names.index("cell_sd"), (self.covariance * self.through_cells).sum()
            score[index] += (point.cell**2).sum() / variance - learned.sum() + shared
            information[index] += (
                2 * (learned**2).sum() * max(0, 1 - shared / (learned.sum() + 1e-9))
            )
            used += learned.sum() - shared
        if shape := prior.shape(point.log_scales):
            noise_score, noise_information = self._noise_system(shape, used)
            score[names.index("noise_sd")] += noise_score
            information[names.index("noise_sd")] += noise_information
        return score, information

    def _noise_system(self, shape: float, freedom: float) -> tuple[float, float]:
        """The same for the noise, allowing for the leverage of each count."""
        layout, mean = self.layout, self._mean()
        counts, mean = layout.counts[layout.seen], mean[layout.seen]
        weight = mean / (1 + mean / shape)
        leverage = (freedom * weight / weight.sum()).clip(0, 1)
        slope = digamma(counts + shape) - digamma(shape) - np.log1p(mean / shape)
        slope += (mean - counts) / (mean + shape)
        excess = mean / (mean + shape)
        score = -2 * shape * slope.sum() + leverage @ excess
        return score, 2 * (1 - leverage) @ excess**2

    def _refresh(self) -> None:
        means, layout = self.means, self.layout
        self.typical = layout.typical.predictors(self.point.typical)
        self.parts = means.parts(self.typical)
        self.log_typical = means.log_typical(self.typical, self.parts)
        self.mix = mix_of(self.parts)[layout.group]
        self.day_factor = means.day_factor(layout.daily.predictors(self.point.daily), self.mix)

    def _mean(self) -> Floats:
        return self.means.mean(self.log_typical, self.point.cell, self.day_factor)

    def _derivatives(self) -> tuple[Floats, Floats]:
        return score_and_weight(self.means, self._mean(), self.prior.shape(self.point.log_scales))

    def _climb(
        self, trial: Callable[[float], tuple[Point, Floats]], slope: float, reach: float
    ) -> None:
        """Take the longest of the halved steps that gains a fair part of ``slope`` · length."""
        shape = self.prior.shape(self.point.log_scales)

        def height(point: Point, mean: Floats) -> float:
            return self.means.log_likelihood(mean, shape) + self.prior.log_density(point)

        current = height(self.point, self._mean())
        for length in _LONGEST_STEP / max(reach, _LONGEST_STEP) * 0.5 ** np.arange(12):
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                point, mean = trial(length)
                if height(point, mean) >= current + _FAIR_PART * slope * length - 1e-13 * abs(
                    current
                ):
                    self.point = point
                    return
