"""The hierarchical model's fast approximation against NUTS, on Münster in June 2024."""

import xarray as xr

import bayesmob as bm
from bayesmob.inference.fit import Fit
from benchmarks.harness import ROOT, report, shared_data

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
    fast = bm.fit_bayes(data, model="hierarchical", method="approximate", seed=1)
    compare(fast, bm.fit_bayes(data, model="hierarchical", seed=1))


if __name__ == "__main__":
    main()
