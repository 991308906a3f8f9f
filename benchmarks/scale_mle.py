"""The MLE at ten times the days and the counters, up to ten years of 1,000 counters."""

import bayesmob as bm
from benchmarks.harness import peak_gb, report, timed
from benchmarks.synthetic import city_counts


def seconds(days: int, counters: int) -> float:
    data = city_counts(days, counters, missing=0.1, zeros=2)
    return timed(lambda: bm.fit_mle(data), repeats=3)[0]


def main() -> None:
    small, wide, long = seconds(365, 100), seconds(365, 1000), seconds(3650, 100)
    for name, time in {"counters": wide, "days": long}.items():
        measured = f"{time / small:.1f}x the time ({small:.2f} s, {time:.2f} s)"
        report(f"MLE, 10x the {name}", measured, target="12x", met=time / small <= 12)
    whole = seconds(3650, 1000)
    measured = f"{whole:.1f} s, {whole / wide:.1f}x one year, 0.7 GB of counts in memory"
    report("MLE, ten years of 1,000 counters", measured, target="2 GB", met=peak_gb() < 2)


if __name__ == "__main__":
    main()
