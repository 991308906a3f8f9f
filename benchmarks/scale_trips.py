"""Simulating single trips past 50 counters: time, memory, and how both grow."""

import time

import numpy as np

import bayesmob as bm
from benchmarks.harness import peak_gb, report

POSITIONS = np.linspace(0.01, 0.99, 50)
SHARES = np.array([15, 12, 3, 4]) / 34


def seconds(trips: int, repeats: int) -> float:
    """The least processor time needed to draw ``trips`` trips and count their passages."""
    journeys, times = bm.paper.guiding_journeys(), []
    for _ in range(repeats):
        start = time.process_time()
        bm.simulate_trips(journeys, (trips * SHARES).round(), seed=1).counts(POSITIONS)
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    tenth, million = seconds(100_000, 5), seconds(1_000_000, 3)
    report(
        "1,000,000 trips past 50 counters, counted",
        f"{million:.2f} s",
        target="under 10 s and 1 GB",
        met=million < 10 and peak_gb() < 1,
    )
    ratio = million / tenth
    report("Ten times the trips", f"{ratio:.1f}x the time", target="at most 12x", met=ratio <= 12)

    start = time.process_time()
    trips = bm.simulate_trips(bm.paper.guiding_journeys(), (1e6 * SHARES).round(), seed=1)
    rows = len(trips.passages(POSITIONS))
    report(
        f"The same trips, with all {rows:,} passages listed",
        f"{time.process_time() - start:.2f} s",
        target="under 1 GB",
        met=peak_gb() < 1,
    )

    start = time.process_time()
    bm.line_attendance(bm.paper.guiding_journeys(), np.linspace(0, 1, 10_000), trips=False)
    report("Attendance of 4 journeys at 10,000 positions", f"{time.process_time() - start:.2f} s")


if __name__ == "__main__":
    main()
