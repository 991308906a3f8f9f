"""Fitting the hierarchical model, by NUTS or by the approximation."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmob._work import require_memory
from bayesmob.errors import warn
from bayesmob.inference._compat import quiet
from bayesmob.inference.hierarchical.draws import approximate_draws, as_dataset
from bayesmob.inference.hierarchical.labelled import corrected_sizes
from bayesmob.inference.hierarchical.layout import Layout
from bayesmob.inference.hierarchical.model import prepare, whitened_model
from bayesmob.inference.hierarchical.posterior import HierarchicalPosterior
from bayesmob.inference.hierarchical.switches import Hierarchical
from bayesmob.inference.hierarchical.transport import Transport
from bayesmob.inference.sampling import Sampling, sample_nuts

_TUNE = 300
_TARGET_ACCEPT = 0.9


def fit_hierarchical(
    data: xr.Dataset,
    switches: Hierarchical,
    *,
    method: str,
    sampling: Sampling,
    priors: Mapping[str, Any] | None = None,
) -> HierarchicalPosterior:
    """Fit a validated Dataset. The approximation gives one chain of ``sampling.draws``."""
    transport = prepare(data, switches, priors)
    layout, prior = transport.means.layout, transport.prior
    count = sampling.draws * (sampling.chains if method == "nuts" else 1)
    require_memory(
        8 * 4 * count * transport.size,
        f"Keeping {count:,} draws of {transport.size:,} effects",
        "Ask for fewer draws, or fit fewer days.",
    )
    rng = np.random.default_rng(sampling.seed)
    if method == "nuts":
        groups = _sample(transport, sampling, priors)
    else:
        if not transport.mode.converged:
            warn("The approximation did not settle on a mode. Use method='nuts' to confirm it.")
        draws = as_dataset(transport.means, approximate_draws(transport, count, rng))
        groups = {"posterior": draws.assign_attrs(sampler="Laplace approximation")}
    if layout.switches.labelled:
        groups["posterior"] = _corrected(layout, groups["posterior"], rng)
    groups["posterior"].attrs |= {
        "seed": int(sampling.seed),
        "switches": json.dumps(asdict(layout.switches)),
    }
    groups["constant_data"] = xr.Dataset(
        {
            "typical_mode": ("effect", transport.mode.point.typical),
            "log_scale_mean": ("scale", prior.mean),
            "log_scale_sd": ("scale", prior.sd),
        }
    )
    return HierarchicalPosterior(data, xr.DataTree.from_dict(groups))


def _sample(
    transport: Transport, sampling: Sampling, priors: Mapping[str, Any] | None
) -> dict[str, xr.Dataset]:
    centre = transport.mode.point.log_scales
    start = {"log_scales": centre} if centre.size and not priors else None
    sampling = replace(
        sampling,
        tune=sampling.tune or _TUNE,
        target_accept=sampling.target_accept or _TARGET_ACCEPT,
    )
    with quiet():
        model = whitened_model(transport, priors)
    tree = sample_nuts(model, sampling, initial=start)
    raw = tree["posterior"].to_dataset()
    normals = raw["normal"].values.reshape(-1, transport.size)
    log_scales = raw["log_scales"].values if centre.size else centre
    log_scales = log_scales.reshape(len(normals), centre.size)
    points = (transport(*draw).point for draw in zip(normals, log_scales, strict=True))
    draws = as_dataset(transport.means, points, sampling.chains).assign_attrs(raw.attrs)
    return {"posterior": draws, "sample_stats": tree["sample_stats"].to_dataset()}


def _corrected(layout: Layout, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    apparent = draws["sizes"]
    values = apparent.values.reshape(-1, len(layout.group), apparent.sizes["journey"])
    sizes = corrected_sizes(layout, values, rng).reshape(apparent.shape)
    return draws.assign(sizes=apparent.copy(data=sizes), apparent_sizes=apparent)
