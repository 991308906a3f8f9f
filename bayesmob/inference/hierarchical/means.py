"""The expected counts, written once for NumPy and PyTensor (``xp``).

For day d of type t, journey k, step i and counter j:

    typical[t, i, j] = gain[j] · exp(profile[t, i] + error[t, i, j]) · Σ_k size[t, k] · a'[k, i, j]
    mean[d, i, j] = typical[t, i, j] · exp(hour[d, i]) · Σ_k mix[k, i, j] · exp(deviation[d, k])

a' is attendance after shifting and widening. ``mix`` is each journey's share of the cell on the
fitted typical day, and is held fixed. So the typical day is learned from the average counts
alone, and day-to-day wiggles, which more days would make ever more persuasive, cannot bend it.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from bayesmob.dataset import Floats
from bayesmob.inference.hierarchical.layout import Layout
from bayesmob.inference.hierarchical.terms import Point
from bayesmob.inference.hierarchical.timing import TINY, Movable

_USUAL_BACKGROUND = 1e-3
_FLOOR = 1e-7


class Attendance:
    """The attendance (group, journey, step, place) of counters or other places, as fitted."""

    def __init__(self, layout: Layout, values: Floats, group_type: np.ndarray) -> None:
        self.values, self.group_type = values, group_type
        self.even = values.mean(axis=2, keepdims=True)
        if layout.switches.schedules:
            self.movable = Movable(values, layout.clock)
            member = np.eye(len(layout.types))[:, layout.group_type]
            profile = np.einsum("tg,gkij->tki", member, layout.attendance)
            self.lever = layout.clock.lever(profile)[group_type]

    def hours(self, typical: dict[str, Any]) -> Any:
        """How much later each step's passages are than assumed: (group, journey, step)."""
        return typical["shift"][:, None] + typical["widen"][:, None] * self.lever

    def background(self, typical: dict[str, Any], xp: Any = np) -> Any:
        """Passages at any hour, for those that the schedules rule out but counters record."""
        if "background" not in typical:
            return _FLOOR * self.even
        return (_FLOOR + _USUAL_BACKGROUND * xp.exp(typical["background"][0])) * self.even

    def fitted(self, typical: dict[str, Any], xp: Any = np) -> Any:
        moved = self.movable.moved(self.hours(typical), xp) if "shift" in typical else self.values
        return moved + self.background(typical, xp)


class Means:
    """Expected counts and sizes as functions of the predictors."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.attendance = Attendance(layout, layout.attendance, layout.group_type)
        self.centre = layout.prior_centre()
        self.day_weights = layout.day_weights()
        self._groups_of_type = np.eye(len(layout.types))[:, layout.group_type]
        days = np.arange(len(layout.group))
        self._days_of_group = sparse.csr_array((np.ones(len(days)), (layout.group, days)))
        self.counted = layout.seen.astype(float)
        self.values, self.times = np.unique(layout.counts[layout.seen], return_counts=True)

    def gained(self, typical: dict[str, Any], xp: Any = np) -> Any:
        """size · gain: (group, journey, 1, counter or 1)."""
        sizes = xp.exp(typical["size"] + self.centre)[self.layout.group_type][:, :, None, None]
        return sizes * xp.exp(typical["gain"]) if "gain" in typical else sizes

    def errors(self, cell: Any, xp: Any = np) -> Any:
        """Each counter's persistent log errors, from its effects: (type, step, counter)."""
        if not self.layout.switches.errors:
            return cell
        shape = (len(self.layout.types), *self.layout.counts.shape[1:])
        return xp.dot(self.layout.cell_factor, cell.reshape((-1, shape[-1]))).reshape(shape)

    def parts(self, typical: dict[str, Any], xp: Any = np) -> Any:
        """Typical passages by journey, before errors: (group, journey, step, counter)."""
        return self.gained(typical, xp) * self.attendance.fitted(typical, xp) + TINY

    def log_typical(self, typical: dict[str, Any], parts: Any, xp: Any = np) -> Any:
        """The log of the typical counts before cell errors: (group, step, counter)."""
        total = xp.log(parts.sum(axis=1))
        if "profile" not in typical:
            return total
        return total + typical["profile"][self.layout.group_type][:, :, None]

    def day_factor(self, daily: dict[str, Any], mix: Floats, xp: Any = np) -> Any:
        """Each day's counts over the typical day's. ``mix`` is (day, journey, step, counter)."""
        ratio = xp.exp(daily["size"])
        if xp is np:
            factor = np.einsum("dk,dkij->dij", ratio, mix)
        else:
            factor = (ratio[:, :, None, None] * mix).sum(axis=1)
        return factor * xp.exp(daily["hour"])[:, :, None] if "hour" in daily else factor

    def mean(self, log_typical: Any, cell: Any, day_factor: Any, xp: Any = np) -> Any:
        """The expected counts (day, step, counter), given cell effects (type, step, counter)."""
        return (
            xp.exp(log_typical + self.errors(cell, xp)[self.layout.group_type])[self.layout.group]
            * day_factor
        )

    def expected(self, point: Point, mix: Floats, xp: Any = np) -> Any:
        """The expected counts at ``point``: (day, step, counter)."""
        typical = self.layout.typical.predictors(point.typical, xp)
        factor = self.day_factor(self.layout.daily.predictors(point.daily, xp), mix, xp)
        return self.mean(
            self.log_typical(typical, self.parts(typical, xp), xp), point.cell, factor, xp
        )

    def log_likelihood(
        self, mean: Floats, shape: float | None, swell: Floats | None = None
    ) -> float:
        """Negative binomial with variance μ + μ²/shape, or Poisson for None, up to a constant.

        ``swell`` is log(1 + μ/shape), if known. Log-gamma is the slow part, so it is taken once
        for each distinct count.
        """
        counts = self.layout.counts
        if shape is None:
            return float(np.vdot(counts, np.log(mean)) - np.vdot(self.counted, mean))
        swell = np.log1p(mean / shape) if swell is None else swell
        rising = gammaln(self.values + shape) - gammaln(shape) - self.values * np.log(shape)
        cells = np.vdot(counts, np.log(mean) - swell) - shape * np.vdot(self.counted, swell)
        return float(cells + self.times @ rising)

    def rescaling(
        self, typical: dict[str, Any], cell: Any, daily: dict[str, Any], xp: Any = np
    ) -> Any:
        """The passages that errors add to each journey, as a ratio: (day, journey).

        Sizes are multiplied by it, so that errors only move passages between cells and the sizes
        always account for the counts. Tied journeys share one ratio.
        """
        layout, parts = self.layout, self.parts(typical, xp)
        error = (
            xp.exp(typical["profile"][:, :, None] + self.errors(cell, xp))[layout.group_type]
            * layout.observed
        )
        with_errors = (parts * error[:, None]).sum(axis=3)[layout.group]
        if "hour" in daily:
            with_errors = with_errors * xp.exp(daily["hour"])[:, None, :]
        without = (parts * layout.observed).sum(axis=(2, 3))[layout.group]
        ratio, together = xp.exp(daily["size"]), layout.tied @ layout.tied.T
        return xp.dot(ratio * with_errors.sum(axis=2), together) / xp.dot(ratio * without, together)

    def raw_sizes(self, typical: dict[str, Any], daily: dict[str, Any], xp: Any = np) -> Any:
        """Sizes (day, journey) before :meth:`rescaling`."""
        return xp.exp((typical["size"] + self.centre)[self.layout.day_type] + daily["size"])

    def sum_by_group(self, values: Floats) -> Floats:
        """Sum (day, ...) into (group, ...)."""
        return (self._days_of_group @ values.reshape(len(values), -1)).reshape(
            -1, *values.shape[1:]
        )

    def sum_by_type(self, values: Floats) -> Floats:
        """Sum (group, ...) into (type, ...)."""
        return (self._groups_of_type @ values.reshape(len(values), -1)).reshape(
            -1, *values.shape[1:]
        )


def mix_of(parts: Floats) -> Floats:
    """Each journey's share of each cell."""
    return parts / parts.sum(axis=1, keepdims=True)
