"""Figures as images inside the page: one drawing for a desk or paper, and one for a phone."""

import base64
import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import matplotlib
from matplotlib.collections import Collection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

WIDE, NARROW = 10.0, 3.8
FONTS = "-apple-system,'Segoe UI',Roboto,'Helvetica Neue',Arial,sans-serif"

_SMALL = 4.6
_PIXELS_AN_INCH = 96
_MOST_MARKS = 1500
_DRAWN_FONTS = re.compile(r"(?<=font-family: )[^;\"]+|(?<=px )'DejaVu Sans'[^;\"]*")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


@dataclass(frozen=True)
class Image:
    """A data URI, and its size in CSS pixels."""

    source: str
    width: int
    height: int


@dataclass(frozen=True)
class Picture:
    wide: Image
    narrow: Image | None = None


def drawn_twice(draw: Callable[..., Figure]) -> Picture:
    """A figure that lays itself out for any ``width``."""
    return Picture(_vector(draw(width=WIDE)), _vector(draw(width=NARROW)))


def beside_text(fig: Figure) -> Picture:
    """A finished figure, narrowed to suit a phone or half of a page."""
    fig.axes[0].set_title("", loc="left")
    if len(fig.axes) > 1:  # A grid of named counters with its colour bar needs all its room.
        return Picture(_vector(fig))
    return Picture(_vector(_narrowed(fig, min(0.9 * fig.get_figheight(), 4.4))))


def either(wide: Figure, narrow: Figure) -> Picture:
    """A finished figure, and a simpler one that stands in for it on a phone."""
    return Picture(_vector(wide), _vector(_narrowed(narrow, 5.2)))


def _narrowed(fig: Figure, height: float) -> Figure:
    fig.set_size_inches(_SMALL, height)
    for text in fig.texts:
        text.set_wrap(True)
    for old in fig.legends[:1]:
        handles, labels = old.legend_handles, [text.get_text() for text in old.texts]
        old.remove()
        columns = max(1, int(_SMALL / (0.55 + max(map(len, labels)) / 15)))
        options = {"loc": "outside lower center", "frameon": False, "fontsize": 9}
        fig.legend(handles, labels, ncols=columns, **options)  # type: ignore[call-overload]
    return fig


def raster(fig: Figure) -> Picture:
    """A figure with too many lines for a vector image."""
    return Picture(_image(fig, "image/png", _saved(fig, format="png", dpi=110)))


def _vector(fig: Figure) -> Image:
    """An SVG whose text the browser sets, in the page's fonts and in any script."""
    for artist in fig.findobj(lambda artist: _marks(artist) > _MOST_MARKS):
        artist.set_rasterized(True)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayesmob"}):
        text = _saved(fig, format="svg", dpi=150, metadata={"Date": None}).decode()
    text = _NOT_XML.sub("", text[text.index("<svg") :])
    text = re.sub(r"<metadata>.*?</metadata>|<!--.*?-->", "", text, flags=re.DOTALL)
    text = _DRAWN_FONTS.sub(FONTS, text)
    return _image(fig, "image/svg+xml", text.encode())


def _marks(artist: object) -> int:
    if isinstance(artist, Collection):
        return max(len(artist.get_offsets()), len(artist.get_paths()))  # type: ignore[arg-type]
    return len(artist.get_xydata()) if isinstance(artist, Line2D) else 0  # type: ignore[arg-type]


def _saved(fig: Figure, **options: object) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # The browser has glyphs that Matplotlib's font lacks, and a crowded figure still reads.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently|constrained_layout")
        fig.savefig(buffer, **options)  # type: ignore[arg-type]
    return buffer.getvalue()


def _image(fig: Figure, media_type: str, content: bytes) -> Image:
    width, height = (round(_PIXELS_AN_INCH * inches) for inches in fig.get_size_inches())
    return Image(f"data:{media_type};base64,{base64.b64encode(content).decode()}", width, height)
