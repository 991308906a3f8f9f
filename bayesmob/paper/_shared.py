"""What the experiments and figures have in common."""

from collections.abc import Iterable
from numbers import Integral

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from bayesmob.errors import InputError


def counter_numbers(counters: int | Iterable[int]) -> list[int]:
    """Numbers of counters, each once and in increasing order."""
    given = list(counters) if isinstance(counters, Iterable) else [counters]
    if not given or not all(isinstance(number, Integral) and number >= 1 for number in given):
        raise InputError(f"counters must be whole numbers, 1 or more; got {counters!r}.")
    return sorted(set(map(int, given)))


def thousands(ax: Axes, *, x: bool = False) -> None:
    """Write the ticks of the y axis, and of the x axis if asked, as 150,000."""
    for axis in (ax.yaxis, ax.xaxis) if x else (ax.yaxis,):
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axis.set_major_locator(MaxNLocator(3 if axis is ax.xaxis else 5, integer=True))


def legend_above(fig: Figure, ax: Axes) -> Figure:
    """Give the figure one legend, that of ``ax``, in a row above its panels."""
    handles, labels = ax.get_legend_handles_labels()
    fig.legend(
        handles, labels, loc="outside upper center", ncols=min(6, len(labels)), frameon=False
    )
    return fig
