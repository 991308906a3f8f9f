"""Panels, axes and legends that look alike in every figure."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, DayLocator, date2num
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayesmob._style import figure, plain
from bayesmob.dataset import Floats
from bayesmob.errors import InputError, listing
from bayesmob.report import wording
from bayesmob.report.digest import Digest

WIDTH = 8.0
ALL_COLOUR = "#34495E"

_GREY, _GRID = "#555555", "#E4E4E4"
_CHARACTERS_AN_INCH = 13


def panels(
    count: int, width: float, *, least: float, height: float, extra: float = 0.5, **options: Any
) -> tuple[Figure, list[Axes]]:
    """``count`` panels ``height`` inches high, as many to a row as can be ``least`` wide."""
    if not 2 <= width <= 100:
        raise InputError(f"width is in inches and must lie between 2 and 100; got {width!r}.")
    rows = math.ceil(count / max(1, int(width // least)))
    size = (width, rows * height + extra)
    fig, grid = figure(rows, math.ceil(count / rows), size=size, squeeze=False, **options)
    fig.set_layout_engine("constrained", wspace=0.05)
    for ax in grid.flat[count:]:
        ax.remove()
    for ax in fig.axes:
        ax.spines["left"].set_visible(False)
        ax.spines["bottom"].set_color(_GREY)
        ax.tick_params(labelsize=9, colors=_GREY)
        ax.tick_params(axis="y", length=0)
        ax.grid(axis="y", color=_GRID)
        ax.set_axisbelow(True)
        ax.yaxis.set_major_locator(MaxNLocator(5 if height > 2 else 3, steps=[1, 2, 2.5, 5, 10]))
        ax.yaxis.set_major_formatter("{x:,.12g}")
    return fig, list(fig.axes)


def title(ax: Axes, text: object, letters: int = 40) -> None:
    ax.set_title(short(text, letters), loc="left", fontsize=10, fontweight="bold")


def short(text: object, letters: int) -> str:
    """A user's name on one line, cut in the middle if it is long, since ends often differ."""
    name = " ".join(str(text).split())
    tail = letters // 3
    return plain(name if len(name) <= letters else f"{name[: letters - tail - 1]}…{name[-tail:]}")


def caption(fig: Figure, text: str) -> None:
    """A line above the panels, wrapped to the figure's width."""
    lines = textwrap.fill(text, int(_CHARACTERS_AN_INCH * fig.get_figwidth()))
    fig.suptitle(lines, x=0.005, ha="left", fontsize=9, color=_GREY)


def legend(fig: Figure, handles: Sequence[Any]) -> None:
    """A legend under the panels, in as many columns as fit."""
    longest = max(len(handle.get_label()) for handle in handles)
    columns = max(1, int(fig.get_figwidth() / (0.42 + longest / _CHARACTERS_AN_INCH)))
    fig.set_figheight(fig.get_figheight() + 0.2 * ((len(handles) - 1) // columns))
    fig.legend(
        handles=handles,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=9,
        handlelength=1.2,
        handletextpad=0.5,
        columnspacing=1.2,
    )


def purpose_patches(digest: Digest) -> list[Patch]:
    return [
        Patch(color=colour, label=short(wording.heading(name), 24))
        for name, colour in zip(digest.purposes, digest.colours, strict=True)
    ]


def day_positions(days: pd.Index) -> Floats:
    """Where days go on an axis: by date, or else in their order."""
    return date2num(days.values) if days.dtype.kind == "M" else np.arange(days.size) + 0.0


def day_axis(ax: Axes, days: pd.Index, ticks: int) -> None:
    """Label an x axis that holds :func:`day_positions`, with about ``ticks`` labels."""
    x = day_positions(days)
    ax.set_xlim(x.min() - 0.6, x.max() + 0.6)
    if days.dtype.kind != "M":
        ax.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, min_n_ticks=1))
        labels = dict(enumerate(days))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda at, _: short(labels.get(at, ""), 12)))
        return
    dated = DayLocator() if np.ptp(x) < ticks else AutoDateLocator(minticks=2, maxticks=ticks + 1)
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
    ax.xaxis.set_major_locator(dated)
    ax.xaxis.set_major_formatter(
        ConciseDateFormatter(
            dated, formats=formats, zero_formats=["", "%Y", *["%d %b"] * 4], show_offset=False
        )
    )


def position(name: str, value: object, labels: Iterable[object]) -> int:
    """Where ``value`` is among ``labels``; the first if it is None."""
    texts = [str(label) for label in labels]
    if value is not None and str(value) not in texts:
        raise InputError(f"{name} must be one of {listing(texts, 12)}; got {value!r}.")
    return 0 if value is None else texts.index(str(value))
