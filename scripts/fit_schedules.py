"""Fit the default schedules to travel-survey tables.

    python scripts/fit_schedules.py ../shared/data/surveys [--plots FOLDER]

writes ``bayesmob/attendance/data/{walk,bike}.toml``. docs/schedules.md gives the method.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage, optimize, special

from bayesmob._style import figure

NHTS, VISTA, ENTD = "us-nhts-2022", "victoria-vista-2009", "france-entd-2008"
SOURCE = (
    "Default schedules: curves fitted to the US National Household Travel Survey 2022 (FHWA), "
    "VISTA 2009 (Victorian Government) and ENTD 2008 (French transport ministry and INSEE)."
)
# A trip end that is not listed (home, escorting, changing mode, other) gives no purpose.
PURPOSE_OF = {
    "work": "work",
    "education": "education",
    **dict.fromkeys(["shop", "personal"], "shopping"),
    **dict.fromkeys(["leisure", "social", "meal", "exercise"], "leisure"),
}
FLEXIBILITY = {"work": 1, "education": 1, "shopping": 2, "leisure": 2}
PURPOSES = list(FLEXIBILITY)
SHARE = "share_of_mode_day"
DAY_TYPES = {"weekday": "working", "weekend": "non-working"}
DAYS_A_WEEK = {"working": 5, "non-working": 2}

BORROWED_TRIPS = 100  # what the all-modes hours count for, beside a mode's own trips
FULL_SAMPLE = 500  # a survey of this many trips has half the say of a very large one
DESIGN_EFFECT = 2.0  # weighted and clustered trips are worth about half as many independent ones
RUSH_SPREAD = 0.6  # hours: the narrowest peak, for work and education on working days
CALM_SPREAD = 1.3  # and for all else, where narrower peaks are noise or one survey's habits
MIN_BACKGROUND = 0.01  # so that no hour of the night is impossible
MAX_PEAKS = 3
# Assumed, not fitted: busy streets have far more late leisure than household surveys record, and
# without these the counts would hand it to work. Hour, spread, and part on each type of day.
LATE_LEISURE = {
    "afternoon": (16.0, 2.5, {"working": 0.15, "non-working": 0.2}),
    "evening": (21.0, 2.0, {"working": 0.15, "non-working": 0.15}),
    "night": (1.5, 1.5, {"working": 0.01, "non-working": 0.05}),
}
QUANTILES = {"q25": 0.25, "q50": 0.5, "q75": 0.75, "q90": 0.9}


def by_journey(table: pd.DataFrame) -> pd.DataFrame:
    """Give each row a purpose and a leg.

    A trip between two activities belongs to the more flexible one, so the walk to lunch and
    back is not a work trip. Between equals, it is half of each.
    """
    to, away = (table[end].map(PURPOSE_OF) for end in ("dest_purpose", "origin_purpose"))
    outward = (1 + np.sign(to.map(FLEXIBILITY).fillna(0) - away.map(FLEXIBILITY).fillna(0))) / 2
    legs = [
        table.assign(purpose=end, leg=leg, n=table["n"] * part, share=table[SHARE] * part)
        for end, leg, part in [(to, "out", outward), (away, "back", 1 - outward)]
    ]
    return pd.concat(legs).dropna(subset="purpose").replace({"day_type": DAY_TYPES})


def hourly(table: pd.DataFrame, mode: str, day_type: str, journey: tuple[str, str]) -> np.ndarray:
    """Weighted departures in each hour, scaled to the number of trips surveyed."""
    key = table[["mode", "day_type", "purpose", "leg"]]
    rows = table[(key == [mode, day_type, *journey]).all(axis=1)]
    shares = np.bincount(rows["hour"], rows["share"], minlength=24)
    return shares / shares.sum() * rows["n"].sum() if shares.any() else np.zeros(24)


def chance_of_day_type(nhts: pd.DataFrame, day_type: str, journey: tuple[str, str]) -> np.ndarray:
    """For each hour, the chance that a trip from a survey with pooled days was on this type."""
    trips = {name: hourly(nhts, "all_modes", name, journey) for name in DAYS_A_WEEK}
    smooth = {
        name: ndimage.gaussian_filter1d(values, 0.7, mode="wrap") + DAYS_A_WEEK[name] / 7
        for name, values in trips.items()
    }
    return smooth[day_type] / sum(smooth.values())


def hours_of(peaks: np.ndarray, background: float) -> np.ndarray:
    """The share of each clock hour under rows of (hour, spread, weight), wrapped at midnight."""
    hour, spread, weight = peaks.T
    cdf = special.ndtr((np.arange(-24, 49)[:, None] - hour) / spread) @ weight
    return np.diff(cdf).reshape(3, 24).sum(axis=0) + background / 24


def fit_peaks(trips: np.ndarray, min_spread: float) -> tuple[np.ndarray, float]:
    """Normal peaks on a flat background, by maximum likelihood; AIC chooses how many."""

    def unpack(values: np.ndarray) -> tuple[np.ndarray, float]:
        hour, spread, logit = values.reshape(3, -1)
        weights = special.softmax([*logit, 0.0]) * (1 - MIN_BACKGROUND)
        return np.column_stack([hour, spread, weights[:-1]]), weights[-1] + MIN_BACKGROUND

    def loss(values: np.ndarray) -> float:
        return -trips @ np.log(hours_of(*unpack(values)))

    fits, kept = [], np.empty((3, 0))
    for count in range(1, MAX_PEAKS + 1):
        bounds = np.repeat([(3, 25), (min_spread, 4), (-5, 12)], count, axis=0)
        starts = [np.column_stack([kept, (hour, 1.5, 3)]).ravel() for hour in range(8, 23, 3)]
        tries = [optimize.minimize(loss, start, bounds=bounds) for start in starts]
        best = min(tries, key=lambda result: result.fun)
        fits.append((best.fun + 3 * count, best.x))
        kept = best.x.reshape(3, -1).copy()
        kept[2] += 3 - kept[2].max()  # so that the next peak starts as large as the largest
    peaks, background = unpack(min(fits, key=lambda fit: fit[0])[1])
    return peaks[np.argsort(peaks[:, 0])], background


def pooled_hours(
    tables: dict[str, pd.DataFrame], mode: str, day_type: str, journey: tuple[str, str]
) -> np.ndarray:
    """Departures by hour from both surveys that have them."""
    chance = chance_of_day_type(tables[NHTS], day_type, journey)
    pooled = hourly(tables[VISTA], mode, "all_days", journey)
    return hourly(tables[NHTS], mode, day_type, journey) + chance * pooled


def say(trips: pd.Series) -> pd.Series:
    """A survey's weight: surveys differ by country more than by chance, unless they are small."""
    return trips / (trips + FULL_SAMPLE)


def fit_shares(folder: Path, mode: str, day_type: str) -> pd.Series:
    """Each journey's share of a day's trips, averaged over the surveys that tell days apart."""
    shares, trips = {}, {}
    for survey in (NHTS, ENTD):
        table = by_journey(pd.read_csv(folder / survey / "purpose_shares.csv"))
        rows = table[(table["mode"] == mode) & (table["day_type"] == day_type)]
        shares[survey] = rows.groupby("purpose")["share"].sum() / rows["share"].sum()
        trips[survey] = rows["n"].sum()
    mean = pd.DataFrame(shares).fillna(0) @ say(pd.Series(trips))
    return mean / mean.sum()


def fit_length(folder: Path, mode: str, purpose: str) -> tuple[float, float]:
    """The median (km) and log standard deviation of a log-normal fitted to route lengths."""
    table = pd.concat(pd.read_csv(folder / name / "length_quantiles.csv") for name in (NHTS, ENTD))
    rows = table[
        (table["mode"] == mode)
        & (table["variable"] == "distance_km")
        & (table["purpose"].map(PURPOSE_OF) == purpose)
    ]
    logs = np.average(np.log(rows[list(QUANTILES)]), axis=0, weights=say(rows["n"]))
    log_spread, log_median = np.polyfit(special.ndtri(list(QUANTILES.values())), logs, 1)
    return np.exp(log_median), log_spread


def leg_table(name: str, share: float, peaks: np.ndarray, background: float) -> list[str]:
    rows = [f"    {{ hour = {h:.2f}, spread = {s:.2f}, weight = {w:.3f} }}," for h, s, w in peaks]
    head = [f"[purposes.{name}]", f"share = {share:.4f}", f"background = {background:.3f}"]
    return ["", *head, "peaks = [", *rows, "]"]


def late_leisure_tables() -> list[str]:
    return [
        line
        for day_type in DAYS_A_WEEK
        for name, (hour, spread, part) in LATE_LEISURE.items()
        for line in (
            f"\n[purposes.leisure.days.{day_type}.extra.{name}]",
            f"part = {part[day_type]}",
            f"peaks = [{{ hour = {hour}, spread = {spread} }}]",
        )
    ]


def fit_mode(folder: Path, mode: str, plots: Path | None) -> str:
    """The TOML text of one mode's schedules."""
    tables = {
        name: by_journey(pd.read_csv(folder / name / "departure_hour.csv"))
        for name in (NHTS, VISTA)
    }
    shares = {day_type: fit_shares(folder, mode, day_type) for day_type in DAYS_A_WEEK}
    lines = ["# Written by scripts/fit_schedules.py.", "format = 1", f'source = "{SOURCE}"']
    fig, axes = figure(4, 4, size=(14, 10), sharex=True)
    for purpose, row in zip(PURPOSES, axes, strict=True):
        median, log_spread = fit_length(folder, mode, purpose)
        length = f"length = {{ median_km = {median:.2f}, log_spread = {log_spread:.2f} }}"
        lines += ["", f"[purposes.{purpose}]", length]
        panels = [(day_type, leg) for day_type in DAYS_A_WEEK for leg in ("out", "back")]
        for (day_type, leg), ax in zip(panels, row, strict=True):
            own = pooled_hours(tables, mode, day_type, (purpose, leg))
            everyone = pooled_hours(tables, "all_modes", day_type, (purpose, leg))
            borrowed = min(BORROWED_TRIPS, everyone.sum() / DESIGN_EFFECT)
            everyone /= everyone.sum()
            rush = day_type == "working" and purpose in ("work", "education")
            trips = own / DESIGN_EFFECT + borrowed * everyone
            peaks, background = fit_peaks(trips, RUSH_SPREAD if rush else CALM_SPREAD)
            name = f"{purpose}.days.{day_type}.{leg}"
            lines += leg_table(name, shares[day_type][purpose] / 2, peaks, background)
            ax.stairs(own / max(own.sum(), 1e-9), fill=True, color="0.8", label=mode)
            ax.stairs(everyone, color="0.3", label="all modes")
            ax.plot(np.arange(24) + 0.5, hours_of(peaks, background), label="fit")
            ax.set_title(f"{purpose} {leg}, {day_type} ({own.sum():.0f} trips)", size=10)
    if plots:
        axes[0, 0].legend()
        fig.supxlabel("Departure (hour of day)")
        fig.supylabel("Share of trips per hour")
        fig.savefig(plots / f"{mode}.png")
    return "\n".join(lines + late_leisure_tables()) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description="Fit the default schedules to survey tables.")
    parser.add_argument("surveys", type=Path, help="the folder of survey tables")
    parser.add_argument("--plots", type=Path, help="a folder for plots of each fit and its table")
    options = parser.parse_args()
    if options.plots:
        options.plots.mkdir(parents=True, exist_ok=True)
    for mode in ("walk", "bike"):
        target = Path(__file__).parents[1] / "bayesmob" / "attendance" / "data" / f"{mode}.toml"
        target.write_text(fit_mode(options.surveys, mode, options.plots), encoding="utf-8")


if __name__ == "__main__":
    main()
