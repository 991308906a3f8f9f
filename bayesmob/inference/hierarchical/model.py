"""The hierarchical model as a plain PyMC model, and what both ways of fitting it start from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesmob.errors import InputError
from bayesmob.inference._compat import quiet
from bayesmob.inference.hierarchical.draws import dimensions, summaries
from bayesmob.inference.hierarchical.layout import Layout
from bayesmob.inference.hierarchical.means import Means
from bayesmob.inference.hierarchical.mode import find_mode
from bayesmob.inference.hierarchical.prior import Prior
from bayesmob.inference.hierarchical.switches import Hierarchical, resolve
from bayesmob.inference.hierarchical.terms import LOG_SCALE_SD, SCALES, Point, Term
from bayesmob.inference.hierarchical.transport import Transport
from bayesmob.inference.priors import check_priors, prior_variable


def prepare(
    data: xr.Dataset, switches: Hierarchical, priors: Mapping[str, Any] | None = None
) -> Transport:
    """Find the mode and the coordinates around it. Only users' own priors need PyMC here."""
    return locate(Layout(data, resolve(switches, data)), priors, {})


def locate(
    layout: Layout, priors: Mapping[str, Any] | None, learned: Mapping[str, tuple[float, float]]
) -> Transport:
    """The same for a layout, with log-normal priors ``learned`` elsewhere for some scales."""
    own = check_priors(priors, layout.scales)
    prior = Prior(layout, {**learned, **{name: _as_log_normal(name, own[name]) for name in own}})
    means = Means(layout)
    return Transport(means, prior, find_mode(means, prior))


def build_hierarchical(
    data: xr.Dataset, switches: Hierarchical, priors: Mapping[str, Any] | None = None
) -> Any:
    """The model with one named variable for each effect.

    With labelled days, its ``sizes`` are the apparent ones, before their correction.
    """
    import pymc as pm
    import pytensor.tensor as pt

    transport = prepare(data, switches, priors)
    means, layout, start = transport.means, transport.means.layout, transport.mode.point
    dims, weights = dimensions(layout), means.day_weights
    observations = {"observation": np.arange(layout.seen.sum())}
    with pm.Model(coords=layout.coords | observations) as model:
        scales = _scales(layout, priors)

        def effect(term: Term) -> Any:
            sd = scales[term.sd] if isinstance(term.sd, str) else term.sd
            return pm.Normal(term.name, 0, sd, dims=dims[term.name] or None)

        typical = pt.concatenate([effect(term).ravel() for term in layout.typical.terms])
        rows = [effect(term).reshape((len(layout.group), -1)) for term in layout.daily.terms]
        daily = pt.concatenate(rows, axis=1)
        cell = start.cell
        if layout.switches.errors:
            cell = pm.Normal("cell", 0, scales["cell_sd"], dims=dims["cell"])
        point = Point(typical, cell, daily - pt.dot(weights.T, pt.dot(weights, daily)), None)
        for name, value in summaries(means, point, pt).items():
            if name == "sizes" and "day" not in data.dims:
                pm.Deterministic(name, value[0], dims="journey")
            else:
                pm.Deterministic(name, value, dims=dims[name] or None)

        mean = means.expected(point, transport.mix, pt).ravel()[np.flatnonzero(layout.seen)]
        observed = {"observed": layout.counts[layout.seen].astype(int), "dims": "observation"}
        if layout.switches.noise:
            pm.NegativeBinomial("counts", mu=mean, alpha=scales["noise_sd"] ** -2, **observed)
        else:
            pm.Poisson("counts", mean, **observed)
    return model


def _scales(layout: Layout, priors: Mapping[str, Any] | None) -> dict[str, Any]:
    import pymc as pm

    usual = {name: pm.LogNormal.dist(np.log(SCALES[name]), LOG_SCALE_SD) for name in layout.scales}
    return {name: prior_variable(name, law) for name, law in (usual | dict(priors or {})).items()}


def _as_log_normal(name: str, law: Any) -> tuple[float, float]:
    """The mean and the standard deviation of the log of a scale under a user's prior."""
    with quiet():
        import pymc as pm

        with pm.Model():
            values = pm.draw(prior_variable(name, law), draws=4000, random_seed=0)
    if values.ndim > 1 or not (values > 0).all():
        raise InputError(
            f"'{name}' is one standard deviation, so its prior must be for one positive number, "
            "such as pm.LogNormal.dist(-2, 0.5)."
        )
    return float(np.log(values).mean()), float(np.log(values).std())
