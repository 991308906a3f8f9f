"""The town, whose people travel 45 minutes off the assumed hours, past counters off by ±30%.

Odd seeds travel later and even ones earlier. Seeds start at 21: those below, and those from
101, were used in development. Arguments: the number of seeds, and the method.
"""

import sys

import numpy as np
import pandas as pd
import xarray as xr

import bayesmob as bm
from bayesmob.inference.fit import Fit
from benchmarks.harness import report


def shares(sizes: xr.DataArray) -> xr.DataArray:
    return sizes.groupby("purpose").sum() / sizes.sum("journey")


def covered(bounds: xr.Dataset, truth: xr.DataArray) -> float:
    return float(((bounds["lower"] <= truth) & (truth <= bounds["upper"])).mean())


def measure(fit: Fit) -> dict[str, float]:
    truth = fit.data["true_sizes"]
    typical = shares(truth.groupby("type_of_day").mean().rename(type_of_day="day_type"))
    daily = fit.intervals(0.9, groups="purpose", share=True)
    average = fit.intervals(0.9, groups="purpose", share=True, average=True)
    return {
        "error of the mean day": float(abs(average["estimate"] - typical).max()),
        "error of a day": float(abs(daily["estimate"] - shares(truth)).max()),
        "daily sizes": covered(fit.intervals(0.9), truth),
        "daily shares": covered(daily, shares(truth)),
        "shares of the mean day": covered(average, typical),
    }


def main(seeds: str = "12", method: str = "approximate") -> None:
    ours, plain = [], []
    for seed in range(21, 21 + int(seeds)):
        shift = 0.75 if seed % 2 else -0.75
        data = bm.town_example(seed=seed, schedule_shift=shift, gain_spread=0.3).data
        ours.append(measure(bm.fit_bayes(data, model="hierarchical", method=method, seed=seed)))
        plain.append(measure(bm.fit_mle(data)))
    table, mle = pd.DataFrame(ours), pd.DataFrame(plain)
    for name in table:
        if name.startswith("error"):
            report(
                f"purpose shares in {seeds} towns, largest {name}",
                f"{100 * table[name].max():.1f} points (MLE {100 * mle[name].max():.1f})",
                target="5 points",
                met=table[name].max() <= 0.05,
            )
        else:
            report(
                f"90% intervals for {name}",
                f"cover {table[name].mean():.1%}, {np.min(table[name]):.0%} in the worst town "
                f"(MLE {mle[name].mean():.1%})",
                target="at least 85%",
                met=table[name].mean() >= 0.85,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
