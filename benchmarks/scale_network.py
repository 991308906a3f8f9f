"""A network of 100,000 segments: memory, and the error of sampling origins. Then more counters."""

from dataclasses import replace
from functools import partial

import numpy as np

import bayesmob as bm
from benchmarks.grid_city import grid_city
from benchmarks.harness import peak_gb, report, timed

ORIGINS, STREET_ORIGINS = 1000, 200


def main() -> None:
    bm.network_attendance(*grid_city(200, 2))  # compiles, the first time after installing
    few, many = (
        timed(partial(bm.network_attendance, *grid_city(6000, counters, draws=1)))[0]
        for counters in (50, 500)
    )
    report(
        "10 times the counters",
        f"{many / few:.1f}x the time",
        target="12x or less",
        met=many <= 12 * few,
    )

    city, gates = grid_city(100_000, 256, max_origins=ORIGINS)
    seconds, data = timed(partial(bm.network_attendance, city, gates))
    median, high = np.nanquantile(data["routing_error"], [0.5, 0.9])
    report(
        f"{len(city.streets.edges):,} segments, 256 counters, 12 journeys",
        f"{seconds:.0f} s for {city.draws} draws of {ORIGINS:,} of {len(city.streets.nodes):,} "
        f"origins; standard error of a counter's flow {median:.1%} (median), {high:.1%} (90th "
        "percentile)",
        target="under 4 GB",
        met=peak_gb() < 4,
    )
    # Memory does not depend on the number of origins, so a small sample shows it.
    sizes = {purpose.name: 100_000 for purpose in city.purposes}
    seconds, _ = timed(partial(bm.street_flows, replace(city, max_origins=STREET_ORIGINS), sizes))
    report(
        "hourly flows on all of those segments",
        f"{seconds:.0f} s for {city.draws} draws of {STREET_ORIGINS} origins",
        target="under 4 GB",
        met=peak_gb() < 4,
    )


if __name__ == "__main__":
    main()
