"""Poisson counts with a city's shape, at any size, for the benchmarks of the estimator."""

import numpy as np
import xarray as xr

# Peak hour and spread of twelve journeys: six purposes, out and back.
_PEAKS = np.array([8, 17, 7.7, 14.5, 11.5, 13.5, 16, 20, 12, 13, 18.5, 22])
_SPREADS = np.array([1.3, 1.8, 0.8, 1.8, 3, 3, 3, 2.2, 1, 1, 1.5, 1.5])


def city_counts(
    days: int, counters: int, *, missing: float = 0.0, zeros: int = 0, seed: int = 0
) -> xr.Dataset:
    """24 hours and 12 journeys; ``missing`` of the cells are NaN and ``zeros`` sizes are 0."""
    rng = np.random.default_rng(seed)
    hours = np.exp(-0.5 * ((np.arange(24) + 0.5 - _PEAKS[:, None]) / _SPREADS[:, None]) ** 2)
    hours = hours / hours.sum(axis=1, keepdims=True) + 0.002
    # A busy street is busy for every purpose, and a trip back passes where the trip out did.
    places = rng.lognormal(-4.5, 0.8, counters) * rng.lognormal(0, 0.4, (6, counters))
    attendance = hours[:, :, None] * np.repeat(places, 2, axis=0)[:, None, :]
    sizes = rng.uniform(3_000, 30_000, 12) * rng.lognormal(0, 0.2, (days, 12))
    sizes[:, [8, 5][:zeros]] = 0
    counts = np.empty((days, 24, counters))
    for day in range(days):
        counts[day] = rng.poisson(np.tensordot(sizes[day], attendance, axes=1))
        counts[day][rng.random((24, counters)) < missing] = np.nan
    return xr.Dataset(
        {
            "counts": (("day", "step", "counter"), counts),
            "attendance": (("journey", "step", "counter"), attendance),
            "true_sizes": (("day", "journey"), sizes),
        }
    )
