"""The prior of the effects given the scales, and log-normal priors for the scales."""

from collections.abc import Mapping

import numpy as np

from bayesmob.dataset import Floats
from bayesmob.inference.hierarchical.layout import Layout
from bayesmob.inference.hierarchical.terms import LOG_SCALE_SD, SCALES, Point


class Prior:
    """``log_normals`` replaces the mean and the standard deviation of some log scales."""

    def __init__(
        self, layout: Layout, log_normals: Mapping[str, tuple[float, float]] | None = None
    ) -> None:
        self.layout, self.names = layout, layout.scales
        usual = {name: (np.log(SCALES[name]), LOG_SCALE_SD) for name in self.names}
        self.mean, self.sd = np.reshape(list((usual | dict(log_normals or {})).values()), (-1, 2)).T
        self.typical_members = layout.typical.membership(self.names)
        self.daily_members = layout.daily.membership(self.names)
        self._free_days = len(layout.group) - len(layout.types)
        self._typical_fixed = layout.typical.fixed_log_sd()
        self._daily_fixed = layout.daily.fixed_log_sd()

    def typical_log_sd(self, log_scales: Floats) -> Floats:
        return self._typical_fixed + self.typical_members @ log_scales

    def daily_log_sd(self, log_scales: Floats) -> Floats:
        return self._daily_fixed + self.daily_members @ log_scales

    def cell_variance(self, log_scales: Floats) -> float:
        """The prior variance of a cell effect, which is 0 when errors are off."""
        if "cell_sd" not in self.names:
            return 0.0
        return np.exp(2 * log_scales[self.names.index("cell_sd")])

    def shape(self, log_scales: Floats) -> float | None:
        """The negative binomial's shape 1 / noise_sd², or None for Poisson counts."""
        if "noise_sd" not in self.names:
            return None
        return np.exp(-2 * log_scales[self.names.index("noise_sd")])

    def log_density(self, point: Point) -> float:
        """The log density of the effects given the scales, up to a constant.

        The days of a type sum to zero, so one day of each type is not free.
        """
        typical, daily = self.typical_log_sd(point.log_scales), self.daily_log_sd(point.log_scales)
        squares = (
            point.typical**2 @ np.exp(-2 * typical) + (point.daily**2 @ np.exp(-2 * daily)).sum()
        )
        volume = typical.sum() + self._free_days * daily.sum()
        if variance := self.cell_variance(point.log_scales):
            squares += np.vdot(point.cell, point.cell) / variance
            volume += point.cell.size * np.log(variance) / 2
        return -squares / 2 - volume

    def gradient(self, point: Point) -> Point:
        """The gradient of :meth:`log_density` in every unknown."""
        typical = -point.typical * np.exp(-2 * self.typical_log_sd(point.log_scales))
        daily = -point.daily * np.exp(-2 * self.daily_log_sd(point.log_scales))
        scales = (-typical * point.typical - 1) @ self.typical_members
        scales += (-(daily * point.daily).sum(axis=0) - self._free_days) @ self.daily_members
        cell = point.cell
        if variance := self.cell_variance(point.log_scales):
            cell = -point.cell / variance
            scales[self.names.index("cell_sd")] -= np.vdot(cell, point.cell) + cell.size
        return Point(typical, cell, daily, scales)

    def draw(self, day_weights: Floats, rng: np.random.Generator) -> Point:
        """One draw of every unknown."""
        layout, log_scales = self.layout, rng.normal(self.mean, self.sd, self.mean.shape)
        size = (len(layout.group), layout.daily.size)
        daily = rng.normal(0, np.exp(self.daily_log_sd(log_scales)), size)
        cells = (len(layout.types), *layout.counts.shape[1:])
        return Point(
            rng.normal(0, np.exp(self.typical_log_sd(log_scales))),
            rng.normal(0, np.sqrt(self.cell_variance(log_scales)), cells),
            daily - day_weights.T @ (day_weights @ daily),
            log_scales,
        )
