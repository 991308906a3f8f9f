"""The report's tables, as text ready to lay out."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmob._display import format_number
from bayesmob.dataset import Floats
from bayesmob.report import wording
from bayesmob.report.digest import LEVEL, Digest

if TYPE_CHECKING:
    from bayesmob.diagnostics.sensitivity import Sensitivity
    from bayesmob.report.flows import Flows

_MOST_DAYS = 3700


@dataclass(frozen=True)
class Table:
    """Rows of text. The first ``labels`` columns are names, and the others numbers."""

    columns: list[str]
    rows: list[list[str]]
    caption: str = ""
    labels: int = 1


@dataclass(frozen=True)
class Estimate:
    """A row of the first screen. ``bar`` is estimate, lower, upper and truth in per cent."""

    name: str
    colour: str
    value: str
    interval: str
    truth: str
    share: str = ""
    share_interval: str = ""
    bar: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class MeanDay:
    name: str
    days: int
    purposes: list[Estimate]
    total: Estimate


def mean_days(digest: Digest) -> list[MeanDay]:
    """Each type of day by purpose, with bars on one scale."""
    sizes = np.dstack([digest.sizes(), digest.sizes("total")])
    truths = digest.true_sizes(), digest.true_sizes("total")
    truth = sizes[0] * np.nan if truths[0] is None else np.hstack(truths)  # type: ignore[arg-type]
    marks = np.concatenate([sizes, truth[None]])[..., :-1]
    longest = np.nan_to_num(marks, posinf=0).max(axis=(1, 2))
    # A very wide interval runs off the end, so that the bars stay readable.
    bars = (100 * marks / max(min(longest.max(), 2 * longest[0]), 1e-9)).clip(0, 100).round(1)

    def row(day: int, column: int, name: str, colour: str = "") -> Estimate:
        true = "" if truths[0] is None else wording.whole(truth[day, column])
        text = (name, colour, *wording.rounded(*sizes[:, day, column]), true)
        if not colour:
            return Estimate(*text)
        share, lower, upper = digest.shares[:, day, column]
        shares = wording.per_cent(share), wording.per_cent_range(lower, upper)
        return Estimate(*text, *shares, np.nan_to_num(bars[:, day, column]).tolist())

    purposes = list(enumerate(zip(digest.purposes, digest.colours, strict=True)))
    return [
        MeanDay(
            name,
            int(np.sum(digest.types == day_type)),
            [
                row(day, column, wording.heading(label), colour)
                for column, (label, colour) in purposes
            ],
            row(day, -1, "All purposes"),
        )
        for day, (day_type, name) in enumerate(zip(digest.day_types, digest.day_names, strict=True))
    ]


def by_journey(digest: Digest) -> Table | None:
    """The mean day of each journey, unless every journey is its own purpose."""
    if digest.data.sizes["journey"] == len(digest.purposes):
        return None
    sizes, truth = digest.sizes(None), digest.true_sizes(None)
    rows = [
        [name, str(journey), *wording.rounded(*sizes[:, day, column])]
        + ([] if truth is None else [wording.whole(truth[day, column])])
        for day, name in enumerate(digest.day_names)
        for column, journey in enumerate(digest.data["journey"].values)
        if np.isfinite(sizes[0, day, column])
    ]
    columns = ["Day", "Journey", digest.unit.capitalize(), f"{LEVEL:.0%} interval"]
    caption = f"{digest.unit.capitalize()} a day by journey, with {digest.interval_name}."
    return Table(columns + ["True"] * (truth is not None), rows, caption, labels=2)


def by_day(digest: Digest) -> Table:
    """The passages counted on each day, unrounded, and a split that adds up to them."""
    passages = digest.passages
    counted, flagged = passages.daily
    rest = (counted - passages.split.sum(axis=1)).clip(0)
    parts = wording.in_whole_numbers(np.column_stack([passages.split, rest]))
    names = [*map(wording.heading, digest.purposes), "Not split", "Of these, flagged"]
    values = np.column_stack([counted, parts, flagged])
    kept = np.flatnonzero([*[True] * (len(names) - 1), parts[:, -1].any(), flagged.any()])
    cells = passages.cells.sum(axis=(0, 2))
    values = np.where(cells[:, None] > 0, values, np.nan)[:, kept]
    cover = cells / (digest.data.sizes["step"] * len(digest.counters))
    dated = "day" in digest.data.coords
    days = [wording.date(day, weekday=True) if dated else "The day" for day in digest.days]
    rows = [
        [day, *map(wording.whole, row), wording.per_cent(share)]
        for day, row, share in zip(days, values, cover, strict=True)
    ][-_MOST_DAYS:]
    caption = (
        "Passages counted, as read and with no interval, divided in the fit's proportions. Gaps "
        "are not filled: coverage is the share of time steps that have a count."
    )
    if len(days) > _MOST_DAYS:
        caption += f" Only the last {_MOST_DAYS:,} days are listed; the last row has them all."
    if len(days) > 1:
        totals = map(wording.whole, np.nansum(values, axis=0))
        rows.append(["All days", *totals, wording.per_cent(cover.mean())])
    return Table(["Day", *np.take(["Counted", *names], kept), "Coverage"], rows, caption)


def by_counter(digest: Digest) -> Table:
    """How complete each counter is, the least complete first."""
    usable, flagged = digest.passages.cells.sum(axis=1)
    cells = digest.days.size * digest.data.sizes["step"]
    columns = {
        "Counter": digest.counters,
        "Usable": [wording.per_cent(count / cells) for count in usable],
        "Missing steps": [f"{count:,}" for count in cells - usable - flagged],
        "Flagged steps": [f"{count:,}" for count in flagged],
    }
    if "snap_distance" in digest.data.variables:
        columns["Metres from street"] = list(
            map(wording.whole, digest.data["snap_distance"].values)
        )
    rows = list(map(list, zip(*columns.values(), strict=True)))
    return Table(list(columns), [rows[row] for row in np.argsort(usable, kind="stable")])


def distances(flows: "Flows") -> Table:
    """Kilometres travelled by purpose."""
    attrs = flows.daily.attrs
    rows = [
        [
            wording.day_name(day_type, 2),
            "All purposes" if purpose == "all" else wording.heading(purpose),
            *wording.rounded(row["km"], row["km_lower"], row["km_upper"]),
        ]
        for (day_type, purpose), row in flows.totals.iterrows()
    ]
    caption = "Kilometres a day inside the area, with {level:.0%} intervals (kind: {kind})."
    columns = ["Day", "Purpose", "km", f"{attrs['level']:.0%} interval"]
    return Table(columns, rows, caption.format(**attrs), labels=2)


def from_frame(frame: pd.DataFrame, caption: str = "") -> Table:
    """Any labelled table of results, to three significant digits."""
    flat = frame.reset_index()
    rows = [
        [format_number(value) if isinstance(value, float) else str(value) for value in row]
        for row in flat.itertuples(index=False)
    ]
    columns = [str(name).replace("_", " ") for name in flat.columns]
    return Table(
        [name[:1].upper() + name[1:] for name in columns], rows, caption, frame.index.nlevels
    )


def alternatives(digest: Digest, sensitivity: "Sensitivity") -> dict[str, list[tuple[str, Floats]]]:
    """For each type of day, the shares in per cent under each assumption."""
    table = sensitivity.table.rename(columns=str).reindex(columns=digest.purposes).fillna(0.0)
    return {
        name: [(str(label), row.to_numpy()) for label, row in table.loc[day_type].iterrows()]
        for day_type, name in zip(digest.day_types, digest.day_names, strict=True)
        if day_type in table.index
    }
