"""Counts with no map: passages by purpose at each counter, from schedules alone."""

import datetime
from collections.abc import Iterable
from typing import Any

import xarray as xr

from bayesmob._files import StrPath
from bayesmob.attendance.daytypes import with_day_types
from bayesmob.attendance.schedules import (
    EVERY_DAY,
    Schedules,
    default_schedules,
    read_schedules,
    schedule_attendance,
)
from bayesmob.dataset import with_notes
from bayesmob.errors import InputError
from bayesmob.inference.per_counter import PerCounterFit, fit_per_counter


def split_counts(
    counts: xr.Dataset,
    *,
    mode: str | None = None,
    schedules: Schedules | StrPath | None = None,
    country: str | None = None,
    subdivision: str | None = None,
    holidays: Iterable[str | datetime.date] = (),
    model: Any = "mle",
    balanced: bool = True,
    seed: int | None = 0,
    **options: Any,
) -> PerCounterFit:
    """Split each counter's passages by purpose, from the hours at which they pass.

    Args:
        counts: What :func:`read_counts` gives.
        mode: "bike" (assumed if left out) or "walk": which default schedules to use.
        schedules: Your own, or the path of their TOML file, in place of the defaults.
        country, subdivision, holidays: Which days are not working days, as in
            :func:`with_day_types`. Without them, a ``type_of_day`` in ``counts`` is kept.
        model, balanced, seed, **options: As in :func:`fit_per_counter`.
    """
    if not isinstance(counts, xr.Dataset):
        raise InputError(
            f"counts must be the Dataset that read_counts gives; got {type(counts).__name__}."
        )
    notes = []
    if schedules is None:
        schedules = default_schedules("bike" if mode is None else mode)
        if mode is None:
            notes.append("The counts are taken to be of cyclists; for pedestrians, set the mode.")
    elif not isinstance(schedules, Schedules):
        schedules = read_schedules(schedules)
    holidays = [holidays] if isinstance(holidays, str | datetime.date) else list(holidays)
    dated = "day" in counts.dims and counts["day"].dtype.kind == "M"
    untyped = "type_of_day" not in counts and (dated or schedules.day_types != (EVERY_DAY,))
    if country or subdivision or holidays or untyped:
        if "day" in counts.coords and "day" not in counts.dims:
            counts = counts.drop_vars("type_of_day", errors="ignore").expand_dims("day")
        counts = with_day_types(counts, country=country, subdivision=subdivision, holidays=holidays)
    notes.append(
        "Each purpose is taken to pass a counter as often on the way back as on the way out, "
        "which does not hold at a counter that sees one direction only."
        if balanced
        else "The ways out and back are estimated apart, so the way back from work can take up "
        "other afternoon traffic."
    )
    data = with_notes(schedule_attendance(counts, schedules), *notes)
    return fit_per_counter(data, model=model, balanced=balanced, seed=seed, **options)
