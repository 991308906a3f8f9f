"""Draws as points, and as the labelled variables of a trace."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from bayesmob.inference.hierarchical.layout import Layout
from bayesmob.inference.hierarchical.means import Means
from bayesmob.inference.hierarchical.terms import Point
from bayesmob.inference.hierarchical.transport import Transport


def approximate_draws(
    transport: Transport, count: int, rng: np.random.Generator
) -> Iterator[Point]:
    """Draws from the approximation, in mirrored pairs, which steadies their mean."""
    mode = transport.mode
    for index in range(count):
        if index % 2 == 0:
            normal = rng.standard_normal(transport.size)
            offset = rng.normal(0, mode.scale_sd)
        sign = (-1) ** index
        yield transport(sign * normal, mode.point.log_scales + sign * offset).point


def dimensions(layout: Layout) -> dict[str, tuple[str, ...]]:
    """The dimensions of every variable that a trace may hold."""
    dims: dict[str, tuple[str, ...]] = dict.fromkeys([*layout.scales, "flow_power"], ())
    dims |= {term.name: term.dims for term in layout.typical.terms}
    dims |= {term.name: ("day", *term.dims) for term in layout.daily.terms}
    dims |= dict.fromkeys(("sizes", "apparent_sizes"), ("day", "journey"))
    dims |= {"cell": ("day_type", "step", "counter"), "gain": ("counter",)}
    return dims | dict.fromkeys(("shift", "widen"), ("journey",))


def summaries(means: Means, point: Point, xp: Any = np) -> dict[str, Any]:
    """The quantities that users read: sizes, gains, and the changes to the schedules."""
    layout = means.layout
    typical = layout.typical.predictors(point.typical, xp)
    daily = layout.daily.predictors(point.daily, xp)
    values = {"sizes": means.raw_sizes(typical, daily, xp)}
    if layout.switches.errors:
        values["sizes"] *= means.rescaling(typical, point.cell, daily, xp)
    if "reach" in layout.typical.columns:
        reach = point.typical[layout.typical.columns["reach"]]
        values["sizes"] *= xp.exp(-xp.dot(layout.tied, reach))
    if layout.switches.gains:
        values["gain"] = xp.exp(typical["gain"])
        values["flow_power"] = 1 + point.typical[layout.typical.columns["gain_flow"].start]
    if layout.switches.schedules:
        values |= {"shift": typical["shift"], "widen": xp.exp(typical["widen"])}
    return values


def as_dataset(means: Means, points: Iterable[Point], chains: int = 1) -> xr.Dataset:
    """Label ``points``, which come chain after chain, as (chain, draw, ...)."""
    layout = means.layout
    rows = [summaries(means, point) | _effects(layout, point) for point in points]
    dims, coords = dimensions(layout), layout.coords
    variables = {}
    for name in list(rows[0]):
        shape = (chains, -1, *(len(coords[dim]) for dim in dims[name]))
        values = np.reshape([row.pop(name) for row in rows], shape)
        variables[name] = (("chain", "draw", *dims[name]), values)
    draws = xr.Dataset(variables)
    draws = draws.assign_coords(
        {dim: coords.get(str(dim), np.arange(size)) for dim, size in draws.sizes.items()}
    )
    return draws if "day" in layout.data.dims else draws.isel(day=0, drop=True)


def as_point(layout: Layout, draw: xr.Dataset) -> Point:
    """The point behind one draw of :func:`as_dataset`."""
    values, days = draw.variables, len(layout.group)
    no_errors = np.zeros((len(layout.types), *layout.counts.shape[1:]))
    return Point(
        np.concatenate([values[term.name].values.ravel() for term in layout.typical.terms]),
        values["cell"].values if layout.switches.errors else no_errors,
        np.hstack([values[term.name].values.reshape(days, -1) for term in layout.daily.terms]),
        np.log([float(values[name].values) for name in layout.scales]),
    )


def _effects(layout: Layout, point: Point) -> dict[str, Any]:
    """The many effects of days and cells are kept in single precision, which halves a trace."""
    values = dict(zip(layout.scales, np.exp(point.log_scales), strict=True))
    daily = point.daily.astype(np.float32)
    values |= {name: point.typical[columns] for name, columns in layout.typical.columns.items()}
    values |= {name: daily[:, columns] for name, columns in layout.daily.columns.items()}
    return values | ({"cell": point.cell.astype(np.float32)} if layout.switches.errors else {})
