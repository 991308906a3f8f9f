"""The pair plot of a comparison. Draws are marginal, so every region is a projection."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from scipy import stats

from bayesmob._style import INK, PALETTE, figure, plain
from bayesmob.inference.region import Region

_COLOURS = {"fisher": PALETTE[7], "trips": PALETTE[4], "empirical": PALETTE[9], "posterior": INK}
_DRAWS = "#B5B5B5"
_MOST_POINTS = 1500

Regions = Mapping[tuple[str, str], Region]


def pair_plot(
    draws: pd.DataFrame, regions: Regions, truth: xr.DataArray | None, title: str
) -> Figure:
    """One day's ``draws`` (a column a journey), with ``regions`` keyed by fit and kind."""
    names = list(draws.columns)
    side = max(2.1 * len(names), 5.5)
    fig, axes = figure(len(names), len(names), size=(side + 0.5, side), squeeze=False, sharex="col")
    for (row, column), ax in np.ndenumerate(axes):
        if column > row:
            ax.set_visible(False)
            continue
        if column == row:
            _marginal(ax, draws[names[row]], regions, truth)
        else:
            _pair(ax, draws, names[column], names[row], regions, truth)
            _label(ax.yaxis, names[row] if column == 0 else None)
            ax.tick_params(labelleft=column == 0)
            if column:
                ax.sharey(axes[row, 0])
        _label(ax.xaxis, names[column] if row == len(names) - 1 else None)
    handles, labels = axes[min(1, len(names) - 1), 0].get_legend_handles_labels()
    place: dict[str, Any] = {"loc": "upper right", "bbox_to_anchor": (0.99, 0.94)}
    if len(names) == 1:
        place = {"loc": "outside lower center", "ncols": 3}
    else:
        handles[0] = Line2D([], [], ls="", marker="o", markersize=4, color=_DRAWS)
    fig.legend(handles, labels, frameon=False, fontsize=9, **place)
    fig.suptitle(plain(title), fontsize=11)
    return fig


def _look(fit: str, kind: str) -> dict[str, Any]:
    if fit == "MLE":
        return {"color": _COLOURS[kind], "ls": (0, (3, 2)), "lw": 2, "label": f"MLE: {kind}"}
    label = "credible region" + ("" if kind == "posterior" else f": {kind}")
    return {"color": _COLOURS[kind], "lw": 1, "label": label}


def _marginal(ax: Any, draws: pd.Series, regions: Regions, truth: xr.DataArray | None) -> None:
    ax.hist(draws, bins=30, density=True, color=_DRAWS, label="posterior draws")
    for (fit, kind), region in regions.items():
        if fit == "MLE":
            own = region.projection(draws.name)
            centre, error = own.centre.item(), np.sqrt(own.covariance.item())
            grid = centre + error * np.linspace(-3.5, 3.5, 120)
            ax.plot(grid, stats.norm.pdf(grid, centre, error), **_look(fit, kind) | {"lw": 1.3})
    if truth is not None:
        ax.axvline(truth.sel(journey=draws.name).item(), color=INK, lw=0.8, label="truth")
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)


def _pair(
    ax: Any, draws: pd.DataFrame, x: Hashable, y: Hashable, regions: Regions, truth: Any
) -> None:
    shown = draws.iloc[:: max(1, len(draws) // _MOST_POINTS)]
    ax.plot(shown[x], shown[y], ".", ms=2.5, mew=0, color=_DRAWS, label="posterior draws")
    ax.lines[-1].set_rasterized(True)
    for (fit, kind), region in regions.items():
        ax.plot(*region.projection(x, y).outline(), **_look(fit, kind))
    if truth is not None:
        ax.plot(*truth.sel(journey=[x, y]).values, "*", color=INK, ms=9, label="truth")
    for line, (low, _) in ((ax.axvline, ax.get_xlim()), (ax.axhline, ax.get_ylim())):
        if low < 0:
            line(0, color=INK, lw=0.5)


def _label(axis: Any, name: Hashable | None) -> None:
    axis.set_major_locator(MaxNLocator(3))
    axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axis.set_tick_params(labelsize=8)
    if name is not None:
        axis.set_label_text(f"{plain(name)} (trips)")
