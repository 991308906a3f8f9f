"""The error of the sizes as the residuals show it, with no model of the noise.

Leaving a cluster of cells out moves the estimate by about (I − I_j)⁻¹ s_j, where s_j is the
cluster's score and I_j its information. The spread of these moves allows any pattern of error
within a cluster. Clusters are sites and, where counters err together, time steps as well.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse, stats

from bayesmob.dataset import Floats
from bayesmob.inference.uncertainty import FittedDays, Uncertainty, fitted_days

_SOLE_WITNESS = 0.98
_SPARE_CLUSTERS = 3
_FALSE_ALARMS = 0.01


def residual_errors(data: xr.Dataset, sizes: Floats) -> Uncertainty:
    """The jackknife covariance or, with too few sites, Fisher's times the dispersion."""
    labels = data["site" if "site" in data.coords else "counter"].values
    site = pd.factorize(labels, use_na_sentinel=False)[0]
    sites = sparse.csr_array((np.ones(site.size), (site, np.arange(site.size))))
    covariance = np.empty((*sizes.shape, sizes.shape[1]))
    freedom, shape_known = np.empty(len(sizes)), np.ones(len(sizes), dtype=bool)
    for rows, days in fitted_days(data, sizes):
        statistic, spare = days.pearson()
        dispersion = np.where(spare >= 1, statistic / spare.clip(1), 1.0).clip(1)
        middle = dispersion[:, None, None] * np.eye(sizes.shape[1])
        freedom[rows] = spare.clip(1)
        used = (days.observed & (days.mean > 0)).reshape(len(rows), -1, site.size)
        reporting = (used.any(axis=1) @ sites.T > 0).sum(axis=1)
        enough = reporting >= days.known.sum(axis=1) + _SPARE_CLUSTERS
        for day in np.flatnonzero(enough).tolist():
            middle[day] = _one_day(days, day, sites, dispersion[day])
        freedom[rows[enough]], shape_known[rows[enough]] = reporting[enough] - 1, False
        covariance[rows] = days.sandwich(middle)
    return Uncertainty(covariance, freedom, shape_known, np.empty(0))


def _one_day(days: FittedDays, day: int, sites: sparse.csr_array, dispersion: float) -> Floats:
    """One day's covariance, in coordinates where its information is the identity."""
    counters = sites.shape[1]
    scale = np.sqrt(days.weights[day])
    design = (days.attendance * scale).T @ days.root[day]
    design = design.reshape(-1, counters, design.shape[1])
    residual = (days.residual[day] * scale).reshape(-1, counters)
    middle = _jackknife(design.swapaxes(0, 1), residual.T, sites, dispersion)
    if _err_together(residual * (days.mean[day] >= 1).reshape(residual.shape)):
        middle += _jackknife(design, residual, sparse.eye_array(len(design)), dispersion)
    return middle


def _err_together(residual: Floats) -> bool:
    """Whether residuals (step, counter) add up within steps more than independent ones would."""
    squares = (residual**2).sum(axis=1)
    busy = squares > 0
    statistic = (residual.sum(axis=1)[busy] ** 2 / squares[busy]).sum()
    return bool(busy.any() and statistic > stats.chi2.isf(_FALSE_ALARMS, busy.sum()))


def _jackknife(
    design: Floats, residual: Floats, clusters: sparse.sparray, dispersion: float
) -> Floats:
    """``design`` is (unit, cell, journey), ``residual`` (unit, cell), ``clusters`` sums units."""
    journeys = design.shape[2]
    score = clusters @ np.einsum("uck,uc->uk", design, residual)
    leverage = clusters @ (design.mT @ design).reshape(len(design), -1)
    leverage = leverage.reshape(-1, journeys, journeys)
    # No residual can show the error in what one cluster alone sees, or none; there the
    # dispersion stands in.
    identity = np.eye(journeys)
    unchecked = identity - leverage.sum(axis=0)
    weight = np.trace(leverage, axis1=1, axis2=2)
    for cluster in np.flatnonzero(weight > _SOLE_WITNESS):
        values, vectors = np.linalg.eigh(leverage[cluster])
        sole = values > _SOLE_WITNESS
        alone = (vectors[:, sole] * values[sole]) @ vectors[:, sole].T
        leverage[cluster] -= alone
        unchecked += alone
    moves = np.linalg.solve(identity - leverage[weight > 0], score[weight > 0, :, None])[..., 0]
    moves -= moves.mean(axis=0)
    spread = (len(moves) - 1) / len(moves) * moves.T @ moves
    return spread + dispersion * (unchecked @ unchecked.T + 1e-9 * identity)
