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

    ``score`` and ``weight`` are (type, step, counter). ``group_weight`` splits the weight by group.
    """

    def __init__(
        self, means: Means, typical: dict[str, Floats], parts: Floats, score: Floats, weight: Floats
    ) -> None:
        layout = means.layout
        days_of_group = sparse.csr_array((np.ones(len(score)), (layout.group, range(len(score)))))
        group_score, group_weight = (
            (days_of_group @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
            for values in (score, weight)
        )
        self.group_weight = group_weight
        self.score, self.weight = means.sum_by_type(group_score), means.sum_by_type(group_weight)
        self._means = means
        slopes = _slopes(means, typical, parts)
        portion = group_weight / (self.weight[layout.group_type] + 1e-300)
        self._jacobian = self._assemble(slopes, portion)
        self.gradient = layout.typical.design.T @ self._assemble(slopes, group_score).sum(axis=0)

    def pull(self, values: Floats) -> Floats:
        """Jᵀ values, where J is the derivative of the log typical counts in the effects."""
        return self._means.layout.typical.design.T @ (self._jacobian.T @ values.ravel())

    def information(self, weight: Floats) -> Floats:
        """Jᵀ diag(weight) J."""
        design = self._means.layout.typical.design
        inner = self._jacobian.T @ (self._jacobian * weight.reshape(-1, 1))
        return np.asarray(design.T @ (inner @ design).toarray())

    def _assemble(self, slopes: dict[str, Floats], factor: Floats) -> Any:
        """A sparse (cell, predictor) matrix: the sum over a type's groups of factor · slope."""
        block = self._means.layout.typical
        values, columns = [], []
        for name, slope in slopes.items():
            summed = self._means.sum_by_type(slope * factor[:, None])
            index = np.arange(block.rows[name].start, block.rows[name].stop)
            index = index.reshape(
                [summed.shape[axis] if on else 1 for axis, on in enumerate(_AXES[name])]
            )
            values.append(summed)
            columns.append(np.broadcast_to(index, summed.shape))
        value, column = (np.moveaxis(np.concatenate(x, axis=1), 1, -1) for x in (values, columns))
        starts = np.arange(0, value.size + 1, value.shape[-1])
        shape = (len(starts) - 1, block.design.shape[0])
        return sparse.csr_array((value.ravel(), column.ravel(), starts), shape=shape)


# Along which of (type, journey, step, counter) each predictor varies.
_AXES = {
    "size": (1, 1, 0, 0),
    "gain": (1, 1, 0, 1),
    "shift": (0, 1, 0, 0),
    "widen": (0, 1, 0, 0),
    "profile": (1, 0, 1, 0),
    "background": (0, 0, 0, 0),
}


def _slopes(means: Means, typical: dict[str, Floats], parts: Floats) -> dict[str, Floats]:
    """The derivative of the log typical counts in each predictor: (group, journey or 1, ...)."""
    attendance, mix = means.attendance, mix_of(parts)
    per_passage = means.gained(typical) / parts.sum(axis=1, keepdims=True)
    slopes = {name: mix for name in ("size", "gain") if name in typical}
    if "shift" in typical:
        directions = [np.ones_like(attendance.lever), attendance.lever]
        shift, widen = attendance.movable.slopes(attendance.hours(typical), directions)
        slopes |= {"shift": per_passage * shift, "widen": per_passage * widen}
    if "profile" in typical:
        background = attendance.background(typical) - attendance.background({})
        slopes["background"] = (per_passage * background).sum(axis=1, keepdims=True)
        slopes["profile"] = np.ones_like(slopes["background"])
    return slopes
