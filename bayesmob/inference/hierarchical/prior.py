"""The prior of the effects given the scales, and log-normal priors for the scales."""

from collections.abc import Mapping
from typing import Any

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
        self._typical_fixed = layout.typical.fixed_log_sd()
        self._daily_fixed = layout.daily.fixed_log_sd()

    def typical_log_sd(self, log_scales: Any) -> Any:
        return self._typical_fixed + (self.typical_members * log_scales).sum(axis=1)

    def daily_log_sd(self, log_scales: Any) -> Any:
        return self._daily_fixed + (self.daily_members * log_scales).sum(axis=1)

    def cell_variance(self, log_scales: Any, xp: Any = np) -> Any:
        """The prior variance of a cell error, which is 0 when errors are off."""
        if "cell_sd" not in self.names:
            return 0.0
        return xp.exp(2 * log_scales[self.names.index("cell_sd")])

    def shape(self, log_scales: Any, xp: Any = np) -> Any:
        """The negative binomial's shape 1 / noise_sd², or None for Poisson counts."""
        if "noise_sd" not in self.names:
            return None
        return xp.exp(-2 * log_scales[self.names.index("noise_sd")])

    def log_density(self, point: Point, xp: Any = np) -> Any:
        """The log density of the effects given the scales, up to a constant.

        The days of a type sum to zero, so one day of each type is not free.
        """
        layout = self.layout
        typical, daily = self.typical_log_sd(point.log_scales), self.daily_log_sd(point.log_scales)
        squares = ((point.typical * xp.exp(-typical)) ** 2).sum()
        squares += ((point.daily * xp.exp(-daily)) ** 2).sum()
        volume = typical.sum() + (len(layout.group) - len(layout.types)) * daily.sum()
        if "cell_sd" in self.names:
            variance = self.cell_variance(point.log_scales, xp)
            squares += (point.cell**2).sum() / variance
            volume += len(layout.types) * layout.counts[0].size * xp.log(variance) / 2
        return -squares / 2 - volume

    def draw(self, day_weights: Floats, rng: np.random.Generator) -> Point:
        """One draw of every unknown."""
        layout, log_scales = self.layout, rng.normal(self.mean, self.sd)
        size = (len(layout.group), layout.daily.size)
        daily = rng.normal(0, np.exp(self.daily_log_sd(log_scales)), size)
        cells = (len(layout.types), *layout.counts.shape[1:])
        return Point(
            rng.normal(0, np.exp(self.typical_log_sd(log_scales))),
            rng.normal(0, np.sqrt(self.cell_variance(log_scales)), cells),
            daily - day_weights.T @ (day_weights @ daily),
            log_scales,
        )
