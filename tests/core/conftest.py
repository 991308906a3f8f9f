import numpy as np
import pytest
import xarray as xr

JOURNEYS = ["early", "noon", "late"]


def make_poisson(days=None, counters=12, sizes=(9000, 4000, 6000), seed=0):
    """Poisson counts of three journeys with overlapping peaks, built without the library."""
    rng = np.random.default_rng(seed)
    hours = np.exp(-0.5 * ((np.arange(24) - np.array([[9], [12], [16]])) / 3.0) ** 2)
    attendance = 0.02 * hours[:, :, None] * rng.uniform(0.1, 1, (3, 1, counters))
    mean = np.tensordot(sizes, attendance, axes=1)
    data = xr.Dataset(
        {
            "attendance": (("journey", "step", "counter"), attendance),
            "counts": (
                ("day", "step", "counter"),
                rng.poisson(mean, (days or 1, *mean.shape)).astype(float),
            ),
            "true_sizes": ("journey", np.array(sizes, dtype=float)),
        },
        coords={
            "journey": JOURNEYS,
            "step": np.arange(24),
            "counter": [f"c{j}" for j in range(counters)],
            "day": np.datetime64("2024-01-01", "ns") + np.arange(days or 1).astype("m8[D]"),
        },
    )
    return data if days else data.isel(day=0, drop=True)


@pytest.fixture(scope="session")
def poisson():
    return make_poisson
