"""Fitting the hierarchical model, by NUTS or by the approximation."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from bayesmob._work import one_thread, require_memory
from bayesmob.inference._compat import quiet
from bayesmob.inference.hierarchical.draws import approximate_draws, as_dataset
from bayesmob.inference.hierarchical.labelled import LabelledDays
from bayesmob.inference.hierarchical.layout import Layout
from bayesmob.inference.hierarchical.model import locate
from bayesmob.inference.hierarchical.posterior import HierarchicalPosterior
from bayesmob.inference.hierarchical.switches import Hierarchical, resolve
from bayesmob.inference.sampling import Sampling


@one_thread()
def fit_hierarchical(
    data: xr.Dataset,
    switches: Hierarchical,
    *,
    method: str,
    sampling: Sampling,
    priors: Mapping[str, Any] | None = None,
) -> HierarchicalPosterior:
    """Fit a validated Dataset. The approximation gives one chain of ``sampling.draws``."""
    layout = Layout(data, resolve(switches, data))
    labelled = LabelledDays(layout) if layout.switches.labelled else None
    transport = locate(layout, priors, labelled.log_normals if labelled else {})
    prior = transport.prior
    count = sampling.draws * (sampling.chains if method == "nuts" else 1)
    require_memory(
        8 * 4 * count * transport.size,
        f"Keeping {count:,} draws of {transport.size:,} effects",
        "Ask for fewer draws, or fit fewer days.",
    )
    rng = np.random.default_rng(sampling.seed)
    if method == "nuts":
        with quiet():
            from bayesmob.inference.hierarchical.nuts import sample
        # Importing PyMC turns its notices on again.
        with quiet():
            groups = sample(transport, sampling, priors)
    else:
        draws = as_dataset(transport.means, approximate_draws(transport, count, rng))
        groups = {
            "posterior": draws.assign_attrs(
                sampler="Laplace approximation", settled=int(transport.mode.converged)
            )
        }
    if labelled:
        groups["posterior"] = _corrected(labelled, groups["posterior"], rng)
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


def _corrected(labelled: LabelledDays, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    apparent = draws["sizes"]
    values = apparent.values.reshape(-1, apparent.sizes.get("day", 1), apparent.sizes["journey"])
    sizes = labelled.correct(values, rng).reshape(apparent.shape)
    return draws.assign(sizes=apparent.copy(data=sizes), apparent_sizes=apparent)
