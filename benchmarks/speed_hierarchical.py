"""A month of Münster by NUTS on two cores, and the approximation's speed and error beside it."""

import numpy as np
import pandas as pd
import xarray as xr

import bayesmob as bm
from bayesmob.inference.fit import Fit
from benchmarks.harness import ROOT, report, shared_data, timed

QUANTITIES: dict[str, dict] = {
    "daily sizes": {},
    "daily totals": {"groups": "total"},
    "purpose shares of the mean day": {"groups": "purpose", "share": True, "average": True},
}


def muenster() -> xr.Dataset:
    return bm.read_study(ROOT / "models" / "muenster", data=shared_data() / "muenster").data


def compare(fast: Fit, exact: Fit) -> None:
    """Differences in the standard deviations that NUTS's 90% intervals imply."""
    for name, options in QUANTITIES.items():
        ours, theirs = (fit.intervals(0.9, **options) for fit in (fast, exact))
        width = theirs["upper"] - theirs["lower"]
        offset = abs(ours["estimate"] - theirs["estimate"]) / (width / 3.29)
        ratio = (ours["upper"] - ours["lower"]) / width
        report(
            name,
            f"estimates differ by {offset.median():.2f} sd (at most {offset.max():.2f}); intervals "
            f"are {ratio.median():.2f} as wide ({ratio.min():.2f} to {ratio.max():.2f})",
            target="in the median, within 0.3 sd and 20% in width",
            met=offset.median() <= 0.3 and abs(ratio.median() - 1) <= 0.2,
        )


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
    fast, approximate = timed(lambda: bm.fit_bayes(data, method="approximate", **options))
    report("approximation, the same month", f"{fast:.1f} s, {seconds / fast:.0f}× faster")
    compare(approximate, post)
    year = data.isel(day=np.arange(366) % data.sizes["day"])
    year = year.assign_coords(day=pd.date_range("2024-01-01", periods=366))
    seconds, _ = timed(lambda: bm.fit_bayes(year, method="approximate", **options))
    report("approximation, that month repeated for 366 days", f"{seconds:.1f} s")


if __name__ == "__main__":
    main()
