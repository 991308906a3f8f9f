"""Gradients and Fisher information of the log posterior, block by block.

Days deviate from their typical day by amounts that sum to zero, which makes the two nearly
orthogonal. So each day is one small system, and the typical day is one system whose size does not
grow with the number of days. Cell errors are eliminated from it in closed form.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesmob.dataset import Floats
from bayesmob.inference.hierarchical.means import Means, mix_of
from bayesmob.inference.hierarchical.timing import TINY

Back = Callable[..., Any]


def log_typical_with_back(means: Means, effects: Floats) -> tuple[Floats, Back]:
    """The log typical counts, and the function that turns a gradient in them into the effects'."""
    block, attendance = means.layout.typical, means.attendance
    typical = block.predictors(effects)
    sizes = np.exp(typical["size"] + means.centre)[means.layout.group_type]
    moved, background = attendance.values, attendance.background(typical)
    if "shift" in typical:
        moved, moved_back = attendance.movable.moved_with_back(attendance.hours(typical))
    fitted = moved + background
    total = np.einsum("gk,gkij->gij", sizes, fitted) + TINY
    log_typical = np.log(total) + typical.get("gain", 0.0)
    if "profile" in typical:
        log_typical += typical["profile"][means.layout.group_type, :, None]

    def back(gradient: Floats) -> Floats:
        by_fitted = sizes[:, :, None, None] * (gradient / total)[:, None]
        by = {
            "size": means.sum_by_type(np.einsum("gkij,gkij->gk", by_fitted, fitted)),
            "gain": gradient.sum(axis=(0, 1)),
        }
        if "shift" in typical:
            by_hour = moved_back(by_fitted)
            by["shift"] = by_hour.sum(axis=(0, 2))
            by["widen"] = (by_hour * attendance.lever).sum(axis=(0, 2))
        if "profile" in typical:
            by["profile"] = means.sum_by_type(gradient.sum(axis=2))
            learned = background - attendance.background({})
            by["background"] = np.asarray((by_fitted * learned).sum())
        return block.back(by)

    return log_typical, back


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
    design = means.layout.daily.design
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
        group_score, self._group_weight = means.sum_by_group(score), means.sum_by_group(weight)
        self.weight = means.sum_by_type(self._group_weight)
        score = _by_counter(means.sum_by_type(group_score))
        # A count far above its mean would otherwise send its cell far past it.
        weight = np.maximum(_by_counter(self.weight), score)[:, :, None]
        slopes = _slopes(means, typical, parts)
        self.portion = self._group_weight / (self.weight[layout.group_type] + 1e-300)
        self._jacobian = jacobian = self._assemble(slopes, self.portion)
        self.gradient = self._assemble(slopes, group_score).sum(axis=(0, 1)) @ layout.typical.design
        self.information = self._square(np.sqrt(weight) * jacobian)
        if layout.switches.errors:
            factor = layout.cell_factor
            strength, self.axes = np.linalg.eigh(factor.T @ (weight * factor))
            self.cell_weight, self._onto_axes = strength.clip(0), (factor @ self.axes).mT
            self.cell_score = _apply(self._onto_axes, score)
            self._coupling = self._onto_axes @ (weight * jacobian)

    def to_axes(self, cell: Floats) -> Floats:
        return _apply(self.axes.mT, _by_counter(cell))

    def from_axes(self, values: Floats) -> Floats:
        return _apply(self.axes, values).T.reshape(self.weight.shape)

    def jacobian(self) -> Floats:
        """d log typical counts / d effects: (counter, type · step, effect)."""
        return self._jacobian @ self._means.layout.typical.design

    def response(self, columns: np.ndarray, cell_variance: float) -> Floats:
        """By how much the gradient in some effects falls as each log typical count rises.

        It is (effect, counter, type · step), once the cell effects have taken their part.
        """
        design = self._means.layout.typical.design[:, columns]
        rows = self._jacobian @ design
        if cell_variance:
            left = 1 / (self.cell_weight + 1 / cell_variance)
            rows = rows - self._onto_axes.mT @ (left[:, :, None] * (self._coupling @ design))
        return np.moveaxis(_by_counter(self.weight)[:, :, None] * rows, -1, 0)

    def pressure(self, change: Floats) -> Floats:
        """By how much ``cell_score`` falls if the log typical counts change by ``change``."""
        return _apply(
            self._onto_axes, _by_counter(self._means.sum_by_type(self._group_weight * change))
        )

    def pressure_back(self, gradient: Floats) -> Floats:
        """The transpose of :meth:`pressure`."""
        by_type = _apply(self._onto_axes.mT, gradient).T.reshape(self.weight.shape)
        return self._group_weight * by_type[self._means.layout.group_type]

    def pull(self, values: Floats) -> Floats:
        """By how much ``gradient`` falls if the cell effects change by ``values``."""
        return self._means.layout.typical.design.T @ np.tensordot(values, self._coupling, axes=2)

    def shared(self, variance: Floats) -> Floats:
        """The part of ``information`` that cell effects of this posterior variance take away."""
        return self._square(np.sqrt(variance)[:, :, None] * self._coupling)

    def _square(self, rows: Floats) -> Floats:
        design, rows = self._means.layout.typical.design, rows.reshape(-1, rows.shape[-1])
        return design.T @ (rows.T @ rows) @ design

    def _assemble(self, slopes: dict[str, Floats], factor: Floats) -> Floats:
        """(counter, type · step, predictor): the sum over a type's groups of factor · slope."""
        block = self._means.layout.typical
        matrix = np.zeros((*self.weight.shape, block.design.shape[0]))
        kind, step, counter = np.indices(self.weight.shape)[:, :, None]
        for name, slope in slopes.items():
            summed = self._means.sum_by_type(slope * factor[:, None])
            shape = np.where(_VARIES[name], summed.shape, 1)
            columns = np.arange(block.rows[name].start, block.rows[name].stop).reshape(shape)
            matrix[kind, step, counter, columns] = summed
        return matrix.reshape(-1, *matrix.shape[2:]).swapaxes(0, 1)


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ np.ascontiguousarray(vectors)[:, :, None])[:, :, 0]


def _by_counter(values: Floats) -> Floats:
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
