"""The law of counts around their mean: Poisson, or negative binomial."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special, stats

from bayesmob.dataset import Floats

# NumPy's Poisson sampler stops near 1e19; only a prior reaches so far.
_LARGEST_MEAN = 1e15


class CountLaw:
    """Independent counts with variance mean + mean² / shape. No ``shape`` means Poisson.

    >>> CountLaw([2.0, 4.0], shape=2).variance.tolist()
    [4.0, 12.0]
    """

    def __init__(self, mean: ArrayLike, shape: ArrayLike | None = None) -> None:
        self.mean = np.asarray(mean, dtype=float)
        self.shape = None if shape is None else np.broadcast_to(shape, self.mean.shape)

    def __getitem__(self, index: Any) -> "CountLaw":
        return CountLaw(self.mean[index], None if self.shape is None else self.shape[index])

    @property
    def variance(self) -> Floats:
        return self.mean if self.shape is None else self.mean + self.mean**2 / self.shape

    def log_probability(self, counts: ArrayLike) -> Floats:
        y = np.asarray(counts, dtype=float)
        if self.shape is None:
            return special.xlogy(y, self.mean) - self.mean - special.gammaln(y + 1)
        odds = self.mean / self.shape
        ways = -special.betaln(y + 1, self.shape) - np.log(y + self.shape)
        return ways + special.xlogy(y, odds) - (y + self.shape) * np.log1p(odds)

    def cdf(self, counts: ArrayLike) -> Floats:
        if self.shape is None:
            return stats.poisson.cdf(counts, self.mean)
        return stats.nbinom.cdf(counts, self.shape, self.shape / (self.shape + self.mean))

    def draw(self, rng: np.random.Generator) -> NDArray[np.int64]:
        rate = self.mean if self.shape is None else rng.gamma(self.shape, self.mean / self.shape)
        return rng.poisson(np.minimum(rate, _LARGEST_MEAN))
