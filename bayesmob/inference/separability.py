"""Which purposes the counts cannot tell apart, judged from the covariance of the sizes."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmob.dataset import purposes
from bayesmob.inference.fit import Fit

# Two purposes are confused when an error in one is mostly made up by the other, and that error
# is large enough to matter.
_CORRELATION = -0.7
_MARGIN = 0.05
# Where many purposes trade among themselves, no one pair is closely tied, yet none is known.
_WIDE_MARGIN = 0.25


def purpose_pairs(fit: Fit, kind: str | None = None) -> pd.DataFrame:
    """One row for each pair of purposes, type of day and, in a per-counter fit, counter.

    ``correlation`` is that of the two purposes' errors on the mean day. ``margin`` is the
    share of all trips that could move between them: the smaller of their 95% half-widths, and
    no more than the two hold together. ``confused`` is true when the correlation is below -0.7
    and the margin above 0.05, or below 0 and the margin above 0.25.
    """
    typical = fit.typical_day(kind)
    names = pd.unique(of_journey := purposes(fit.data))
    member = (names[:, None] == of_journey).astype(float)
    places = typical["mean"].sum("journey").reset_coords(drop=True)
    by_journey = typical["covariance"].transpose(*places.dims, "journey", "other").fillna(0.0)
    covariance = member @ by_journey.values @ member.T
    error = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1).clip(1e-300))
    first, second = np.triu_indices(names.size, 1)
    dims = (*places.dims, "pair")
    total = places.where(places > 0).values[..., None]
    size = typical["mean"].transpose(*places.dims, "journey").fillna(0.0).values @ member.T
    movable = np.minimum(
        1.96 * np.minimum(error[..., first], error[..., second]),
        size[..., first] + size[..., second],
    )
    pairs = xr.Dataset(
        {
            "purpose": ("pair", names[first]),
            "other": ("pair", names[second]),
            "correlation": (
                dims,
                covariance[..., first, second] / error[..., first] / error[..., second],
            ),
            "margin": (dims, movable / total),
        },
        coords=places.coords,
    )
    table = pairs.to_dataframe(dim_order=list(dims)).reset_index().drop(columns="pair")
    table = table.dropna(subset="margin").reset_index(drop=True)
    traded = (table["correlation"] < _CORRELATION) & (table["margin"] > _MARGIN)
    loose = (table["correlation"] < 0) & (table["margin"] > _WIDE_MARGIN)
    return table.assign(confused=traded | loose)


def describe_confusion(pairs: pd.DataFrame) -> str:
    """Say in words which of the :func:`purpose_pairs` are confused, and where."""
    counters = pairs["counter"].nunique() if "counter" in pairs else 1
    clauses = []
    for (purpose, other), rows in pairs[pairs["confused"]].groupby(
        ["purpose", "other"], sort=False
    ):
        where = []
        for day_type, found in rows.groupby("day_type", sort=False):
            days = "" if day_type == "all" else f" on {day_type} days"
            where.append(days + (f" at {len(found)} of {counters} counters" * (counters > 1)))
        clauses.append(f"{purpose} from {other}{' and'.join(where)}")
    if not clauses:
        return "No two purposes are confused with each other, given the schedules."
    return (
        f"The counts cannot tell {'; nor '.join(clauses)}. The sum of such a pair is known "
        "better than either part."
    )
