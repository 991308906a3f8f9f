"""The covariance of the maximum-likelihood sizes, under three accounts of the noise.

``fisher`` is the paper's: independent Poisson counts. ``trips`` lets one traveller pass
several counters. ``empirical`` takes the error from the data, in jackknife.py or labelled.py.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse, stats

from bayesmob.dataset import Floats, cells, day_blocks, day_groups
from bayesmob.inference.matrices import Gram, inverse_root, with_unknown

_SMALLEST_MEAN = 1e-200
# Below this mean a cell's Pearson term is mostly noise: one passage would outweigh the rest.
_PEARSON_FLOOR = 0.5


@dataclass(frozen=True)
class Uncertainty:
    """Covariances (day, journey, journey), and how well each day's is known.

    ``freedom`` is the degrees of freedom behind the covariance, infinite if it is not estimated.
    ``shape_known`` says that only its scale was estimated. ``distances`` holds the squared
    Mahalanobis errors seen on labelled days, if there are any.
    """

    covariance: Floats
    freedom: Floats
    shape_known: NDArray[np.bool_]
    distances: Floats

    @classmethod
    def exact(cls, covariance: Floats) -> "Uncertainty":
        """Covariances that come from the model and not from residuals."""
        days = len(covariance)
        return cls(covariance, np.full(days, np.inf), np.ones(days, dtype=bool), np.empty(0))

    def threshold(self, level: float) -> Floats:
        """The squared radius of each day's region: chi-square, F or Hotelling's T²."""
        size = np.isfinite(np.diagonal(self.covariance, axis1=1, axis2=2)).sum(axis=1).clip(1)
        exact = np.isinf(self.freedom)
        freedom = np.where(exact, size, self.freedom)
        spare = np.where(self.shape_known, freedom, freedom - size + 1)
        estimated = size * freedom / spare * stats.f.ppf(level, size, spare)
        threshold = np.where(exact, stats.chi2.ppf(level, size), estimated)
        # Real errors have heavier tails than a normal law: cover as many of them as promised.
        rank = int(np.ceil((self.distances.size + 1) * level))
        if rank <= self.distances.size:
            threshold = np.maximum(threshold, np.sort(self.distances)[rank - 1])
        return threshold


class FittedDays:
    """Days that share an attendance, with their estimated sizes."""

    def __init__(self, counts: Floats, attendance: Floats, sizes: Floats) -> None:
        self.attendance = attendance
        self.observed = ~np.isnan(counts)
        self.known = ~np.isnan(sizes)
        self.counts = np.fmax(counts, 0.0)
        self.residual = np.where(self.observed, counts - np.nan_to_num(sizes) @ attendance, 0.0)
        # A size of 0 would claim infinite precision in the cells that only its journey reaches,
        # so the information is taken at no less than half a passage.
        exposure = self.observed @ attendance.T
        self.sizes = np.where(self.known, np.fmax(sizes, 0.5 / exposure.clip(1e-300)), 0.0)
        self.mean = self.sizes @ attendance
        self.weights = self.observed / self.mean.clip(_SMALLEST_MEAN)

    @cached_property
    def information(self) -> Floats:
        """Σ a aᵀ / μ over the observed cells."""
        return with_unknown(Gram(self.attendance, len(self.mean))(self.weights), self.known)

    @cached_property
    def root(self) -> Floats:
        """R with R Rᵀ the inverse of the information."""
        return inverse_root(self.information)

    def sandwich(self, middle: Floats | None = None) -> Floats:
        """R · middle · Rᵀ; without a middle, the Fisher covariance."""
        left = self.root if middle is None else self.root @ middle
        return with_unknown(left @ self.root.mT, self.known)

    def pearson(self) -> tuple[Floats, Floats]:
        """Each day's Pearson statistic, and the degrees of freedom that Poisson counts give it."""
        floored = self.mean.clip(_PEARSON_FLOOR)
        expected = (self.observed * self.mean / floored).sum(axis=1)
        freedom = expected - self.known.sum(axis=1)
        return (self.residual**2 / floored).sum(axis=1), freedom.clip(0)


def fitted_days(data: xr.Dataset, sizes: Floats) -> Iterator[tuple[NDArray[np.intp], FittedDays]]:
    """Walk through a Dataset in bounded pieces: the rows of some days, and their fit."""
    start = 0
    for block in day_blocks(data):
        arrays = cells(block)
        for group, days in arrays.by_group():
            rows = start + days
            yield rows, FittedDays(arrays.counts[days], arrays.attendance[group], sizes[rows])
        start += len(arrays.counts)


def for_each_day(
    data: xr.Dataset, sizes: Floats, compute: Callable[[FittedDays], Floats]
) -> Floats:
    """Gather ``compute`` over all days, in their order."""
    rows, parts = zip(
        *((rows, compute(days)) for rows, days in fitted_days(data, sizes)), strict=True
    )
    return np.concatenate(parts)[np.argsort(np.concatenate(rows))]


def fisher(data: xr.Dataset, sizes: Floats) -> Uncertainty:
    """The inverse of the Fisher information."""
    return Uncertainty.exact(for_each_day(data, sizes, FittedDays.sandwich))


def shared_trips(data: xr.Dataset, sizes: Floats) -> Uncertainty:
    """I⁻¹ B I⁻¹ with B = Σ_k N_k Cov_k(g), where g sums a/μ over the cells one trip passes.

    The covariance of g is taken over the Dataset's sample of trips. The error is that about
    the day's true number of trips, which is held fixed.
    """
    journeys = sizes.shape[1]
    steps = data["trip_steps"].values.reshape(
        -1, journeys * data.sizes["trip"], data.sizes["counter"]
    )
    shares = data["trip_weight"].variable.set_dims(dict(data["trip_steps"].isel(counter=0).sizes))
    weights = shares.values.astype(float).reshape(len(steps), journeys, -1)
    passes = [_incidence(sample, data.indexes["step"]) for sample in steps]
    sample_of_day = day_groups(data, "trip_steps")
    covariance = np.empty((*sizes.shape, journeys))
    for rows, days in fitted_days(data, sizes):
        middle = np.empty_like(days.root)
        for day, sample in enumerate(sample_of_day[rows]):
            scores = (days.attendance * days.weights[day]).T @ days.root[day]
            pull = (passes[sample] @ scores).reshape(journeys, -1, journeys)
            weighted = pull * weights[sample][..., None]
            mean = weighted.sum(axis=1)
            spread = weighted.mT @ pull - mean[:, :, None] * mean[:, None, :]
            middle[day] = np.tensordot(days.sizes[day], spread, axes=1)
        # Where the counts say nothing, no trip pulls the estimate, yet it is far from certain.
        silent = np.eye(journeys) - days.root.mT @ np.nan_to_num(days.information) @ days.root
        covariance[rows] = days.sandwich(middle + silent @ silent.mT + 1e-9 * np.eye(journeys))
    return Uncertainty.exact(covariance)


def _incidence(steps: NDArray, labels: pd.Index) -> sparse.csr_array:
    """Which cells each sampled trip passes, from the step in which it passes each counter."""
    trip, counter = np.nonzero(steps >= 0)
    step = labels.get_indexer(steps[trip, counter].astype(int))
    kept = step >= 0
    cell = step[kept] * steps.shape[1] + counter[kept]
    shape = (len(steps), labels.size * steps.shape[1])
    return sparse.csr_array((np.ones(cell.size), (trip[kept], cell)), shape=shape)
