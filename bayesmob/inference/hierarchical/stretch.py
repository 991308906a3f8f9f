"""A Gaussian that stretches with the scales, which removes the funnels of a hierarchical model.

Its precision is linear in the ratios (sd at the mode / sd)² of the scales. Each class maps standard
normals (row, n) to offsets from the mode, and returns them with the log Jacobian and ``back``.
"""

import numpy as np
from scipy.linalg import blas, eigh, lapack

from bayesmob.dataset import Floats
from bayesmob.inference.hierarchical.curvature import Back

# Enough for all the effects of the typical day at some 40 counters. Those left out make NUTS
# diverge where a scale nears 0, and each one more costs time in every step.
_MOST_COUPLED = 200


class Stretch:
    """``pieces`` (scale, n, n) is the part of ``precision`` due to each scale.

    ``pulls`` (scale, row, n) is each scale's pull towards zero, ``spreads`` how far its log
    ranges, and ``free`` the number of rows that are free to vary. No basis diagonalises all the
    pieces, so the directions that stay most coupled are factored together.
    """

    def __init__(
        self, precision: Floats, pieces: list[Floats], pulls: Floats, spreads: Floats, free: int
    ) -> None:
        stack = np.reshape(pieces, (len(pieces), *precision.shape))
        apart = np.linspace(1, 3, len(pieces)) * spreads
        basis = eigh(np.tensordot(apart, stack, axes=1), precision)[1]
        turned = basis.T @ stack @ basis
        loads = turned.diagonal(axis1=1, axis2=2)
        order = np.argsort(spreads**2 @ (loads**2 - (turned**2).sum(axis=2)), kind="stable")
        head, tail = np.split(order, [_MOST_COUPLED])
        self.basis, pulls = basis[:, order], pulls @ basis
        self._head = _Coupled(turned[:, head][:, :, head], pulls[:, :, head], free)
        self._tail = _Apart(loads[:, tail], pulls[:, :, tail], free)

    def __call__(self, normal: Floats, ratios: Floats) -> tuple[Floats, float, Back]:
        head, jacobian, head_back = self._head(normal[:, :_MOST_COUPLED], ratios)
        tail, more, tail_back = self._tail(normal[:, _MOST_COUPLED:], ratios)

        def back(gradient: Floats) -> tuple[Floats, Floats]:
            along = gradient @ self.basis
            by_head, by_ratio = head_back(along[:, :_MOST_COUPLED])
            by_tail, by_more = tail_back(along[:, _MOST_COUPLED:])
            return np.concatenate([by_head, by_tail], axis=1), by_ratio + by_more

        return np.concatenate([head, tail], axis=1) @ self.basis.T, jacobian + more, back


class _Coupled:
    """Directions that share a Cholesky factor. Where rounding breaks it, all is NaN."""

    def __init__(self, pieces: Floats, pulls: Floats, free: int) -> None:
        size = pieces.shape[1]
        self._pieces, self._pulls, self._free = _rows(pieces), _rows(pulls), free
        self._identity = np.eye(size)
        self._lower = np.tri(size) - self._identity / 2

    def __call__(self, normal: Floats, ratios: Floats) -> tuple[Floats, float, Back]:
        change = ((ratios - 1) @ self._pieces).reshape(self._identity.shape)
        factor, failed = lapack.dpotrf(self._identity + change, lower=True)
        root = np.full_like(factor, np.nan) if failed else lapack.dtrtri(factor, lower=True)[0]
        drift = ((ratios - 1) @ self._pulls).reshape(normal.shape) @ root.T

        def back(gradient: Floats) -> tuple[Floats, Floats]:
            by_normal = gradient @ root.T
            inner = by_normal.T @ drift - self._lower * (normal.T @ by_normal)
            inner = blas.dtrmm(1, root, inner - self._free / 2 * self._identity, side=1, lower=1)
            by_precision = blas.dtrmm(1, root, inner, lower=1, trans_a=1)
            by_pull = self._pulls @ (by_normal @ root).ravel()
            return by_normal, self._pieces @ by_precision.T.ravel() - by_pull

        return (normal - drift) @ root, self._free * np.log(root.diagonal()).sum(), back


class _Apart:
    """Directions that each stretch alone."""

    def __init__(self, loads: Floats, pulls: Floats, free: int) -> None:
        self._loads, self._pulls, self._free = loads, _rows(pulls), free

    def __call__(self, normal: Floats, ratios: Floats) -> tuple[Floats, float, Back]:
        variance = 1 / (1 + (ratios - 1) @ self._loads)
        sd = np.sqrt(variance)
        drift = ((ratios - 1) @ self._pulls).reshape(normal.shape) * variance

        def back(gradient: Floats) -> tuple[Floats, Floats]:
            stiffer = (gradient * (drift - normal * sd / 2)).sum(axis=0) - self._free / 2
            by_pull = self._pulls @ (gradient * variance).ravel()
            return gradient * sd, self._loads @ (stiffer * variance) - by_pull

        return normal * sd - drift, self._free * np.log(sd).sum(), back


def _rows(stack: Floats) -> Floats:
    """One row for each scale, of which there may be none."""
    return stack.reshape(len(stack), stack.shape[1] * stack.shape[2])
