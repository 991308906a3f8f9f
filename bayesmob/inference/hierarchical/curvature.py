"""Gradients and Fisher information of the log posterior, block by block.

Days deviate from their typical day by amounts that sum to zero, which makes the two nearly
orthogonal. So each day is one small system, and the typical day is one system whose size does not
grow with the number of days. Cell errors are eliminated from it in closed form.
"""

from typing import Any

import numpy as np
from scipy import sparse

from bayesmob.dataset import Floats
from bayesmob.inference.hierarchical.means import Means, mix_of


def score_and_weight(means: Means, mean: Floats, shape: float | None) -> tuple[Floats, Floats]:
    """The first derivative and the Fisher information of each count, in its log mean."""
    damping = means.layout.seen / (1.0 if shape is None else 1 + mean / shape)
    return (means.layout.counts - mean) * damping, mean * damping


def daily_system(
    means: Means, daily: dict[str, Floats], mix: Floats, score: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    """The likelihood's gradient (day, effect) and information (day, effect, effect)."""
    days, journeys = daily["size"].shape
    share = np.exp(daily["size"])[:, :, None, None] * mix
    share /= share.sum(axis=1, keepdims=True)
    weighted = share * weight[:, None]
    flat = share.reshape(days, journeys, -1)
    gradient = (flat @ score.reshape(days, -1, 1))[..., 0]
    information = weighted.reshape(flat.shape) @ flat.transpose(0, 2, 1)
    if "hour" in daily:
        cross, hourly = weighted.sum(axis=3), weight.sum(axis=2)
        gradient = np.hstack([gradient, score.sum(axis=2)])
        diagonal = hourly[:, None] * np.eye(hourly.shape[1])
        information = np.block([[information, cross], [cross.transpose(0, 2, 1), diagonal]])
    design = means.layout.daily.design.toarray()
    return gradient @ design, design.T @ information @ design


class TypicalSystem:
    """The likelihood near one typical day, summed over the days of each type.

    A counter's cell effects are turned into ``axes`` along which both their prior and the
    likelihood are diagonal. Arrays along those axes are (counter, axis).
    """

    def __init__(
        self, means: Means, typical: dict[str, Floats], parts: Floats, score: Floats, weight: Floats
    ) -> None:
        self._means, layout = means, means.layout
        days_of_group = sparse.csr_array((np.ones(len(score)), (layout.group, range(len(score)))))
        group_score, self._group_weight = (
            (days_of_group @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
            for values in (score, weight)
        )
        self.weight = means.sum_by_type(self._group_weight)
        score = _by_counter(means.sum_by_type(group_score))
        # A count far above its mean would otherwise send its cell far past it.
        weight = np.maximum(_by_counter(self.weight), score)[:, :, None]
        slopes = _slopes(means, typical, parts)
        portion = self._group_weight / (self.weight[layout.group_type] + 1e-300)
        jacobian = self._assemble(slopes, portion)
        self.gradient = layout.typical.design.T @ self._assemble(slopes, group_score).sum(
            axis=(0, 1)
        )
        self.information = self._square(np.sqrt(weight) * jacobian)
        if layout.switches.errors:
            factor = layout.cell_factor
            strength, self.axes = np.linalg.eigh(factor.T @ (weight * factor))
            self.cell_weight, self._onto_axes = strength.clip(0), (factor @ self.axes).mT
            self.cell_score = (self._onto_axes * score[:, None]).sum(axis=2)
            self._coupling = self._onto_axes @ (weight * jacobian)

    def to_axes(self, cell: Floats) -> Floats:
        return (self.axes.mT * _by_counter(cell)[:, None]).sum(axis=2)

    def from_axes(self, values: Any) -> Any:
        return (self.axes * values[:, None, :]).sum(axis=2).T.reshape(self.weight.shape)

    def pressure(self, change: Any, xp: Any = np) -> Any:
        """By how much ``cell_score`` falls if the log typical counts change by ``change``."""
        weighted = _by_counter(self._means.sum_by_type(self._group_weight * change, xp))
        return (self._onto_axes * weighted[:, None, :]).sum(axis=2)

    def pull(self, values: Floats) -> Floats:
        """By how much ``gradient`` falls if the cell effects change by ``values``."""
        return self._means.layout.typical.design.T @ np.tensordot(values, self._coupling, axes=2)

    def shared(self, variance: Floats) -> Floats:
        """The part of ``information`` that cell effects of this posterior variance take away."""
        return self._square(np.sqrt(variance)[:, :, None] * self._coupling)

    def _square(self, rows: Floats) -> Floats:
        design, rows = self._means.layout.typical.design, rows.reshape(-1, rows.shape[-1])
        return design.T @ (design.T @ (rows.T @ rows)).T

    def _assemble(self, slopes: dict[str, Floats], factor: Floats) -> Floats:
        """(counter, type · step, predictor): the sum over a type's groups of factor · slope."""
        block = self._means.layout.typical
        matrix = np.zeros((*self.weight.shape, block.design.shape[0]))
        kind, step, counter = (index[:, None] for index in np.indices(self.weight.shape))
        for name, slope in slopes.items():
            summed = self._means.sum_by_type(slope * factor[:, None])
            shape = np.where(_VARIES[name], summed.shape, 1)
            columns = np.arange(block.rows[name].start, block.rows[name].stop).reshape(shape)
            matrix[kind, step, counter, columns] = summed
        return matrix.reshape(-1, *matrix.shape[2:]).swapaxes(0, 1)


def _by_counter(values: Any) -> Any:
    """(type, step, counter) as (counter, type · step)."""
    return values.reshape((-1, values.shape[-1])).T


# Along which of (type, journey, step, counter) each predictor varies.
_VARIES = {
    "size": (1, 1, 0, 0),
    "gain": (0, 0, 0, 1),
    "shift": (0, 1, 0, 0),
    "widen": (0, 1, 0, 0),
    "profile": (1, 0, 1, 0),
    "background": (0, 0, 0, 0),
}


def _slopes(means: Means, typical: dict[str, Floats], parts: Floats) -> dict[str, Floats]:
    """The derivative of the log typical counts in each predictor: (group, journey or 1, ...)."""
    attendance, mix = means.attendance, mix_of(parts)
    per_passage = means.gained(typical) / parts.sum(axis=1, keepdims=True)
    whole = np.ones_like(mix[:, :1])
    slopes = {"size": mix} | {name: whole for name in ("gain", "profile") if name in typical}
    if "shift" in typical:
        directions = [np.ones_like(attendance.lever), attendance.lever]
        shift, widen = attendance.movable.slopes(attendance.hours(typical), directions)
        slopes |= {"shift": per_passage * shift, "widen": per_passage * widen}
    if "background" in typical:
        background = attendance.background(typical) - attendance.background({})
        slopes["background"] = (per_passage * background).sum(axis=1, keepdims=True)
    return slopes
