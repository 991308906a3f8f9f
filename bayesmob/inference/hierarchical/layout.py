"""A Dataset as the hierarchical model sees it: arrays, types of day, and the terms in use."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmob._work import require_memory
from bayesmob.dataset import Floats, cells, purposes
from bayesmob.errors import InputError
from bayesmob.inference.hierarchical.places import Describer
from bayesmob.inference.hierarchical.switches import Hierarchical
from bayesmob.inference.hierarchical.terms import SCALES, Block, Term
from bayesmob.inference.hierarchical.timing import Clock

# The standard deviations that are not learned: in log units, or in hours for the shifts.
_LEVEL_SD = 2.0
_FREE_DAY_SD = 0.7
_SHARE_SD = {"survey": 0.5, "labelled": _FREE_DAY_SD, "none": 1.5}
_LEG_SD = 0.1
# Counts cannot tell more trips from trips that pass more counters, so this error is never learned.
_REACH_SD = 0.05
_DAY_LEG_SD = 0.04
_FLOW_POWER_SD = 0.4
_COMMON_SHIFT_SD = 0.6
_SHIFT_SD = 0.5
_WIDEN_SD = 0.15
_BACKGROUND_SD = 2.5
_LEAST_SHARE = 1e-3
_SMOOTHING_PASSAGES = 3.0
# How long, in hours, the errors of the city's profile and the weather of one day persist.
_PROFILE_HOURS = 2.0
_WEATHER_HOURS = 2.0
# A counter's errors: how long they last, the correlation between types of day, and the share
# of their variance that is peculiar to one step.
_CELL_HOURS = 4.0
_CELL_ALIKE = 0.6
_CELL_NUGGET = 0.02
# They grow as a step's traffic, relative to the mean step's, to minus this power.
_QUIET_POWER = 0.2
_QUIETEST = 0.05


class Layout:
    """The arrays and terms for one Dataset and one resolved set of switches.

    ``counts`` and ``seen`` are (day, step, counter), with 0 where a count is missing.
    ``attendance`` is (group, journey, step, counter). Each day has one ``group``, and each group
    one type of day.
    """

    def __init__(self, data: xr.Dataset, switches: Hierarchical) -> None:
        require_memory(
            8 * (4 * data.sizes["journey"] + 16) * data["counts"].size,
            "The hierarchical model",
            "Fit fewer days at a time, or use fit_mle.",
        )
        self.data, self.switches, self.clock = data, switches, Clock.of(data)
        arrays = cells(data)
        grid = (data.sizes["step"], data.sizes["counter"])
        self.day_type, self.types = pd.factorize(_day_types(data, switches))
        pairs = np.column_stack([arrays.group, self.day_type])
        pairs, group = np.unique(pairs, axis=0, return_inverse=True)
        self.group, self.source, self.group_type = group.ravel(), pairs[:, 0], pairs[:, 1]
        self.attendance = arrays.attendance[self.source].reshape(len(pairs), -1, *grid)
        if switches.labelled:
            self.attendance = _smoothed(
                self.attendance, data["labelled_sizes"].sum("labelled_day").values
            )
        counts = arrays.counts.reshape(-1, *grid)
        self.seen = ~np.isnan(counts) & self.attendance.any(axis=(1, 2))[self.group, None]
        self.counts = np.where(self.seen, counts, 0.0)
        if not self.seen.any():
            raise InputError("Every count is missing or flagged, so there is nothing to fit.")

        tie_of, self._ties = pd.factorize(_ties(data, switches))
        self.tied = np.eye(len(self._ties))[tie_of]
        self.shares, self._share_sd = self._prior_shares()
        self.observed = self.seen.any(axis=(0, 1))
        self.describer = Describer(data, self.observed, self.shares.mean(axis=0))
        self.typical = self._typical_block()
        self.daily = self._daily_block()
        used = {term.sd for term in (*self.typical.terms, *self.daily.terms)}
        used |= {"cell_sd"} if switches.errors else set()
        used |= {"noise_sd"} if switches.noise else set()
        self.scales = [name for name in SCALES if name in used]

    @property
    def coords(self) -> dict[str, Any]:
        """Labels for the dimensions of every effect."""
        own = {dim: self.data[dim].values for dim in ("journey", "step", "counter")}
        return own | {
            "day": self.data["day"].values if "day" in self.data.dims else np.arange(1),
            "day_type": np.asarray(list(self.types)),
            "tie": np.asarray(list(self._ties)),
            "feature": np.asarray(self.describer.feature_names),
            "anchor": np.arange(self.describer.anchors),
        }

    def day_weights(self) -> Floats:
        """(type, day): rows of length 1 along which the days' deviations sum to zero.

        A day weighs as its share of observed cells, so one without counts is left free.
        """
        member = np.eye(len(self.types))[:, self.day_type]
        weights = member * self.seen.mean(axis=(1, 2))
        weights = np.where(weights.any(axis=1, keepdims=True), weights, member)
        return weights / np.linalg.norm(weights, axis=1, keepdims=True)

    def prior_centre(self) -> Floats:
        """Log sizes (type, journey) that have the prior shares and explain the total count."""
        per_trip = np.einsum("gk,gkij->gij", self.shares[self.group_type], self.attendance)
        exposure = np.bincount(self.day_type, (per_trip[self.group] * self.seen).sum(axis=(1, 2)))
        passages = np.bincount(self.day_type, self.counts.sum(axis=(1, 2))) + 0.5
        overall = passages.sum() / exposure.sum()
        level = np.divide(
            passages, exposure, out=np.full_like(exposure, overall), where=exposure > 0
        )
        return np.log(level[:, None] * self.shares)

    def _prior_shares(self) -> tuple[Floats, float]:
        """The centre (type, journey) and the log standard deviation of the prior for shares."""
        data = self.data
        values, source = np.ones((len(self.types), data.sizes["journey"])), "none"
        if self.switches.labelled:
            values, source = self._by_type(_mean_labelled_sizes(data)), "labelled"
        elif self.switches.survey:
            values, source = self._by_type(data["survey_share"]), "survey"
        if not (np.isfinite(values).all() and values.min() >= 0 and values.any(axis=1).all()):
            raise InputError(
                "survey_share must hold a share of at least 0 for every journey, and some above 0. "
                "Correct it, or use model=Hierarchical(survey=False)."
            )
        values = np.maximum(values / values.sum(axis=1, keepdims=True), _LEAST_SHARE)
        return values / values.sum(axis=1, keepdims=True), _SHARE_SD[source]

    def _by_type(self, values: xr.DataArray) -> Floats:
        if "day_type" not in values.dims:
            return np.tile(values.values.astype(float), (len(self.types), 1))
        table = values.transpose("day_type", "journey").to_pandas()
        return table.reindex(self.types).fillna(table.mean()).to_numpy().astype(float)

    def _typical_block(self) -> Block:
        """What persists from day to day."""
        switches, types = self.switches, np.eye(len(self.types))
        _, journeys, steps, counters = self.attendance.shape
        each, common = np.eye(journeys), np.ones((journeys, 1))
        # With labelled days, each day's shares are drawn independently around theirs.
        shared = types / np.sqrt(np.bincount(self.day_type)) if switches.labelled else types
        terms = [
            Term("level", ("day_type",), "size", (types, common), _LEVEL_SD),
            Term("share", ("day_type", "tie"), "size", (shared, self.tied), self._share_sd),
        ]
        shapes: dict[str, tuple[int, ...]] = {"size": (len(types), journeys)}
        if switches.tie_legs:
            terms += [Term("leg", ("day_type", "journey"), "size", (types, each), _LEG_SD)]
        if switches.gains:
            terms += self._gain_terms()
            shapes["gain"] = (counters,)
        if switches.schedules:
            terms += [
                Term("common_shift", (), "shift", (common,), _COMMON_SHIFT_SD),
                Term("own_shift", ("journey",), "shift", (each,), _SHIFT_SD),
                Term("widening", ("journey",), "widen", (each,), _WIDEN_SD),
            ]
            shapes |= {"shift": (journeys,), "widen": (journeys,)}
        if switches.errors:
            smooth = self.clock.smoothing(_PROFILE_HOURS)
            terms += [
                Term("profile", ("day_type", "step"), "profile", (types, smooth), "profile_sd"),
                Term("background", (), "background", (np.ones((1, 1)),), _BACKGROUND_SD),
            ]
            if switches.gains:
                always = np.ones((len(types), 1))
                terms += [Term("reach", ("tie",), "size", (always, self.tied), _REACH_SD)]
            shapes |= {"profile": (len(types), steps), "background": (1,)}
        return Block(terms, shapes)

    def _gain_terms(self) -> list[Term]:
        foreseen = [
            Term(name, dims, "gain", (loading,), sd)
            for name, (dims, loading, sd) in self.place_terms(self.data).items()
        ]
        own = Term("gain_own", ("counter",), "gain", (np.eye(len(self.observed)),), "gain_sd")
        return [*foreseen, own]

    @cached_property
    def traffic(self) -> Floats:
        """The share of all passages that the prior expects in each (type, step)."""
        traffic = np.zeros((len(self.types), self.counts.shape[1]))
        by_group = np.einsum("gk,gkij->gi", self.shares[self.group_type], self.attendance)
        np.add.at(traffic, self.day_type, by_group[self.group] + 1e-300)
        return traffic / traffic.sum()

    @cached_property
    def cell_factor(self) -> Floats:
        """Maps a counter's independent ``cell`` effects onto its errors, both (type · step).

        Errors last some hours, are partly the same on every type of day, and are larger in quiet
        hours. Weighted by traffic they average zero, since a counter's level is its gain.
        """
        types, smooth = len(self.types), self.clock.correlation(_CELL_HOURS)
        alike = _CELL_ALIKE + (1 - _CELL_ALIKE) * np.eye(types)
        own = np.eye(types * len(smooth))
        factor = np.linalg.cholesky(
            (1 - _CELL_NUGGET) * np.kron(alike, smooth) + _CELL_NUGGET * own
        )
        busy = self.traffic / self.clock.width
        busy = (busy / busy.mean(axis=1, keepdims=True)).clip(_QUIETEST)
        factor *= busy.reshape(-1, 1) ** -_QUIET_POWER
        return factor - self.traffic.ravel() @ factor

    def place_terms(self, places: xr.Dataset) -> dict[str, tuple[tuple[str, ...], Floats, Any]]:
        """The parts of log gain that carry over to other places: dims, (place, effect), sd."""
        describer = self.describer
        terms: dict[str, tuple[tuple[str, ...], Floats, Any]] = {
            "gain_flow": ((), describer.flow(places)[:, None], _FLOW_POWER_SD),
            "gain_feature": (("feature",), describer.features(places), "gain_feature_sd"),
            "gain_nearby": (("anchor",), describer.neighbours(places), "gain_nearby_sd"),
        }
        return {name: term for name, term in terms.items() if term[1].size}

    def _daily_block(self) -> Block:
        """How one day departs from the typical day of its type."""
        switches = self.switches
        _, journeys, steps, _ = self.attendance.shape
        # Labelled days pool through their regression, which needs each day estimated alone.
        learned = switches.pooling and not switches.labelled
        day_sd, own_sd = ("day_sd", "day_purpose_sd") if learned else (_LEVEL_SD, _FREE_DAY_SD)
        # The other effects average zero over the passages, which leaves the day's total to the
        # common one. Otherwise its spread could be near 0, in a funnel that NUTS cannot enter.
        passages = np.einsum("gk,gkij->k", self.shares[self.group_type], self.attendance)
        own = self.tied - passages @ self.tied / passages.sum() if learned else self.tied
        terms = [
            Term("day_effect", (), "size", (np.ones((journeys, 1)),), day_sd),
            Term("day_purpose", ("tie",), "size", (own,), own_sd),
        ]
        shapes: dict[str, tuple[int, ...]] = {"size": (journeys,)}
        if switches.tie_legs:
            terms += [Term("day_leg", ("journey",), "size", (np.eye(journeys),), _DAY_LEG_SD)]
        if switches.errors:
            smooth = self.clock.smoothing(_WEATHER_HOURS)
            smooth = smooth - self.traffic.sum(axis=0) @ smooth
            terms += [Term("day_hour", ("step",), "hour", (smooth,), "day_hour_sd")]
            shapes["hour"] = (steps,)
        return Block(terms, shapes)


def _day_types(data: xr.Dataset, switches: Hierarchical) -> np.ndarray:
    """The days that are pooled: by ``type_of_day``, or else by weekday and weekend."""
    days = data.sizes.get("day", 1)
    if "type_of_day" in data.variables:
        return np.broadcast_to(data["type_of_day"].values, days)
    index = data.indexes.get("day")
    if isinstance(index, pd.DatetimeIndex) and not switches.labelled:
        return np.where(index.day_of_week < 5, "working", "non-working")
    return np.full(days, "all")


def _smoothed(attendance: Floats, trips: Floats) -> Floats:
    """Measured attendance, shrunk towards each journey's profile times each counter's level.

    A cell that few labelled trips passed would otherwise seem to tell the journeys apart.
    """
    totals = attendance.sum(axis=(2, 3), keepdims=True).clip(1e-300)
    smooth = attendance.sum(axis=2, keepdims=True) * attendance.sum(axis=3, keepdims=True) / totals
    passages = smooth * trips[:, None, None]
    own = passages / (passages + _SMOOTHING_PASSAGES)
    return own * attendance + (1 - own) * smooth


def _ties(data: xr.Dataset, switches: Hierarchical) -> np.ndarray:
    """A label for each journey, which the out and back journeys of a tied purpose share."""
    own = data["journey"].values.astype(str)
    if not switches.tie_legs:
        return own
    paired = np.isin(data["leg"].values, ("out", "back"))
    return np.where(paired, [f"{name} (out and back)" for name in purposes(data)], own)


def _mean_labelled_sizes(data: xr.Dataset) -> xr.DataArray:
    sizes = data["labelled_sizes"]
    if "type_of_labelled_day" not in data.variables:
        return sizes.mean("labelled_day")
    return sizes.groupby(data["type_of_labelled_day"].rename("day_type")).mean()
