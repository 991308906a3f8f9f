"""Counters on a line and their time steps: what exact and simulated passages both go by."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from bayesmob.attendance.distributions import Floats
from bayesmob.dataset import step_coords
from bayesmob.errors import InputError, listing, require_choice

DAY = 24.0
# A time this few hours before an edge is on it: 7.7 + 0.3 is 8 o'clock, whatever rounding says.
ROUNDING = 1e-11
DIRECTIONS = ("both", "rightward", "leftward")

Positions = ArrayLike | Mapping[Any, float]


def numbers(name: str, values: Any) -> Floats:
    """One finite number or a list of them, as a one-dimensional array."""
    try:
        array = np.atleast_1d(np.array(values, float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a list of numbers; got {values!r}.") from error
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{name} must be a flat list of one or more; got shape {array.shape}.")
    if not np.isfinite(array).all():
        wrong = listing(np.flatnonzero(~np.isfinite(array)))
        raise InputError(f"{name} must be finite. Correct or remove those at index {wrong}.")
    return array


@dataclass(frozen=True)
class Steps:
    """Time steps [start, end) in hours, and whether times are taken modulo 24."""

    edges: Floats
    wrap: bool

    @classmethod
    def of(cls, steps: ArrayLike | None, midnight: str) -> "Steps":
        """Check a user's ``steps`` and ``midnight`` options."""
        require_choice("midnight", midnight, ("drop", "wrap"))
        edges = np.arange(DAY + 1) if steps is None else numbers("steps", steps)
        if len(edges) < 2 or (np.diff(edges) <= 0).any():
            raise InputError(
                "steps must be the increasing edges of the time steps in hours, two at least, "
                f"such as [0, 6, 12, 24]; got {steps!r}."
            )
        if midnight == "wrap" and edges[-1] - edges[0] > DAY + 1e-9:
            raise InputError(
                f"steps cover {edges[-1] - edges[0]:g} hours, so midnight='wrap' would count "
                "passages twice. Cover 24 hours at most, or use midnight='drop'."
            )
        return cls(edges, midnight == "wrap")

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def dtype(self) -> np.dtype[np.signedinteger]:
        """The smallest integer type that holds a step's label."""
        return np.min_scalar_type(-len(self))

    def containing(self, times: Floats) -> NDArray[np.intp]:
        """The step of each time, -1 where it has none."""
        times = times + ROUNDING
        if self.wrap:
            times = times - DAY * np.floor((times - self.edges[0]) / DAY)
        step = np.searchsorted(self.edges, times, side="right") - 1
        step[step == len(self)] = -1
        return step


@dataclass(frozen=True)
class Counters:
    """Where counters stand, and which ways each of them counts."""

    labels: NDArray[Any]
    positions: Floats
    directions: NDArray[np.str_]

    @classmethod
    def of(cls, positions: Positions, direction: str | Sequence[str]) -> "Counters":
        """Check a user's ``positions`` and ``direction`` options."""
        given: Any = positions
        if isinstance(given, Mapping):
            given = pd.Series(dict(given), dtype=object)
        elif isinstance(given, xr.DataArray) and given.dims == ("counter",):
            given = given.to_series()
        places = numbers("positions", given)
        index = given.index if isinstance(given, pd.Series) else pd.RangeIndex(len(places))
        if index.has_duplicates:
            repeated = listing(index[index.duplicated()].unique())
            raise InputError(f"Several counters are named {repeated}. Give each its own name.")
        ways = [direction] if np.ndim(direction) == 0 else list(direction)
        for way in ways:
            require_choice("direction", way, DIRECTIONS)
        if len(ways) not in (1, len(places)):
            raise InputError(
                f"direction has {len(ways)} entries for {len(places)} positions. Give one for "
                "all counters, or one for each."
            )
        return cls(np.array(index.tolist()), places, np.broadcast_to(np.array(ways), len(places)))

    def __len__(self) -> int:
        return len(self.positions)

    def counting(self, rightward: bool) -> NDArray[np.bool_]:
        """Which counters see trips going that way."""
        return self.directions != ("leftward" if rightward else "rightward")

    def coords(self, steps: Steps) -> dict[Any, Any]:
        """The Dataset's coordinates along ``step`` and ``counter``."""
        coords: dict[Any, Any] = {"counter": self.labels, "position": ("counter", self.positions)}
        if (self.directions != "both").any():
            coords["direction"] = ("counter", self.directions.copy())
        return {**step_coords(steps.edges), **coords}
