"""Real trips with a known answer: San Francisco's bike share, at 30 virtual counters.

Attendance is learned on even ISO weeks and sizes are estimated on odd ones, weekdays and weekends
apart. The rival, fixed shares, scales the training days' mean sizes by the day's total count.
The argument is the method: nuts (the default) or approximate.
"""

import sys

import numpy as np
import xarray as xr

import bayesmob as bm
from benchmarks.harness import report, shared_data


def score(name: str, train: xr.Dataset, test: xr.Dataset, method: str) -> list[float]:
    """Report one set of days, and return each group's improvement on fixed shares."""
    truth = test["true_sizes"]
    data = bm.empirical_attendance(train[["hidden_counts", "true_sizes"]])
    data = data.assign(counts=test["counts"])
    post = bm.fit_bayes(data, model="hierarchical", method=method, seed=1)
    per_passage = train["true_sizes"].sum("day") / train["counts"].sum()
    fixed = test["counts"].sum(["step", "counter"]) * per_passage
    ours, rival, mle = (
        abs(sizes - truth).mean("day").to_series()
        for sizes in (post.sizes, fixed, bm.fit_mle(data).sizes)
    )
    for group in ours.index:
        report(
            f"{name}, {group}: mean error in daily trips",
            f"{ours[group]:.1f} (fixed shares {rival[group]:.1f}, MLE {mle[group]:.1f})",
            target="no worse than fixed shares",
            met=ours[group] <= rival[group],
        )
    covered = float(post.region(0.95).contains(truth).mean())
    report(
        f"{name}: 95% regions on {truth.sizes['day']} days",
        f"cover {covered:.1%}",
        target="90-98%",
        met=0.9 <= covered <= 0.98,
    )
    return list(1 - ours / rival)


def main(method: str = "nuts") -> None:
    folder = shared_data() / "san-francisco"
    days = bm.labelled_days(folder / "passages.csv.gz", folder / "trips-per-day.csv")
    dates = days.indexes["day"]
    even, weekday = dates.isocalendar()["week"].to_numpy(int) % 2 == 0, dates.day_of_week < 5
    gains = [
        score(name, days.isel(day=kind & even), days.isel(day=kind & ~even), method)
        for name, kind in (("weekdays", weekday), ("weekends", ~weekday))
    ]
    mean = np.mean(gains)
    report("mean improvement on fixed shares", f"{mean:.1%}", target="15%", met=mean >= 0.15)


if __name__ == "__main__":
    main(*sys.argv[1:])
