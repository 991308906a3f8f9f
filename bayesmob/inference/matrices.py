"""Stacks of small symmetric matrices, one a day, in which NaN marks an unknown journey."""

import numpy as np
from numpy.typing import NDArray

from bayesmob.dataset import Floats

# Journeys that cannot be told apart give a singular matrix. Flooring the eigenvalues of its
# correlation form turns "infinite" into "a million standard errors", which stays computable.
_SMALLEST_EIGENVALUE = 1e-12


def known_part(matrix: Floats, *, fill: float) -> tuple[Floats, NDArray[np.bool_]]:
    """The matrices with unknown journeys cut loose, ``fill`` on their diagonal, and the mask."""
    known = np.isfinite(np.diagonal(matrix, axis1=-2, axis2=-1))
    return np.where(_pairs(known), matrix, fill * np.eye(known.shape[-1])), known


def with_unknown(matrix: Floats, known: NDArray[np.bool_]) -> Floats:
    """The matrices with NaN in the rows and columns of the journeys that are not ``known``."""
    return np.where(_pairs(known), matrix, np.nan)


def inverse_root(matrix: Floats) -> Floats:
    """R with R Rᵀ = matrix⁻¹ and Rᵀ matrix R = identity. Unknown journeys get zeros."""
    filled, known = known_part(matrix, fill=1.0)
    scale = np.sqrt(np.diagonal(filled, axis1=-2, axis2=-1).clip(1e-300))
    values, vectors = np.linalg.eigh(filled / scale[..., :, None] / scale[..., None, :])
    root = (vectors / np.sqrt(values.clip(_SMALLEST_EIGENVALUE))[..., None, :]) @ vectors.mT
    return np.where(_pairs(known), root / scale[..., :, None], 0.0)


def invert(matrix: Floats) -> Floats:
    """The inverse over the known journeys.

    >>> invert(np.array([[4.0, np.nan], [np.nan, np.nan]])).tolist()
    [[0.25, nan], [nan, nan]]
    """
    root = inverse_root(matrix)
    return with_unknown(root @ root.mT, known_part(matrix, fill=1.0)[1])


class Gram:
    """Computes Σ_c weights[d, c] · a[:, c] a[:, c]ᵀ for many days d and one attendance a."""

    _MOST_PRODUCTS = 20_000_000

    def __init__(self, attendance: Floats, days: int) -> None:
        self._attendance = attendance
        journeys, size = attendance.shape
        self._rows, self._columns = np.triu_indices(journeys)
        # With the products of each pair of journeys at hand, all days take one matrix product.
        self._products: Floats | None = None
        if days > 2 and self._rows.size * size <= self._MOST_PRODUCTS:
            self._products = np.empty((self._rows.size, size))
            for row, (k, m) in enumerate(zip(self._rows, self._columns, strict=True)):
                np.multiply(attendance[k], attendance[m], out=self._products[row])

    def __call__(self, weights: Floats) -> Floats:
        a = self._attendance
        gram = np.empty((len(weights), len(a), len(a)))
        if self._products is None:
            for day, row in enumerate(weights):
                gram[day] = (a * row) @ a.T
        else:
            upper = weights @ self._products.T
            gram[:, self._rows, self._columns] = gram[:, self._columns, self._rows] = upper
        return gram


def _pairs(known: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return known[..., :, None] & known[..., None, :]
