"""Whether the split without a map is plausible on real counts, and what its two assumptions do.

No public counter observes purposes, so the test is a weak one:
work should have a larger share on working days than on Sundays.
"""

import numpy as np
import xarray as xr

import bayesmob as bm
from benchmarks.harness import report, shared_data, timed


def work_shares(data: xr.Dataset, *, balanced: bool) -> tuple[xr.DataArray, xr.DataArray]:
    """Work's share at each counter, on working days and on Sundays."""
    sizes = bm.fit_per_counter(data, balanced=balanced).sizes
    days = (data["type_of_day"] == "working", data["day"].dt.weekday == 6)
    totals = [sizes.isel(day=chosen.values).sum("day") for chosen in days]
    working, sundays = (
        total.isel(journey=(data["purpose"] == "work").values).sum("journey")
        / total.sum("journey").where(total.sum("journey") > 0)
        for total in totals
    )
    return working, sundays


def compare(name: str, counts: xr.Dataset, mode: str) -> None:
    data = bm.schedule_attendance(counts, bm.default_schedules(mode))
    surveyed = data.isel(journey=(data["leg"] != "both").values)
    variants = {
        "default": (data, True),
        "no late leisure": (surveyed, True),
        "legs not tied": (data, False),
        "neither": (surveyed, False),
    }
    for variant, (each, balanced) in variants.items():
        working, sundays = work_shares(each, balanced=balanced)
        known = (working + sundays).notnull()
        report(
            f"{name}, {variant}",
            f"work's median share {working.median():.0%} on working days and "
            f"{sundays.median():.0%} on Sundays; higher at {int((working > sundays).sum())}, lower "
            f"at {int((working < sundays).sum())} of {int(known.sum())} counters",
        )


def main() -> None:
    folder = shared_data()
    june = folder / "muenster/counts/100035541/2024-06.csv.gz"
    neutor = bm.read_counts(june, timezone="Europe/Berlin")
    total = bm.split_counts(neutor).split().sel(day="2024-06-11").sum().item()
    report(
        "Neutor, split of 11 June", f"{total:,.1f}", target="16,021", met=np.isclose(total, 16021)
    )
    compare("Neutor, June 2024", bm.with_day_types(neutor), "bike")

    files = sorted(folder.glob("muenster/counts/*/2024-*.csv.gz"))
    year = bm.with_day_types(bm.read_counts(files, timezone="Europe/Berlin"), subdivision="NW")
    compare("Münster, 2024", year, "bike")
    seconds, fit = timed(lambda: bm.split_counts(year))
    report(f"Münster, 2024, fitted in {seconds:.1f} s", fit.sentences[0])

    files = sorted(folder.glob("melbourne/counts/*.csv"))
    melbourne = bm.read_counts(files, timezone="Australia/Melbourne")
    usable = (melbourne["counts"].notnull() & (melbourne["flag"] == 0)).any(["day", "step"])
    compare(
        "Melbourne, February to May 2026", bm.with_day_types(melbourne.isel(counter=usable)), "walk"
    )


if __name__ == "__main__":
    main()
