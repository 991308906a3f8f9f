"""Coordinates in which the posterior is close to a standard normal.

Standard normal draws pushed through this map are the fast approximation. NUTS samples the exact
posterior in the same coordinates, where it takes few steps. Three things make the map good:

- effects are whitened by the curvature at the mode;
- each direction stretches with the scales as far as the prior, not the data, holds it, which
  removes the funnels of a hierarchical model;
- gains, the profile and cell errors take up whatever a change in the typical day would add to
  the counts, which straightens the thin, curved ridge that many days of counts leave.

Each piece returns its result, its log Jacobian, and a function ``back``. That turns the gradient
of the log density in the result into its gradients in the inputs, the log Jacobian included.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesmob.dataset import Floats
from bayesmob.inference.hierarchical.curvature import Back, log_typical_with_back
from bayesmob.inference.hierarchical.means import Means, mix_of
from bayesmob.inference.hierarchical.mode import Mode
from bayesmob.inference.hierarchical.prior import Prior
from bayesmob.inference.hierarchical.stretch import Stretch
from bayesmob.inference.hierarchical.terms import Point

_LINEAR_TERMS = ("level", "gain_own", "profile")
# Counts say nothing of a small background and rule out a large one: a wall that the mode hides.
_BACKGROUND_STIFFER = 3.0


class _Days:
    """The days of one type, each with its own curvature, and with a weighted sum of zero.

    The sum that is removed has no effect on the model, and is given a normal density.
    """

    def __init__(self, mode: Mode, prior: Prior, rows: np.ndarray, weights: Floats) -> None:
        self.rows, self._mode, self._weights = rows, mode.point.daily[rows], weights
        precision = np.exp(-2 * prior.daily_log_sd(mode.point.log_scales))
        information = mode.daily_information[rows] + np.diag(precision)
        owned = prior.daily_members.T * precision
        self._stretch = Stretch(
            np.tensordot(weights**2, information, axes=1),
            [np.diag(row) for row in owned],
            owned[:, None] * self._mode,
            mode.scale_sd,
            len(rows) - 1,
        )
        basis = self._stretch.basis
        values, vectors = np.linalg.eigh(basis.T @ information @ basis)
        self._roots = vectors / np.sqrt(values)[:, None] @ vectors.mT
        covariances = self._roots @ self._roots
        self._sum_precision = np.linalg.inv(np.tensordot(weights**2, covariances, axes=1))
        self._undo = (weights[:, None, None] * covariances).reshape(-1, len(precision))

    def __call__(self, normal: Floats, ratios: Floats) -> tuple[Floats, float, Back]:
        """Effects (day, effect)."""
        free = (self._roots @ normal[:, :, None])[:, :, 0]
        total = self._weights @ free
        pulled = self._sum_precision @ total
        tied = free - (self._undo @ pulled).reshape(free.shape)
        offset, jacobian, stretch_back = self._stretch(tied, ratios)

        def back(gradient: Floats) -> tuple[Floats, Floats]:
            by_tied, by_ratio = stretch_back(gradient)
            by_total = -self._sum_precision @ (by_tied.ravel() @ self._undo) - pulled
            by_free = by_tied + np.outer(self._weights, by_total)
            return (self._roots @ by_free[:, :, None])[:, :, 0], by_ratio

        return self._mode + offset, jacobian - total @ pulled / 2, back


class _Typical:
    """The effects of the typical day.

    The counts are known far better than how they divide among journeys. So the effects that
    enter linearly take up, as far as their priors let them, what is not linear in the others.
    """

    def __init__(self, means: Means, prior: Prior, mode: Mode) -> None:
        self._means, self._mode = means, mode.point.typical
        layout, point, system = means.layout, mode.point, mode.system
        typical = layout.typical.predictors(point.typical)
        self.at_mode = means.log_typical(typical, means.parts(typical))
        precision = np.exp(-2 * prior.typical_log_sd(point.log_scales))
        precision[layout.typical.columns.get("background", slice(0))] *= _BACKGROUND_STIFFER
        owned = prior.typical_members.T * precision
        pieces, pulls = [np.diag(row) for row in owned], owned * point.typical
        if layout.switches.errors:
            index, variance = prior.names.index("cell_sd"), prior.cell_variance(point.log_scales)
            kept = 1 / (1 + variance * system.cell_weight)
            pieces[index] = mode.through_cells
            pulls[index] = -system.pull(system.to_axes(point.cell) * kept)
        self._stretch = Stretch(
            mode.information + np.diag(precision),
            pieces,
            pulls[:, None],
            mode.scale_sd,
            1,
        )

        ranges = [layout.typical.columns.get(name, slice(0)) for name in _LINEAR_TERMS]
        self._linear = linear = np.concatenate([np.arange(len(precision))[part] for part in ranges])
        stiffness = (mode.information + np.diag(precision))[np.ix_(linear, linear)]
        response = system.response(linear, prior.cell_variance(point.log_scales))
        # Cells are in the order (type, step, counter) from here on.
        self._absorb = np.linalg.solve(stiffness, response.mT.reshape(len(linear), -1))
        jacobian = system.jacobian().swapaxes(0, 1).reshape(-1, len(precision))
        self._straight, self._spread = self._absorb @ jacobian, jacobian[:, linear].copy()
        self._portion, self._shape = system.portion, system.weight.shape

    def __call__(self, normal: Floats, ratios: Floats) -> tuple[Floats, Floats, float, Back]:
        """The effects, and the log typical counts that they give where there are counts."""
        means, types = self._means, self._means.layout.group_type
        offset, jacobian, stretch_back = self._stretch(normal[None], ratios)
        effects = self._mode + offset[0]
        log_typical, means_back = log_typical_with_back(means, effects)
        change = means.sum_by_type(self._portion * (log_typical - self.at_mode))
        bend = self._absorb @ change.ravel() - self._straight @ offset[0]
        effects[self._linear] -= bend

        def back(by_effect: Floats, by_log: Floats) -> tuple[Floats, Floats]:
            by_bend = -by_effect[self._linear] - means.sum_by_type(by_log).ravel() @ self._spread
            by_change = self._portion * (by_bend @ self._absorb).reshape(self._shape)[types]
            by_effect = by_effect + means_back(by_log + by_change) - by_bend @ self._straight
            by_normal, by_ratio = stretch_back(by_effect[None])
            return by_normal[0], by_ratio

        absorbed = (self._spread @ bend).reshape(self._shape)[types]
        return effects, log_typical - absorbed, jacobian, back


class _Cells:
    """The cell effects, from their normal distribution given the typical day."""

    def __init__(self, prior: Prior, mode: Mode) -> None:
        self._system, self._index = mode.system, prior.names.index("cell_sd")
        self._precision = 1 / prior.cell_variance(mode.point.log_scales)
        precision = self._system.cell_weight + self._precision
        self._evidence = self._system.to_axes(mode.point.cell) * precision

    def __call__(
        self, normal: Floats, ratios: Floats, change: Floats
    ) -> tuple[Floats, float, Back]:
        """Effects (type, step, counter), once the log typical counts have moved by ``change``."""
        system = self._system
        variance = 1 / (system.cell_weight + self._precision * ratios[self._index])
        sd = np.sqrt(variance)
        centre = (self._evidence - system.pressure(change)) * variance
        own = normal.reshape(sd.shape) * sd

        def back(gradient: Floats) -> tuple[Floats, Floats, Floats]:
            along, by_ratio = system.to_axes(gradient), np.zeros(len(ratios))
            stiffer = -variance * (along * (centre + own / 2) + 0.5)
            by_ratio[self._index] = self._precision * stiffer.sum()
            return (along * sd).ravel(), by_ratio, -system.pressure_back(along * variance)

        return system.from_axes(centre + own), np.log(sd).sum(), back


class _Totals:
    """Keeps each day's total as its journeys trade places.

    A straight line in the log sizes adds passages. The day's common effect takes that bend back,
    except for its mean over the days of a type, which goes to the type's level.
    """

    def __init__(self, means: Means, mode: Mode, mix: Floats) -> None:
        self._layout = layout = means.layout
        self._design = layout.daily.design[layout.daily.rows["size"]]
        self._at_mode = mode.point.daily @ self._design.T
        passages = means.expected(mode.point, mix) * layout.seen + 1e-200
        shares = mix_of(np.exp(self._at_mode)[:, :, None, None] * mix)
        split = np.einsum("dij,dkij->dk", passages, shares)
        self._split = split / split.sum(axis=1, keepdims=True)
        self._average = means.day_weights / means.day_weights.sum(axis=1, keepdims=True)

    def __call__(self, daily: Floats) -> tuple[Floats, Floats, Back]:
        """The days' effects, and by how much each type's level must fall."""
        day_type, common = self._layout.day_type, self._layout.daily.columns["day_effect"].start
        change = daily @ self._design.T - self._at_mode
        parts = self._split * np.exp(change)
        bend = np.log(parts.sum(axis=1)) - (self._split * change).sum(axis=1)
        fall, daily = self._average @ bend, daily.copy()
        daily[:, common] -= bend - fall[day_type]

        def back(by_daily: Floats, by_fall: Floats) -> Floats:
            by_common = by_daily[:, common]
            by_bend = (by_fall + np.bincount(day_type, by_common)) @ self._average - by_common
            slope = parts / parts.sum(axis=1, keepdims=True) - self._split
            return by_daily + (by_bend[:, None] * slope) @ self._design

        return daily, fall, back


@dataclass(frozen=True)
class Image:
    """Where the transport takes its input. ``back`` takes gradients as a Point and in the logs."""

    point: Point
    log_typical: Floats
    log_jacobian: float
    back: Callable[[Point, Floats], tuple[Floats, Floats]]


class Transport:
    """The map from ``size`` standard normals and the log scales to every effect."""

    def __init__(self, means: Means, prior: Prior, mode: Mode) -> None:
        self.means, self.prior, self.mode = means, prior, mode
        layout, point = means.layout, mode.point
        self.mix = mix_of(means.parts(layout.typical.predictors(point.typical)))[layout.group]
        self._typical = _Typical(means, prior, mode)
        self._cells = _Cells(prior, mode) if layout.switches.errors else None
        rows = [np.flatnonzero(layout.day_type == index) for index in range(len(layout.types))]
        self._days = [
            _Days(mode, prior, days, weights[days])
            for days, weights in zip(rows, means.day_weights, strict=True)
        ]
        self._totals = _Totals(means, mode, self.mix)
        cells = point.cell.size if self._cells else 0
        self._first_cell, self._first_day = point.typical.size, point.typical.size + cells
        self.size = self._first_day + point.daily.size

    def __call__(self, normal: Floats, log_scales: Floats) -> Image:
        centre, cells = self.mode.point, slice(self._first_cell, self._first_day)
        ratios = np.exp(2 * (centre.log_scales - log_scales))
        typical, log_typical, jacobian, typical_back = self._typical(normal[: cells.start], ratios)
        cell, daily, day_backs = centre.cell, np.empty_like(centre.daily), []
        if self._cells:
            change = log_typical - self._typical.at_mode
            cell, more, cell_back = self._cells(normal[cells], ratios, change)
            jacobian += more
        for days in self._days:
            daily[days.rows], more, day_back = days(
                normal[cells.stop :].reshape(daily.shape)[days.rows], ratios
            )
            jacobian += more
            day_backs.append(day_back)
        layout, (daily, fall, totals_back) = self.means.layout, self._totals(daily)
        typical[layout.typical.columns["level"]] -= fall
        log_typical = log_typical - fall[layout.group_type, None, None]

        def back(gradient: Point, by_log: Floats) -> tuple[Floats, Floats]:
            by_normal, by_ratio = np.empty(self.size), np.zeros(len(ratios))
            by_day = by_normal[cells.stop :].reshape(daily.shape)
            by_level = gradient.typical[layout.typical.columns["level"]]
            by_level = by_level + np.bincount(layout.group_type, by_log.sum(axis=(1, 2)))
            by_daily = totals_back(gradient.daily, -by_level)
            for days, day_back in zip(self._days, day_backs, strict=True):
                by_day[days.rows], part = day_back(by_daily[days.rows])
                by_ratio += part
            if self._cells:
                by_normal[cells], part, by_change = cell_back(gradient.cell)
                by_ratio, by_log = by_ratio + part, by_log + by_change
            by_normal[: cells.start], part = typical_back(gradient.typical, by_log)
            return by_normal, gradient.log_scales - 2 * ratios * (by_ratio + part)

        return Image(Point(typical, cell, daily, log_scales), log_typical, jacobian, back)
