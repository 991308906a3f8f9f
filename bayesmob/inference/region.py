"""Ellipsoidal regions for the sizes, with their slices and projections."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import gammaln

from bayesmob._display import Printable
from bayesmob.dataset import Floats
from bayesmob.errors import InputError, listing
from bayesmob.inference.matrices import invert, known_part

Sizes: TypeAlias = xr.DataArray | pd.Series | Mapping[Any, float] | ArrayLike


def as_sizes(sizes: Sizes, like: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Label ``sizes`` as ``like`` is labelled. Bare arrays are (day?, journey) in its order."""
    journeys = like.indexes["journey"]
    if isinstance(sizes, Mapping | pd.Series):
        sizes = xr.DataArray(pd.Series(sizes, dtype=float).rename_axis("journey"))
    elif isinstance(sizes, pd.DataFrame):
        sizes = xr.DataArray(sizes.rename_axis(index="day", columns="journey"))
    elif not isinstance(sizes, xr.DataArray):
        values = np.asarray(sizes, dtype=float)
        if values.ndim not in (1, 2):
            raise InputError(
                f"sizes must be (journey) or (day, journey); got shape {values.shape}."
            )
        sizes = xr.DataArray(values, dims=("day", "journey")[-values.ndim :])
    if sizes.sizes.get("journey") != journeys.size:
        raise InputError(f"sizes must have one value for each of {listing(journeys, 20)}.")
    for dim in {"day", "journey"} & set(sizes.dims) & set(like.dims):
        wanted = like.indexes[dim]
        if dim not in sizes.indexes:
            if sizes.sizes[dim] != wanted.size:
                raise InputError(f"sizes has {sizes.sizes[dim]} days; give {wanted.size}.")
            sizes = sizes.assign_coords({dim: wanted})
        elif absent := list(wanted.difference(sizes.indexes[dim], sort=False)):
            raise InputError(f"sizes has no {dim} {listing(absent)}. Make the labels agree.")
        sizes = sizes.sel({dim: wanted})
    return sizes.reset_coords(drop=True)


@dataclass(frozen=True, repr=False, eq=False)
class Region(Printable):
    """The sizes N with (N − centre)ᵀ covariance⁻¹ (N − centre) ≤ threshold, for each day.

    ``centre`` is (day?, journey), ``covariance`` is (day?, journey, other) and ``threshold``
    is (day?). A journey whose centre is NaN on a day is not constrained on that day.
    """

    centre: xr.DataArray
    covariance: xr.DataArray
    threshold: xr.DataArray
    level: float
    kind: str

    def sel(self, *, day: Any) -> "Region":
        """The region of one day, or of several."""
        if "day" not in self.centre.dims:
            raise InputError("This region has no days to select from. Use it as it is.")
        return replace(
            self,
            centre=self.centre.sel(day=day),
            covariance=self.covariance.sel(day=day),
            threshold=self.threshold.sel(day=day),
        )

    def distance(self, sizes: Sizes) -> xr.DataArray:
        """How far ``sizes`` is from the centre: 0 at the centre, 1 on the boundary."""
        known = self.centre.notnull()
        offset = (as_sizes(sizes, self.centre) - self.centre).where(known, 0.0)
        precision = self._precision().fillna(0.0)
        squared = xr.apply_ufunc(
            lambda matrix, x: np.einsum("...k,...kl,...l->...", x, matrix, x),
            precision,
            offset,
            input_core_dims=[["journey", "other"], ["journey"]],
        )
        return ((squared.clip(0) / self.threshold) ** 0.5).where(known.any("journey"))

    def contains(self, sizes: Sizes) -> xr.DataArray:
        """Whether ``sizes`` lies in the region: one answer a day, False on a day without data."""
        return (self.distance(sizes) <= 1).rename("contains")

    @property
    def axes(self) -> xr.Dataset:
        """The half-``length`` in trips and unit ``direction`` of each axis, longest first."""
        matrix, known = known_part(self.covariance.values, fill=0.0)
        values, vectors = np.linalg.eigh(matrix)
        lengths = np.sqrt(values[..., ::-1].clip(0) * self.threshold.values[..., None])
        exists = np.arange(known.shape[-1]) < known.sum(axis=-1, keepdims=True)
        days = self.centre.dims[:-1]
        return xr.Dataset(
            {
                "length": ((*days, "axis"), np.where(exists, lengths, np.nan)),
                "direction": ((*days, "journey", "axis"), vectors[..., ::-1]),
            },
            coords=self.centre.coords,
        )

    @property
    def volume(self) -> xr.DataArray:
        """The volume, in trips to the power of the number of journeys."""
        matrix, known = known_part(self.covariance.values, fill=1.0)
        half = np.where(known.any(axis=-1), known.sum(axis=-1) / 2, np.nan)
        ball = half * np.log(np.pi * self.threshold.values) - gammaln(half + 1)
        volume = np.exp(ball + np.linalg.slogdet(matrix)[1] / 2)
        return self.threshold.copy(data=volume).rename("volume")

    def slice(self, *journeys: Hashable) -> "Region":
        """The cut through the centre with every other size held at its estimate.

        These are the paper's pictures. A slice is smaller than a projection, and must not be
        compared with a pair plot of draws.
        """
        precision = self._part(self._precision(), journeys)
        return replace(self.projection(*journeys), covariance=_inverse(precision))

    def projection(self, *journeys: Hashable) -> "Region":
        """The shadow on some journeys: their values, whatever the other sizes are."""
        covariance = self._part(self.covariance, journeys)
        return replace(self, centre=self.centre.sel(journey=list(journeys)), covariance=covariance)

    def outline(self, points: int = 200) -> Floats:
        """The boundary of a one-day region of two journeys, as rows x and y to plot."""
        if self.centre.shape != (2,):
            raise InputError(
                "An outline needs one day and two journeys. Use .sel(day=...), then "
                ".projection(a, b) or .slice(a, b)."
            )
        angle = np.linspace(0, 2 * np.pi, points)
        axes = self.axes
        stretch = axes["direction"].values * axes["length"].values
        return self.centre.values[:, None] + stretch @ np.array([np.cos(angle), np.sin(angle)])

    def _precision(self) -> xr.DataArray:
        return _inverse(self.covariance)

    def _part(self, matrix: xr.DataArray, journeys: tuple[Hashable, ...]) -> xr.DataArray:
        index = self.centre.indexes["journey"]
        if not journeys or len(set(journeys)) < len(journeys) or not set(journeys) <= set(index):
            raise InputError(
                f"Name different journeys among {listing(index, 20)}; got {listing(journeys)}."
            )
        rows = index.get_indexer(list(journeys))
        return matrix.isel(journey=rows, other=rows)

    def _parts(self) -> list[str | pd.DataFrame]:
        variance = np.diagonal(self.covariance.values, axis1=-2, axis2=-1)
        reach = self.centre.copy(data=np.sqrt(variance * self.threshold.values[..., None]))
        table = pd.DataFrame({"centre": self.centre.to_series(), "reach ±": reach.to_series()})
        return [f"{100 * self.level:g}% region for the sizes (kind: {self.kind})", table]


def _inverse(matrix: xr.DataArray) -> xr.DataArray:
    return matrix.copy(data=invert(matrix.values))
