"""20 sites among 10,000, given attendance, beside a plain greedy loop on the Fisher criterion."""

import time
from functools import partial

import numpy as np
import xarray as xr

import bayesmob as bm
from bayesmob.study.examples import guiding_journeys, guiding_sizes
from benchmarks.grid_city import grid_city
from benchmarks.harness import report, timed

SITES, ADD = 10_000, 20


def plain_greedy(attendance: np.ndarray, sizes: np.ndarray) -> list[int]:
    """One determinant at a time, for one type of day, with no exchanges and no shared trips."""
    mean = np.tensordot(sizes, attendance, axes=1).clip(1e-200)
    each = np.einsum("kij,lij->jkl", attendance, attendance / mean)
    total, chosen = np.eye(len(sizes)) / sizes.sum() ** 2, []
    for _ in range(ADD):
        gains = np.array([np.linalg.slogdet(total + site)[1] for site in each])
        gains[chosen] = -np.inf
        chosen.append(int(gains.argmax()))
        total = total + each[chosen[-1]]
    return chosen


def measure(name: str, data: xr.Dataset, sizes: xr.DataArray) -> None:
    bm.place_counters(data.isel(counter=slice(None, None, 500)), 1, sizes=sizes)  # compiles
    first = {"day_type": 0}
    arrays = (
        each.isel(first, missing_dims="ignore").values for each in (data["attendance"], sizes)
    )
    peer, _ = timed(partial(plain_greedy, *arrays))
    for kind in ("trips", "fisher"):
        start = time.process_time()
        seconds, _ = timed(partial(bm.place_counters, data, ADD, sizes=sizes, kind=kind))
        report(
            f"{ADD} of {data.sizes['counter']:,} sites {name}, kind={kind}",
            f"{seconds:.1f} s ({time.process_time() - start:.1f} s of CPU), "
            f"{seconds / peer:.1f} times the plain greedy loop",
            target="seconds",
            met=seconds < 30,
        )


def main() -> None:
    line = bm.line_attendance(guiding_journeys(), np.linspace(0, 1, SITES))
    sizes = guiding_sizes()
    measure("on a line", line, xr.DataArray(list(sizes.values()), {"journey": list(sizes)}))
    del line
    city, _ = grid_city(SITES, 1, max_origins=1_000, draws=2)
    streets = bm.street_attendance(city, trips=True)
    measure("in a city", streets, xr.full_like(streets["attendance"][..., 0, 0], 10_000.0))


if __name__ == "__main__":
    main()
