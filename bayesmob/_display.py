"""One way for results to print, in a terminal and in Jupyter."""

import html
import math
import textwrap
from abc import ABC, abstractmethod

import pandas as pd

_MAX_ROWS = 40


def format_number(value: float) -> str:
    """Whole numbers from 100 up, three significant digits below.

    >>> format_number(149876.4), format_number(0.012345)
    ('149,876', '0.0123')
    """
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


class Printable(ABC):
    """A result made of sentences and tables. Dataclasses need ``repr=False`` to use it."""

    @abstractmethod
    def _parts(self) -> list[str | pd.DataFrame]:
        """A heading, then the sentences and tables to show."""

    def __repr__(self) -> str:
        return "\n".join(
            "\n".join(textwrap.fill(line, 100) for line in part.splitlines())
            if isinstance(part, str)
            else part.to_string(float_format=format_number, max_rows=_MAX_ROWS, na_rep="-")
            for part in self._parts()
        )

    def _repr_html_(self) -> str:
        heading, *parts = self._parts()
        body = "".join(
            f"<p>{html.escape(part)}</p>"
            if isinstance(part, str)
            else part.to_html(float_format=format_number, max_rows=_MAX_ROWS, na_rep="-", border=0)
            for part in parts
        )
        return f"<div><p><strong>{html.escape(str(heading))}</strong></p>{body}</div>"
