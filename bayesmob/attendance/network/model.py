"""What routing starts from: streets, the activities along them, and the gates across them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

if TYPE_CHECKING:
    import geopandas as gpd

Mode = Literal["walk", "bike"]


@dataclass(frozen=True, eq=False, repr=False)
class Streets:
    """A street network for one mode of travel, in metres.

    Attributes:
        edges: One row a segment, numbered from 0. ``u`` and ``v`` are rows of ``nodes`` and the
            geometry runs from ``u`` to ``v``; parallel edges and loops can occur. ``length`` is in
            metres. ``cost_forward`` (u to v) and ``cost_backward`` are perceived metres, infinite
            where travel is not allowed. ``name`` and ``highway`` are text, empty when unknown.
        nodes: The x and y of each junction, shape (n, 2).
        mode: "walk" or "bike".
        notes: Plain sentences on what was assumed or left out.
    """

    edges: gpd.GeoDataFrame
    nodes: NDArray[np.float64]
    mode: Mode
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Activities:
    """Where trips start and end.

    Attributes:
        weights: One row a node of the streets, one column an activity ("home" is one). Only the
            proportions within a column matter.
        gateways: Weight of each node through which trips enter and leave the area, indexed by
            node. May be empty.
        notes: Plain sentences on what was assumed or left out.
    """

    weights: pd.DataFrame
    gateways: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Gates:
    """Counters as lines across the street.

    Attributes:
        crossings: One row for each edge that a gate cuts: ``counter`` (label), ``edge`` (row of
            the streets' edges), ``fraction`` (0 at u, 1 at v) and ``direction`` (0 both ways,
            +1 from u to v, -1 from v to u). A trip counts once however many rows it meets.
        counters: The counters' points in the streets' CRS, indexed by label, with
            ``snap_distance`` in metres.
        left_out: Why each counter that has no gate was left out.
    """

    crossings: pd.DataFrame
    counters: gpd.GeoDataFrame
    left_out: Mapping[str, str] = field(default_factory=dict)
