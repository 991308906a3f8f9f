"""The model's effects: independent normal variables that add up to its linear predictors."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from bayesmob.dataset import Floats

# The learned standard deviations, with the medians of their log-normal priors.
SCALES = {
    "gain_sd": 0.2,
    "gain_feature_sd": 0.15,
    "gain_nearby_sd": 0.15,
    "profile_sd": 0.15,
    "cell_sd": 0.2,
    "day_sd": 0.2,
    "day_purpose_sd": 0.15,
    "day_hour_sd": 0.08,
    "noise_sd": 0.15,
}
LOG_SCALE_SD = 0.8


@dataclass(frozen=True)
class Point:
    """A value of every unknown.

    ``typical`` is (effect,), ``cell`` is (type, step, counter), ``daily`` is (day, effect), and
    ``log_scales`` follows the layout's scales.
    """

    typical: Any
    cell: Any
    daily: Any
    log_scales: Any


@dataclass(frozen=True, eq=False)
class Term:
    """Effects with prior N(0, sd²) that are added to the predictor ``target``.

    ``factors`` has one matrix for each axis of the predictor, and their Kronecker product maps
    the effects onto it. ``sd`` is a number, or the name of a learned scale.
    """

    name: str
    dims: tuple[str, ...]
    target: str
    factors: tuple[Floats, ...]
    sd: float | str

    @property
    def size(self) -> int:
        return int(np.prod([factor.shape[1] for factor in self.factors]))


class Block:
    """Terms laid end to end in one vector, and the predictors that they feed."""

    def __init__(self, terms: list[Term], shapes: dict[str, tuple[int, ...]]) -> None:
        self.terms, self.shapes = terms, shapes
        self.columns = _slices({term.name: term.size for term in terms})
        self.rows = _slices({name: int(np.prod(shape)) for name, shape in shapes.items()})
        self.size = sum(term.size for term in terms)
        self.design = sparse.hstack([self._loading(term) for term in terms]).toarray()

    def membership(self, scales: list[str]) -> Floats:
        """Which of ``scales`` each effect has: (effect, scale)."""
        rows = [[term.sd == name for name in scales] for term in self.terms]
        return self._repeat(np.array(rows, dtype=float).reshape(len(self.terms), len(scales)))

    def fixed_log_sd(self) -> Floats:
        """The log of each effect's fixed standard deviation, 0 where that is learned."""
        sds = [1.0 if isinstance(term.sd, str) else term.sd for term in self.terms]
        return self._repeat(np.log(sds))

    def predictors(self, effects: Any, xp: Any = np) -> dict[str, Any]:
        """The predictors for ``effects``, which is one vector or has one row for each day."""
        flat = xp.dot(effects, self.design.T)
        lead = () if effects.ndim == 1 else (-1,)
        return {
            name: flat[..., rows].reshape((*lead, *self.shapes[name]))
            for name, rows in self.rows.items()
        }

    def back(self, gradients: dict[str, Floats]) -> Floats:
        """Turn gradients in the predictors into the gradient in the effects."""
        lead = gradients["size"].shape[: -len(self.shapes["size"])]
        flat = [gradients[name].reshape(*lead, -1) for name in self.rows]
        return np.concatenate(flat, axis=-1) @ self.design

    def _loading(self, term: Term) -> Any:
        product = reduce(sparse.kron, map(sparse.coo_array, term.factors)).tocoo()
        height = max(rows.stop for rows in self.rows.values())
        rows = product.row + self.rows[term.target].start
        return sparse.coo_array((product.data, (rows, product.col)), shape=(height, term.size))

    def _repeat(self, values: Floats) -> Floats:
        return np.repeat(values, [term.size for term in self.terms], axis=0)


def _slices(sizes: dict[str, int]) -> dict[str, slice]:
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}
