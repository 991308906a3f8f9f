"""The report: one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import hashlib
from functools import partial
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup
from matplotlib.colors import to_rgb

from bayesmob._files import StrPath, atomic_path
from bayesmob.diagnostics import sensitivity as sensitivities
from bayesmob.report import account, embedding, plots, tables, verdict, wording
from bayesmob.report.cards import counter_cards
from bayesmob.report.digest import Digest

if TYPE_CHECKING:
    from bayesmob.diagnostics.checks import Check, Checks
    from bayesmob.diagnostics.compare import Comparison
    from bayesmob.diagnostics.sensitivity import Sensitivity
    from bayesmob.inference.fit import Fit
    from bayesmob.report.flows import Flows

_SEVERITY = ("fail", "warn", "pass", "skipped")


def write_report(
    fit: Fit,
    path: StrPath,
    *,
    title: str | None = None,
    comparison: Comparison | None = None,
    checks: Checks | None = None,
    sensitivity: Sensitivity | None = None,
    flows: Flows | None = None,
    seed: int | None = None,
) -> None:
    """Write a fit's report to ``path``, as one HTML file that opens with no network.

    Args:
        fit: Any fit. Notes, sources and the reader's account come from its ``data.attrs``.
        path: The file, which is replaced only once the report is complete.
        title: The heading.
        comparison: From :func:`compare`, to show the Fisher and posterior regions together.
        checks: From :func:`check`, and computed if not given.
        sensitivity: From :func:`sensitivity`, and computed if not given.
        flows: From :func:`street_flows`, for the map.
        seed: The seed that the fit used, for the record.
    """
    digest = Digest(fit)
    with atomic_path(path) as staged:
        if sensitivity is None and len(digest.purposes) > 1:
            sensitivity = sensitivities.sensitivity(fit)
        checked, results = _checks(digest) if checks is None else ("", list(checks))
        content = (
            _estimates(digest)
            | _counters(digest)
            | _trust(digest, results, sensitivity, comparison)
            | ({} if flows is None else _map(flows, digest))
        )
        page = _render(
            title=title or f"{digest.unit.capitalize()} by purpose",
            checked=checked,
            method=account.method(digest, seed),
            notes=account.lines(digest, "notes"),
            sources=account.lines(digest, "sources"),
            **content,
        )
        staged.write_text(page, encoding="utf-8", errors="replace", newline="\n")


def _checks(digest: Digest) -> tuple[str, list[Check]]:
    """The checks and, if counters were fitted apart, the name of the one that was checked."""
    from bayesmob.diagnostics.checks import check

    if not digest.per_counter:
        return "", list(check(digest.fit))
    fits = {str(label): fit for label, fit in digest.fit.fits.items()}  # type: ignore[attr-defined]
    name = next(name for row in digest.busiest if (name := digest.counters[row]) in fits)
    return name * (len(fits) > 1), list(check(fits[name]))


def _estimates(digest: Digest) -> dict[str, Any]:
    mean_days, several = tables.mean_days(digest), digest.days.size > 1
    return {
        "digest": digest,
        "scope": account.scope(digest),
        "answer": account.answer(digest, mean_days[0]),
        "mean_days": mean_days,
        "truth": verdict.against_truth(digest),
        "by_journey": tables.by_journey(digest),
        "peak": account.peak(digest),
        "day_profile": embedding.drawn_twice(partial(plots.day_profile, digest)),
        "trend": embedding.drawn_twice(partial(plots.trend, digest)) if several else None,
        "by_day": tables.by_day(digest),
    }


def _counters(digest: Digest) -> dict[str, Any]:
    usable, flagged = digest.passages.cells.sum(axis=(1, 2))
    cells = digest.data["counts"].size
    several, gaps = len(digest.counters) > 1, usable < cells and digest.days.size > 1
    return {
        "cards": counter_cards(digest) if several else [],
        "totals": embedding.drawn_twice(partial(plots.counter_totals, digest)) if several else None,
        "cells": {"all": cells, "usable": usable, "flagged": flagged},
        "coverage": embedding.drawn_twice(partial(plots.coverage, digest)) if gaps else None,
        "by_counter": tables.by_counter(digest),
        "reading": account.reading(digest),
    }


def _trust(
    digest: Digest,
    checks: list[Check],
    sensitivity: Sensitivity | None,
    comparison: Comparison | None,
) -> dict[str, Any]:
    content: dict[str, Any] = {
        "verdict": verdict.judge(digest, checks, sensitivity),
        "limits": account.limits(digest),
        "checks": [
            (check, None if check.verdict == "skipped" else embedding.refitted(check.plot()))
            for check in sorted(checks, key=lambda check: _SEVERITY.index(check.verdict))
        ],
        "sensitivity": sensitivity,
        "comparison": comparison,
    }
    if sensitivity is not None:
        content["alternatives"] = tables.alternatives(digest, sensitivity)
    if comparison is not None:
        content["comparison_table"] = tables.from_frame(comparison.table)
        content["comparison_plot"] = embedding.refitted(comparison.plot())
    return content


def _map(flows: Flows, digest: Digest) -> dict[str, Any]:
    from bayesmob.report.street_map import street_map

    return {
        "still_map": embedding.raster(plots.flow_map(flows, fit=digest.fit)),
        "map": street_map(flows, digest),
        "distances": tables.distances(flows) if "level" in flows.daily.attrs else None,
    }


def _render(**content: Any) -> str:
    """Fill the template. Its policy lets the page run its own script, and fetch nothing."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesmob.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(wording=wording, zip=zip, text_on=_text_on)
    folder = resources.files("bayesmob.report") / "templates"
    scripts = ["page.js", *["map.js"] * ("map" in content)]
    script = "".join((folder / name).read_text("utf-8") for name in scripts)
    return environment.get_template("report.html").render(
        style=Markup((folder / "report.css").read_text("utf-8")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        **content,
    )


def _text_on(colour: str) -> str:
    """Black or white, whichever reads better on ``colour``."""
    red, green, blue = (channel**2.2 for channel in to_rgb(colour))
    return "#000" if 0.2126 * red + 0.7152 * green + 0.0722 * blue > 0.18 else "#fff"
