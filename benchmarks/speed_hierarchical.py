"""A month of Münster by NUTS on two cores, beside the approximation; then a year by the latter."""

import numpy as np
import pandas as pd

import bayesmob as bm
from benchmarks.accuracy_approximation import muenster
from benchmarks.harness import report, timed


def main() -> None:
    data = muenster()
    options = {"model": "hierarchical", "seed": 1, "cores": 2}
    seconds, post = timed(lambda: bm.fit_bayes(data, **options))
    found = post.convergence
    report(
        f"NUTS, {data.sizes['day']} days at {data.sizes['counter']} counters",
        f"{seconds:.0f} s, R-hat {found.rhat:.3f}, ESS {min(found.ess_bulk, found.ess_tail):.0f}, "
        f"{found.divergences} divergences",
        target="under 300 s, R-hat at most 1.01, no divergences",
        met=seconds < 300 and found.rhat <= 1.01 and not found.divergences,
    )
    fast, _ = timed(lambda: bm.fit_bayes(data, method="approximate", **options))
    report("approximation, the same month", f"{fast:.1f} s, {seconds / fast:.0f}× faster")
    year = data.isel(day=np.arange(366) % data.sizes["day"])
    year = year.assign_coords(day=pd.date_range("2024-01-01", periods=366))
    seconds, _ = timed(lambda: bm.fit_bayes(year, method="approximate", **options))
    report("approximation, that month repeated for 366 days", f"{seconds:.1f} s")


if __name__ == "__main__":
    main()
