"""How often each kind of 95% region holds the day's true sizes."""

import xarray as xr

import bayesmob as bm
from benchmarks.harness import report, shared_data

TENTH = [15_000, 12_000, 3_000, 4_000]


def coverage(name: str, data: xr.Dataset, judged: str, band: tuple[float, float] | None) -> None:
    fit = bm.fit_mle(data)
    held = {
        kind: float(fit.region(0.95, kind).contains(data["true_sizes"]).mean())
        for kind in fit.kinds
    }
    measured = ", ".join(f"{kind} {share:.1%}" for kind, share in held.items())
    target = f"{judged} {band[0]:.0%} to {band[1]:.0%}" if band else ""
    met = band[0] <= held[judged] <= band[1] if band else None
    report(
        f"{name}, {data.sizes['day']} days",
        f"{measured}; default {fit.kind}",
        target=target,
        met=met,
    )


def main() -> None:
    coverage("Poisson counts, 50 counters", bm.guiding_example(days=1000), "fisher", (0.93, 0.97))
    for counters in (15, 50):
        data = bm.guiding_example(counters, days=1000, sizes=TENTH, counts="trips")
        coverage(f"Single trips, {counters} counters", data, "trips", (0.92, 0.98))
    coverage("Single trips in the town", bm.town_example(days=400).data, "trips", (0.92, 0.98))

    folder = shared_data() / "san-francisco"
    days = bm.labelled_days(folder / "passages.csv.gz", folder / "trips-per-day.csv")
    even = days.indexes["day"].isocalendar()["week"].to_numpy() % 2 == 0
    weekday = days.indexes["day"].day_of_week < 5
    for name, kept in {"weekdays": weekday, "weekends": ~weekday}.items():
        test = days.isel(day=kept & ~even)
        data = bm.empirical_attendance(days.isel(day=kept & even))
        data = data.assign(counts=test["counts"], true_sizes=test["true_sizes"])
        coverage(f"San Francisco, odd weeks, {name}", data, "empirical", (0.90, 0.98))


if __name__ == "__main__":
    main()
