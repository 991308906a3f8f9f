"""A card for each counter: its mean days as small drawings, and its split.

The drawings are those of ``plots.counter_profiles`` as bare outlines, since hundreds of
Matplotlib panels would take minutes to draw and could not follow the page's width.
"""

from dataclasses import dataclass

import numpy as np

from bayesmob.dataset import Floats
from bayesmob.report import wording
from bayesmob.report.digest import Digest

# Corners in all the drawings together, which take about 7 bytes each.
_MOST_CORNERS = 200_000
_MOST_CARDS = 400
_WIDTH, _HEIGHT = 288, 100


@dataclass(frozen=True)
class Sketch:
    """One mean day. ``areas`` and ``line`` are SVG paths in a box of 288 by 100."""

    day: str
    passages: str
    areas: list[str]
    line: str
    shares: list[str]
    intervals: list[str]


@dataclass(frozen=True)
class Card:
    """``top`` is the rate at the top of the sketches."""

    name: str
    top: str
    sketches: list[Sketch]


def counter_cards(digest: Digest) -> list[Card]:
    """Cards for as many counters as fit in the page, the busiest first."""
    corners = digest.passages.fitted[:, 0].size + digest.passages.counted[:, 0].size
    rows = digest.busiest[: np.clip(_MOST_CORNERS // corners, 12, _MOST_CARDS)]
    bounds = None
    if digest.per_counter:
        shares = digest.intervals("purpose", share=True)[["estimate", "lower", "upper"]]
        bounds = shares.to_dataarray().transpose("counter", "day_type", ...).values
    return [_card(digest, row, None if bounds is None else bounds[row]) for row in rows]


def _card(digest: Digest, row: int, bounds: Floats | None) -> Card:
    fitted, counted = digest.passages.fitted[:, row], digest.passages.counted[:, row]
    x, levels = digest.steps.outline(np.concatenate([fitted.cumsum(axis=1), counted[:, None]], 1))
    top = _round_up(np.nan_to_num(levels).max())
    x = np.round(_WIDTH * (x - x[0]) / (x[-1] - x[0])).astype(int)
    heights = np.round(_HEIGHT * (1 - levels / top))
    sketches = []
    for day, name in enumerate(digest.day_names):
        parts, intervals = np.nansum(fitted[day], axis=1), []
        shares = parts / (parts.sum() or np.nan)
        if bounds is not None:
            shares = bounds[day, 0]
            intervals = [wording.per_cent_range(*ends) for ends in bounds[day, 1:].T]
        floors = np.nan_to_num(heights[day, :-1], nan=_HEIGHT)
        sketches.append(
            Sketch(
                name,
                wording.whole(np.nan if np.isnan(counted[day]).all() else np.nansum(counted[day])),
                [f"{_path(x, floor)}V{_HEIGHT}H0Z" for floor in floors],
                _path(x, heights[day, -1]),
                [wording.per_cent(share) for share in shares],
                intervals,
            )
        )
    return Card(wording.counter_name(digest.counters[row]), wording.about(top), sketches)


def _round_up(value: float) -> float:
    unit = 10 ** np.floor(np.log10(max(value, 1)))
    return next(unit * step for step in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if unit * step >= value)


def _path(x: np.ndarray, y: Floats) -> str:
    """A staircase as an SVG path, broken where ``y`` is NaN.

    >>> _path(np.array([0, 1, 1, 2, 2, 3]), np.array([5, 5, 7, 7, np.nan, np.nan]))
    'M0 5H1V7H2'
    """
    moves, last = [], None
    for across, up in zip(x.tolist(), y.tolist(), strict=True):
        if up != up:
            last = None
            continue
        if last is None:
            moves.append(f"M{across} {up:.0f}")
        else:
            moves.append(f"V{up:.0f}" * (up != last[1]) + f"H{across}" * (across != last[0]))
        last = across, up
    return "".join(moves)
