"""The Bayesian estimator: choosing a model, building it, and sampling it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from bayesmob.dataset import validate
from bayesmob.errors import InputError, require_choice, warn
from bayesmob.inference._compat import quiet
from bayesmob.inference.poisson import build_poisson, fit_poisson
from bayesmob.inference.posterior import Posterior
from bayesmob.inference.sampling import Sampling, new_seed

if TYPE_CHECKING:
    from bayesmob.inference.hierarchical.switches import Hierarchical

# The hierarchical model has thousands of R-hats. With fewer draws, one passes 1.01 by chance.
_LONG_CHAIN = 1500


def build_model(
    data: xr.Dataset,
    *,
    model: "str | Hierarchical" = "poisson",
    priors: Mapping[str, Any] | None = None,
) -> Any:
    """The plain ``pm.Model`` that :func:`fit_bayes` samples, to read, extend or sample yourself.

    In the Poisson model, ``sizes`` is (day?, journey) and ``counts`` is (observation): the cells
    that have a count and that some journey reaches, in the order day, step, counter.
    """
    switches, data = _switches(model), validate(data)
    with quiet():
        if switches is None:
            return build_poisson(data, priors)
        from bayesmob.inference.hierarchical.model import build_hierarchical

        return build_hierarchical(data, switches, priors)


def fit_bayes(
    data: xr.Dataset,
    *,
    model: "str | Hierarchical" = "poisson",
    method: str = "nuts",
    priors: Mapping[str, Any] | None = None,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float | None = None,
    log_likelihood: bool = False,
    progress: bool = True,
) -> Posterior:
    """The posterior of the sizes. A warning says so if the draws cannot be trusted.

    ``model`` is ``"poisson"`` (the paper's), ``"hierarchical"``, or a :class:`Hierarchical` with
    some parts switched off. ``method`` is ``"nuts"`` or, for the hierarchical model, the faster
    ``"approximate"``. ``priors`` replaces default priors by name, as in
    ``{"sizes": pm.Gamma.dist(mu=1000, sigma=500)}``. Each of the ``chains`` keeps ``draws``
    (1,000, or 1,500 for the hierarchical model's NUTS) after ``tune`` steps, on at most ``cores``
    cores. ``log_likelihood`` adds the pointwise log-likelihood to ``trace``, for ``az.loo``.
    """
    require_choice("method", method, ("nuts", "approximate"))
    switches = _switches(model)
    seed = new_seed() if seed is None else seed
    if draws is None:
        draws = _LONG_CHAIN if switches is not None and method == "nuts" else Sampling.draws
    sampling = Sampling(draws, tune, chains, cores, seed, target_accept, progress)
    data = validate(data)
    post: Posterior
    if switches is not None:
        from bayesmob.inference.hierarchical.fit import fit_hierarchical

        post = fit_hierarchical(data, switches, method=method, sampling=sampling, priors=priors)
    elif method == "nuts":
        post = fit_poisson(data, sampling, priors)
    else:
        raise InputError(
            "method='approximate' is for the hierarchical model. The Poisson model's fast "
            "approximation is fit_mle."
        )
    if log_likelihood:
        post.trace = post.trace_with("log_likelihood")
    if not post.convergence.ok:
        warn(post.convergence.sentence)
    return post


def _switches(model: "str | Hierarchical") -> "Hierarchical | None":
    """The hierarchical model's switches, or None for the Poisson model."""
    if model == "poisson":
        return None
    from bayesmob.inference.hierarchical.switches import Hierarchical

    if isinstance(model, Hierarchical):
        return model
    require_choice("model", model, ("poisson", "hierarchical"))
    return Hierarchical()
