"""Correcting sizes by what labelled days show of their spread and of the counts' error.

Real trips do not follow their attendance independently: people ride in groups, one trip passes
several counters, and on holidays commuters ride like visitors. So each labelled day is fitted as
if it were unlabelled, and its true sizes are regressed on these apparent sizes. The regression's
posterior predictive distribution then turns other days' apparent sizes into sizes.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import stats

from bayesmob.dataset import Floats
from bayesmob.inference.hierarchical.layout import Layout
from bayesmob.inference.hierarchical.means import Means
from bayesmob.inference.hierarchical.mode import find_mode
from bayesmob.inference.hierarchical.prior import Prior

_MOST_DAYS = 400
# The regression is pulled towards "no correction" as if by one day on which the apparent sizes
# were right though this far from usual.
_PSEUDO_SPREAD = 0.3
_PSEUDO_CURVATURE = 0.02
_RANGE_MARGIN = 0.5
# The passages left in a cell that only the day taken out had filled.
_LEAST_PART = 0.3


def corrected_sizes(layout: Layout, apparent: Floats, rng: np.random.Generator) -> Floats:
    """Draws of the sizes from draws (sample, day, journey) of the apparent sizes."""
    sizes = np.empty_like(apparent)
    for source in np.unique(layout.source):
        days = layout.source[layout.group] == source
        regression = Regression(*_labelled_pairs(layout, int(source)))
        own = _beyond_labelled(layout, days)
        centre = np.median(apparent[:, days], axis=0)
        sizes[:, days] = regression.draw(centre + own * (apparent[:, days] - centre), rng)
    return sizes


class Regression:
    """true − apparent = b₀ + B · apparent + C · √apparent + error, with variance ∝ the total.

    The roots let the error bend on unusually quiet days. The prior is conjugate, so that draws
    allow for the uncertainty of the coefficients and of the error's covariance. A day far
    outside the labelled days' range is not pulled towards them: it only gets their error.
    """

    def __init__(self, apparent: Floats, true: Floats) -> None:
        self._usual = apparent.mean(axis=0)
        features, spread = self._features(apparent)
        features, errors = features / spread, (true - apparent) / spread
        pseudo = np.r_[0, np.repeat([_PSEUDO_SPREAD, _PSEUDO_CURVATURE], len(self._usual))]
        self._covariance = np.linalg.inv(features.T @ features + np.diag(pseudo**2))
        self._coefficients = self._covariance @ features.T @ errors
        residuals = errors - features @ self._coefficients
        self._scatter = residuals.T @ residuals + 1e-6 * np.eye(len(self._usual))
        self._plain_root = np.linalg.cholesky(
            errors.T @ errors / len(true) + 1e-6 * np.eye(len(self._usual))
        ).T
        margin = _RANGE_MARGIN * np.ptp(apparent, axis=0)
        self._range = apparent.min(axis=0) - margin, apparent.max(axis=0) + margin
        self._freedom = len(true) - np.trace(self._covariance @ features.T @ features)

    def draw(self, apparent: Floats, rng: np.random.Generator) -> Floats:
        """One draw of the true sizes for each sample of ``apparent`` (sample, day, journey)."""
        samples, _, journeys = apparent.shape
        covariances = stats.invwishart(self._freedom, self._scatter).rvs(samples, random_state=rng)
        roots = np.linalg.cholesky(covariances.reshape(samples, journeys, journeys)).mT
        wobble = rng.standard_normal((samples, *self._coefficients.shape)) @ roots
        coefficients = self._coefficients + np.linalg.cholesky(self._covariance) @ wobble
        features, spread = self._features(apparent)
        normal = spread * rng.standard_normal(apparent.shape)
        centre = np.median(apparent, axis=0)
        familiar = ((self._range[0] <= centre) & (centre <= self._range[1])).all(axis=1)
        errors = np.where(
            familiar[:, None], features @ coefficients + normal @ roots, normal @ self._plain_root
        )
        return (apparent + errors).clip(0)

    def _features(self, apparent: Floats) -> tuple[Floats, Floats]:
        total, ratio = (
            apparent.sum(axis=-1, keepdims=True) / self._usual.sum(),
            apparent / self._usual,
        )
        bend = np.sqrt(ratio) - (1 + ratio) / 2
        return np.concatenate([np.ones_like(total), ratio - 1, bend], axis=-1), np.sqrt(total)


def _beyond_labelled(layout: Layout, days: np.ndarray) -> Floats:
    """How much of a day's own uncertainty the error on labelled days does not already include."""
    switches = layout.switches
    if switches.gains or switches.errors or switches.schedules:
        return np.ones((days.sum(), 1))
    attendance = layout.attendance[layout.group[days]]
    unseen = (attendance * ~layout.seen[days, None]).sum(axis=(2, 3))
    return np.sqrt(unseen / attendance.sum(axis=(2, 3)).clip(1e-300))


def _labelled_pairs(layout: Layout, source: int) -> tuple[Floats, Floats]:
    """Apparent and true sizes of the labelled days behind one of the Dataset's attendances."""
    data = layout.data
    usable = data["labelled_sizes"].notnull().all("journey")
    usable &= (data["labelled_counts"] > 0).any(["journey", "step", "counter"])
    if "day_type" in data["attendance"].dims:
        data = data.isel(day_type=source)
        usable &= data["type_of_labelled_day"].values == data["day_type"].values
    rows = np.flatnonzero(usable)
    kept = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_DAYS).round().astype(int))]
    true = data["labelled_sizes"].values[kept].astype(float)
    hidden = data["labelled_counts"].values[kept].astype(float)
    attendance = _without_each_day(data["attendance"].values, hidden, true, len(rows))
    days = xr.Dataset(
        {
            "counts": (("day", "step", "counter"), hidden.sum(axis=1)),
            "attendance": (("day", "journey", "step", "counter"), attendance),
            "labelled_sizes": (("labelled_day", "journey"), true),
        },
        {
            name: data[name].variable
            for name in ("journey", "purpose", "leg")
            if name in data.coords
        },
    )
    plain = Layout(days, replace(layout.switches, gains=False, schedules=False, errors=False))
    means = Means(plain)
    point = find_mode(means, Prior(plain)).point
    typical, daily = plain.typical.predictors(point.typical), plain.daily.predictors(point.daily)
    return means.raw_sizes(typical, daily), true


def _without_each_day(attendance: Floats, hidden: Floats, true: Floats, days: int) -> Floats:
    """The mean of ratios with each day taken out, so that no day is judged by its own trips."""
    own = hidden / np.where(true > 0, true, np.nan)[:, :, None, None]
    without = attendance + np.nan_to_num(attendance - own) / (days - 1)
    least = _LEAST_PART / true.sum(axis=0).clip(1)[:, None, None]
    return np.maximum(without, np.minimum(attendance, least))
