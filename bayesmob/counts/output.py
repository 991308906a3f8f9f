"""Counters in real time as the dataset, on the local clock, and as a long table."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmob.counts.clock import Grid
from bayesmob.counts.dates import DAY
from bayesmob.counts.log import Log
from bayesmob.counts.options import ReaderOptions
from bayesmob.counts.quality import FAULTS, find_faults
from bayesmob.counts.sites import Counter
from bayesmob.dataset import step_coords


def to_dataset(grid: Grid, counters: list[Counter], options: ReaderOptions, log: Log) -> xr.Dataset:
    """Every day has the same steps of the local clock.

    The hour that the clock skips is missing. The hour that it repeats holds all that was read
    for it, and is flagged, because it may stand for one hour or for two.
    """
    step_seconds = options.step_minutes * 60
    shape = (len(counters), grid.days.size, DAY // step_seconds, step_seconds // grid.slot_seconds)
    slot = np.searchsorted(grid.days, grid.wall // DAY) * DAY + grid.wall % DAY
    slot //= grid.slot_seconds
    occurrences = np.bincount(slot, minlength=np.prod(shape[1:])).reshape(shape[1:])
    counts = np.empty(shape[:3])
    lacking = np.zeros(shape[:3], bool)
    for place, counter in enumerate(counters):
        sums, known, short = (
            np.bincount(slot, weights, occurrences.size).reshape(shape[1:])
            for weights in (
                np.nan_to_num(counter.counts),
                ~np.isnan(counter.counts),
                counter.lacking,
            )
        )
        whole = ((known > 0) | (occurrences == 0)).all(axis=2) & known.any(axis=2)
        counts[place], lacking[place] = np.where(whole, sums.sum(axis=2), np.nan), short.any(axis=2)
    if fractional := np.count_nonzero(np.abs(counts - np.round(counts)) > 1e-6):
        log.doubt(f"{fractional:,} counts are not whole numbers, and are rounded for fitting.")
    counts = np.round(counts)
    log.tally(
        "Clock changes",
        "hours skipped, left missing",
        (occurrences == 0).sum() * grid.slot_seconds / 3600,
    )
    log.tally(
        "Clock changes",
        "hours repeated, added up and flagged",
        (occurrences == 2).sum() * grid.slot_seconds / 3600,
    )

    skip = FAULTS if "all" in options.skip_flags else options.skip_flags
    faults = {} if skip == FAULTS else find_faults(counts, grid.days, skip)
    faults |= {"channel_missing": lacking, "clock_change": (occurrences != 1).any(axis=2)}
    flag = np.zeros(counts.shape, np.int8)
    for name, mask in faults.items():
        if name not in skip:
            flag[mask & (flag == 0) & ~np.isnan(counts)] = FAULTS.index(name) + 1
    meanings = {
        "flag_values": np.arange(len(FAULTS) + 1, dtype=np.int8),
        "flag_meanings": " ".join(["fine", *FAULTS]),
    }
    dims = ("day", "step", "counter")
    return xr.Dataset(
        {"counts": (dims, counts.transpose(1, 2, 0).copy(), {"units": "passages"})},
        coords={
            "day": grid.days.astype("datetime64[D]").astype("datetime64[ns]"),
            **step_coords(np.arange(shape[2] + 1) * options.step_minutes / 60),
            "counter": [counter.label for counter in counters],
            **_descriptions(counters),
            "flag": (dims, flag.transpose(1, 2, 0).copy(), meanings),
        },
        attrs={"timezone": options.timezone},
    )


def _descriptions(counters: list[Counter]) -> dict[str, tuple[str, list]]:
    """The coordinates of the counters for which the files gave anything."""
    coords = {}
    for name in ("site", "site_id", "mode", "direction", "lon", "lat"):
        values = [getattr(counter, name) for counter in counters]
        if any(value != "" and value == value for value in values):
            coords[name] = ("counter", values)
    return coords


def long_table(grid: Grid, counters: list[Counter]) -> pd.DataFrame:
    """A row for each counter and slot of real time, with ISO local times and their offsets."""
    walls = np.datetime_as_string(grid.wall.astype("datetime64[s]"))
    minutes = (grid.wall - grid.start) // 60
    times = [
        f"{wall}{'-' if offset < 0 else '+'}{abs(offset) // 60:02d}:{abs(offset) % 60:02d}"
        for wall, offset in zip(walls, minutes.tolist(), strict=True)
    ]
    slots, places = np.divmod(np.arange(len(times) * len(counters)), len(counters))
    counts = np.column_stack([counter.counts for counter in counters]).ravel()
    whole = (np.nan_to_num(counts) % 1 == 0).all() and np.nan_to_num(counts).max() < 2**53
    return pd.DataFrame(
        {
            "time": pd.Categorical.from_codes(slots, times),
            "counter": pd.Categorical.from_codes(places, [counter.label for counter in counters]),
            "count": pd.array(counts, dtype="Int64") if whole else counts,
        }
    )
