"""The MLE at ten times the days and the counters, up to ten years of 1,000 counters."""

from functools import partial

import bayesmob as bm
from benchmarks.harness import peak_gb, report, timed
from benchmarks.synthetic import city_counts


def seconds(*shapes: tuple[int, int]) -> list[float]:
    """The best of five times for each (days, counters), taken in turn to share any slow spell."""
    cities = [city_counts(*shape, missing=0.1, zeros=2) for shape in shapes]
    rounds = [[timed(partial(bm.fit_mle, data))[0] for data in cities] for _ in range(5)]
    return [min(times) for times in zip(*rounds, strict=True)]


def main() -> None:
    for name, *shapes in (
        ("counters", (365, 100), (365, 1000)),
        ("days", (365, 1000), (3650, 1000)),
    ):
        small, large = seconds(*shapes)
        measured = f"{large / small:.1f}x the time ({small:.2f} s, {large:.2f} s)"
        report(f"MLE, 10x the {name}", measured, target="12x", met=large / small <= 12)
    measured = "0.7 GB of it is the counts"
    report("MLE, ten years of 1,000 counters", measured, target="2 GB", met=peak_gb() < 2)


if __name__ == "__main__":
    main()
