"""One counter's share of a Dataset, with each way out tied to its way back.

A *tour* is a set of journeys that have one size between them. Fitting tours in place of
journeys keeps the way back from work from taking any afternoon traffic that no way to work
matches.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmob.dataset import Floats, cells, purposes

# A size is not worth estimating from under this part of the hours in which its trips pass.
_LEAST_SEEN = 0.1


def two_way(data: xr.Dataset) -> np.ndarray:
    """Whether each counter sees both directions, as far as ``data`` says."""
    if "direction" not in data.coords or data["direction"].dims != ("counter",):
        return np.ones(data.sizes["counter"], dtype=bool)
    return np.isin(data["direction"].values, ["", "both"])


def tie_legs(data: xr.Dataset, balanced: bool) -> xr.DataArray:
    """The part of each tour that each journey is: (journey, tour), columns summing to 1."""
    journeys, of_journey = data["journey"].values, purposes(data)
    tours = [str(journey) for journey in journeys]
    if balanced and "leg" in data.coords:
        for purpose in dict.fromkeys(of_journey):
            out, back = (
                np.flatnonzero((of_journey == purpose) & (data["leg"].values == leg))
                for leg in ("out", "back")
            )
            if out.size == back.size == 1 and _occur_together(data, out[0], back[0]):
                tours[out[0]] = tours[back[0]] = f"{purpose} (out and back)"
    labels = list(dict.fromkeys(tours))
    member = np.array(tours)[:, None] == np.array(labels)
    return xr.DataArray(
        member / member.sum(axis=0),
        dims=("journey", "tour"),
        coords={"journey": journeys, "tour": labels},
    )


def _occur_together(data: xr.Dataset, first: int, second: int) -> bool:
    occurs = (data["attendance"].isel(journey=[first, second]) > 0).any("step")
    return bool((occurs.isel(journey=0) == occurs.isel(journey=1)).all())


def as_tours(data: xr.Dataset, parts: xr.DataArray) -> xr.Dataset:
    """What a fit needs of ``data``, with tours as its journeys."""
    by_journey = data[["attendance"]].reset_coords(drop=True)
    tied = xr.dot(by_journey["attendance"], parts, dim="journey").to_dataset(name="attendance")
    if "survey_share" in data:
        shares = data["survey_share"].reset_coords(drop=True)
        tied["survey_share"] = xr.dot(shares, (parts > 0).astype(float), dim="journey")
    tied = tied.rename(tour="journey").transpose(..., "journey", "step", "counter")
    tied = tied.assign_coords(purpose=("journey", purposes(data)[parts.values.argmax(axis=0)]))
    kept = [name for name in ("counts", "flag", "type_of_day") if name in data.variables]
    return data[kept].merge(tied, compat="override", join="exact")


@dataclass(frozen=True)
class OneCounter:
    """The tours of one counter, and which of them and of its days the counts can support."""

    whole: xr.Dataset
    parts: Floats

    @cached_property
    def _seen(self) -> Floats:
        """The part of each tour's passages that falls in counted steps: (day, tour)."""
        arrays = cells(self.whole)
        attendance = arrays.attendance[arrays.group]
        total = attendance.sum(axis=-1)
        counted = np.einsum("dkc,dc->dk", attendance, ~np.isnan(arrays.counts))
        return np.where(total > 0, counted / total.clip(1e-300), np.nan)

    @cached_property
    def _usual(self) -> Floats:
        """:attr:`_seen` on the median day with counts; 0 for a tour that never occurs."""
        counted = self._seen[(self._seen > 0).any(axis=1)]
        found = [column[~np.isnan(column)] for column in counted.T]
        return np.array([np.median(column) if column.size else 0.0 for column in found])

    @cached_property
    def tours(self) -> np.ndarray:
        """Which tours to fit. One that passes while the counter is off yields to its purpose's."""
        same = self.whole["purpose"].values[:, None] == self.whole["purpose"].values
        best = (same * self._usual).max(axis=1)
        return (self._usual > 0) & (self._usual >= np.minimum(_LEAST_SEEN, best))

    @cached_property
    def days(self) -> np.ndarray:
        """Which days to fit: those that miss no tour's hours nearly whole."""
        starved = self._seen[:, self.tours] < _LEAST_SEEN * self._usual[self.tours]
        counted = (self._seen > 0).any(axis=1)
        return counted & ~starved.any(axis=1) if (counted & ~starved.any(axis=1)).any() else counted

    @property
    def data(self) -> xr.Dataset:
        """The Dataset to fit."""
        chosen = {"journey": self.tours, "day": self.days}
        return self.whole.isel(chosen, missing_dims="ignore")

    @property
    def to_journeys(self) -> Floats:
        """The matrix (journey, fitted tour) that turns tours' sizes into journeys'."""
        return self.parts[:, self.tours]
