"""Coordinates in which the posterior is close to a standard normal.

Standard normal draws pushed through this map are the fast approximation. NUTS samples the exact
posterior in the same coordinates, where it takes few steps. Three things make the map good:

- effects are whitened by the curvature at the mode;
- each direction stretches with the scales as far as the prior, not the data, holds it, which
  removes the funnels of a hierarchical model;
- cell errors take up whatever a change in the typical day would add to the counts, which
  straightens the thin, curved ridge that many days of counts leave.
"""

from typing import Any

import numpy as np
from scipy.linalg import eigh, solve

from bayesmob.dataset import Floats
from bayesmob.inference.hierarchical.means import Means, mix_of
from bayesmob.inference.hierarchical.mode import Mode
from bayesmob.inference.hierarchical.prior import Prior
from bayesmob.inference.hierarchical.terms import Point


class _Stretch:
    """A Gaussian whose precision is linear in the ratios (sd at the mode / sd)² of the scales.

    ``pieces`` (scale, n, n) is the part of ``precision`` due to each scale, and ``pulls``
    (scale, ..., n) its pull towards zero. Both are kept in a basis that nearly diagonalises them.
    """

    def __init__(self, precision: Floats, pieces: list[Floats], pulls: Floats) -> None:
        apart = np.linspace(1, 3, len(pieces))
        blend = sum((c * piece for c, piece in zip(apart, pieces, strict=True)), 0 * precision)
        self.basis = eigh(blend, precision)[1]
        loads = [((piece @ self.basis) * self.basis).sum(axis=0) for piece in pieces]
        self._loads = np.reshape(loads, (len(pieces), len(precision))).T
        self._pulls = np.moveaxis(pulls @ self.basis, 0, -1)

    def __call__(self, normal: Any, ratios: Any, xp: Any) -> tuple[Any, Any]:
        """The offset from the mode, and the log of the stretch of one copy."""
        precision = 1 + (self._loads * (ratios - 1)).sum(axis=-1)
        drift = (self._pulls * (ratios - 1)).sum(axis=-1) / precision
        offset = xp.dot(normal / xp.sqrt(precision) - drift, self.basis.T)
        return offset, -xp.log(precision).sum() / 2


class _Days:
    """The days of one type, each with its own curvature, and with a weighted sum of zero."""

    def __init__(self, mode: Mode, prior: Prior, rows: np.ndarray, weights: Floats) -> None:
        self.rows, self._mode = rows, mode.point.daily[rows]
        precision = np.exp(-2 * prior.daily_log_sd(mode.point.log_scales))
        information = mode.daily_information[rows] + np.diag(precision)
        owned = prior.daily_members.T * precision
        self._stretch = _Stretch(
            np.tensordot(weights**2, information, axes=1),
            [np.diag(row) for row in owned],
            owned[:, None] * self._mode,
        )
        basis = self._stretch.basis
        values, vectors = np.linalg.eigh(basis.T @ information @ basis)
        self._roots = vectors / np.sqrt(values)[:, None] @ vectors.transpose(0, 2, 1)
        gram = np.tensordot(weights**2, self._roots @ self._roots, axes=1)
        values, vectors = np.linalg.eigh(gram)
        self._whiten = vectors / np.sqrt(values)
        self._weights = weights
        self._undo = (
            weights[:, None, None] * self._roots @ self._roots @ solve(gram, np.eye(len(gram)))
        )

    def __call__(self, normal: Any, ratios: Any, xp: Any) -> tuple[Any, Any]:
        """Effects (day, effect), and the log density that the change of variables adds.

        The sum that is removed has no effect on the model, and is given a normal density.
        """
        free = (self._roots * normal[:, None, :]).sum(axis=2)
        total = xp.dot(self._weights, free)
        offset, stretch = self._stretch(free - (self._undo * total).sum(axis=2), ratios, xp)
        spare = -(xp.dot(total, self._whiten) ** 2).sum() / 2
        return self._mode + offset, (len(self.rows) - 1) * stretch + spare


class Transport:
    """The map from ``size`` standard normals and the log scales to every effect."""

    def __init__(self, means: Means, prior: Prior, mode: Mode) -> None:
        self.means, self.prior, self.mode = means, prior, mode
        layout, point, system = means.layout, mode.point, mode.system
        typical = layout.typical.predictors(point.typical)
        parts = means.parts(typical)
        self.mix = mix_of(parts)[layout.group]
        self._log_typical = means.log_typical(typical, parts)

        precision = np.exp(-2 * prior.typical_log_sd(point.log_scales))
        owned = prior.typical_members.T * precision
        pieces, pulls = [np.diag(row) for row in owned], owned * point.typical
        self._cells = point.cell.size if layout.switches.errors else 0
        if self._cells:
            index, variance = prior.names.index("cell_sd"), prior.cell_variance(point.log_scales)
            self._evidence = system.to_axes(point.cell) * (system.cell_weight + 1 / variance)
            pieces[index] = mode.through_cells
            pulls[index] = -system.pull(
                self._evidence * variance / (1 + variance * system.cell_weight) ** 2
            )
        self._typical = _Stretch(mode.information + np.diag(precision), pieces, pulls)
        rows = [np.flatnonzero(layout.day_type == index) for index in range(len(layout.types))]
        self._days = [
            _Days(mode, prior, days, weights[days])
            for days, weights in zip(rows, means.day_weights, strict=True)
        ]
        self._day_order = np.argsort(np.concatenate(rows))
        self.size = point.typical.size + self._cells + point.daily.size

    def __call__(self, normal: Any, log_scales: Any, xp: Any = np) -> tuple[Point, Any, Any]:
        """The point, its log typical counts, and the log Jacobian up to a constant."""
        means, centre, system = self.means, self.mode.point, self.mode.system
        ratios = xp.exp(2 * (centre.log_scales - log_scales))
        start = centre.typical.size
        offset, jacobian = self._typical(normal[:start], ratios, xp)
        effects = centre.typical + offset
        typical = means.layout.typical.predictors(effects, xp)
        log_typical = means.log_typical(typical, means.parts(typical, xp), xp)

        cell = centre.cell
        if self._cells:
            precision = system.cell_weight + 1 / self.prior.cell_variance(log_scales, xp)
            evidence = self._evidence - system.pressure(log_typical - self._log_typical, xp)
            own = normal[start : start + self._cells].reshape(self._evidence.shape)
            cell = system.from_axes(evidence / precision + own / xp.sqrt(precision))
            jacobian -= xp.log(precision).sum() / 2

        normal = normal[start + self._cells :].reshape(centre.daily.shape)
        rows, stretches = zip(
            *(days(normal[days.rows], ratios, xp) for days in self._days), strict=True
        )
        daily = xp.concatenate(rows)[self._day_order]
        return Point(effects, cell, daily, log_scales), log_typical, jacobian + sum(stretches)

    def log_density(self, normal: Any, log_scales: Any, xp: Any = np) -> Any:
        """The exact log posterior in these coordinates, less the prior of the scales."""
        means, prior = self.means, self.prior
        point, log_typical, jacobian = self(normal, log_scales, xp)
        factor = means.day_factor(means.layout.daily.predictors(point.daily, xp), self.mix, xp)
        mean = means.mean(log_typical, point.cell, factor, xp)
        likelihood = means.log_likelihood(mean, prior.shape(log_scales, xp), xp)
        return likelihood + prior.log_density(point, xp) + jacobian
