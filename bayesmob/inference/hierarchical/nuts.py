"""NUTS in the transport's coordinates. Importing this module imports PyMC.

The density is NumPy code, which threads cannot share, so this uses PyMC's own sampler, whose
chains are processes. Nothing is compiled. The coordinates are already standardised, so only the
step size is tuned.
"""

import multiprocessing
import os
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import Apply, Op

from bayesmob.dataset import Floats
from bayesmob.inference._compat import as_tree
from bayesmob.inference.hierarchical.density import log_density
from bayesmob.inference.hierarchical.draws import as_dataset
from bayesmob.inference.hierarchical.terms import Point
from bayesmob.inference.hierarchical.transport import Transport
from bayesmob.inference.priors import prior_variable
from bayesmob.inference.sampling import Sampling, is_watched

_TUNE = 100
# Among many effects, their number limits the step. Among few, the sharpest curve does, and a step
# that most paths accept would diverge there.
_MANY_EFFECTS = 1000
_TARGET_ACCEPT = {"many": 0.8, "few": 0.92}
# Steps that suit a standard normal are near 1.5 / size^(1/4). PyMC pulls the step towards ten
# times step_scale / size^(1/4), as firmly as gamma says; its defaults swing widely, and end short.
_ADAPTATION: dict[str, Any] = {"step_scale": 0.15, "gamma": 0.5}
# Scales that explain the same variance range more widely than their information suggests, and
# would mix slowest. One that the data say little about curves more sharply than it ranges.
_SCALE_STRIDE = 1.8
_WIDEST_SCALE = 0.6
_REACH = 1.5
_MOST_LEAN = 0.6
# PyMC's statistics, under the names that the other models' traces use.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "step_size": "step_size",
}


class _LogPosterior(Op):
    """The log posterior and its gradient, at the transport's input and standardised log scales.

    A scale's posterior curves more sharply on one side than the other, and long steps diverge
    there. Its coordinate u moves it at the rate 1 − lean · tanh(u / reach), to even that out.
    """

    def __init__(self, transport: Transport) -> None:
        self.transport = transport
        self._centre = transport.mode.point.log_scales
        self._sd = np.minimum(_SCALE_STRIDE * transport.mode.scale_sd, _WIDEST_SCALE)
        self._lean = np.zeros(len(self._sd))
        below, above = (np.sqrt(self._curvatures(side * _REACH)) for side in (-1, 1))
        self._lean = ((above - below) / (above + below) / np.tanh(1)).clip(-_MOST_LEAN, _MOST_LEAN)

    def split(self, position: Any, xp: Any = np) -> tuple[Any, Any]:
        normal, standard = position[: self.transport.size], position[self.transport.size :]
        bent = standard - self._lean * _REACH * xp.log(xp.cosh(standard / _REACH))
        return normal, self._centre + self._sd * bent

    def evaluate(self, position: Floats) -> tuple[float, Floats]:
        prior = self.transport.prior
        # A step that overflows gives a density of NaN, which the sampler rejects.
        with np.errstate(all="ignore"):
            normal, log_scales = self.split(position)
            value, by_normal, by_scale = log_density(self.transport, normal, log_scales)
            scores = (log_scales - prior.mean) / prior.sd
            tanh = np.tanh(position[normal.size :] / _REACH)
            rate = 1 - self._lean * tanh
            by_scale = (by_scale - scores / prior.sd) * self._sd * rate
            by_scale -= self._lean * (1 - tanh**2) / (_REACH * rate)
            value += np.log(rate).sum() - scores @ scores / 2
        return value, np.concatenate([by_normal, by_scale])

    def _curvatures(self, at: float) -> Floats:
        """Minus the second derivative in each scale's coordinate, at typical effects."""
        normal, found = np.random.default_rng(0).standard_normal(self.transport.size), []
        for axis in np.eye(len(self._sd)):
            ends = [self.evaluate(np.append(normal, u * axis))[1] for u in (at - 0.5, at + 0.5)]
            found.append((ends[0] - ends[1])[normal.size :] @ axis)
        return np.fmax(found, 1.0)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dscalar(), inputs[0].type()])

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        value, output_storage[1][0] = self.evaluate(inputs[0])
        output_storage[0][0] = np.asarray(value)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * outputs[1]]

    # PyTensor 2's name for the same.
    L_op: Any = pullback


def sample(
    transport: Transport, sampling: Sampling, priors: Mapping[str, Any] | None
) -> dict[str, xr.Dataset]:
    """The groups ``posterior`` and ``sample_stats``. Chains start at scattered points."""
    posterior, size = _LogPosterior(transport), transport.size + len(transport.prior.names)
    starts = np.random.default_rng(sampling.seed).uniform(-1, 1, (sampling.chains, size))
    with pytensor.config.change_flags(mode="FAST_COMPILE"), pm.Model():
        position = pm.Flat("position", shape=size)
        pm.Potential("posterior", posterior.make_node(position).outputs[0])
        for name, law in (priors or {}).items():
            correction = _own_prior(transport, name, law, posterior.split(position, pt)[1])
            pm.Potential(f"{name}_prior", correction)
        accept = sampling.target_accept or _TARGET_ACCEPT["many" if size > _MANY_EFFECTS else "few"]
        trace = pm.sample(
            step=pm.NUTS(scaling=np.ones(size), target_accept=accept, **_ADAPTATION),
            initvals=[{"position": start} for start in starts],
            draws=sampling.draws,
            tune=sampling.tune or _TUNE,
            chains=sampling.chains,
            cores=sampling.cores or min(sampling.chains, _cores()),
            random_seed=sampling.seed,
            progressbar=sampling.progress and is_watched(),
            compute_convergence_checks=False,
        )
    tree = as_tree(trace)
    positions = tree["posterior"].to_dataset()["position"].values
    # PyMC answers Ctrl-C by handing back the draws that it has.
    if positions.shape[:2] != (sampling.chains, sampling.draws):
        raise KeyboardInterrupt

    def points() -> Iterator[Point]:
        for row in positions.reshape(-1, size):
            yield transport(*posterior.split(row)).point

    draws = as_dataset(transport.means, points(), sampling.chains)
    statistics = tree["sample_stats"].to_dataset()[list(_STATISTICS)].rename(_STATISTICS)
    return {
        "posterior": draws.assign_attrs(sampler=f"NUTS (PyMC {version('pymc')})"),
        "sample_stats": statistics.drop_attrs(),
    }


def _own_prior(transport: Transport, name: str, law: Any, log_scales: Any) -> Any:
    """The log of a user's prior for a scale, over the log-normal that stood in for it."""
    prior = transport.prior
    index = prior.names.index(name)
    with pm.Model(model=None):
        variable = prior_variable(name, law)
    value = log_scales[index]
    stand_in = -(((value - prior.mean[index]) / prior.sd[index]) ** 2) / 2
    return pm.logp(variable, pt.exp(value)) + value - stand_in


def _cores() -> int:
    """The cores that this process may use. PyMC's own default is half of them."""
    if multiprocessing.current_process().daemon:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
