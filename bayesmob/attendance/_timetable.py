"""When a journey's trips leave or arrive, which may depend on where they do."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmob.attendance._counters import ROUNDING
from bayesmob.attendance._laws import Continuous
from bayesmob.attendance.distributions import (
    Distribution,
    Floats,
    as_distribution,
    is_distribution,
)
from bayesmob.errors import InputError

_PROBES = np.array([1e-9, 1e-3, 0.1, 0.3, 0.5, 0.7, 0.9, 1 - 1e-3, 1 - 1e-9])
_MOST_CALLS = 2_048


class Timetable:
    """A schedule in hours: one distribution, or a function of position that returns one.

    Methods take ``places``, of shape (n,), and values of shape (n, m). A function is given all
    the places at once if it proves to answer the same that way, and otherwise one at a time.
    """

    def __init__(self, schedule: Any, anchor: Distribution, name: str) -> None:
        self.varies = callable(schedule) and not is_distribution(schedule)
        self._schedule, self._name = schedule, name
        self._recent: dict[float, Distribution] = {}
        places = np.unique(anchor.ppf(_PROBES)) if self.varies else np.zeros(1)
        self._samples = [self._at(place) for place in places]
        self.has_atoms = any(len(law.atoms()[0]) for law in self._samples)
        self.one_at_a_time = self.varies and not self._takes_arrays(places)

    def span(self, tail: float) -> tuple[float, float]:
        """Two times, with about ``tail`` of the trips at most before one or after the other."""
        return (
            min(float(law.ppf(tail)) for law in self._samples),
            max(float(law.isf(tail)) for law in self._samples),
        )

    def before(self, times: Floats, places: Floats) -> Floats:
        """P(T < time), so that a time on an edge belongs to the step that starts there."""
        strictly = times - ROUNDING if self.has_atoms or self.varies else times
        return self._apply("cdf", strictly, places)

    def pdf(self, times: Floats, places: Floats) -> Floats:
        """The density of T."""
        return self._apply("pdf", times, places)

    def ppf(self, levels: Floats, places: Floats) -> Floats:
        """The quantiles of T, for one level at each place."""
        return self._apply("ppf", levels[:, None], places)[:, 0]

    def rvs(self, places: Floats, rng: np.random.Generator) -> Floats:
        """One random time at each place."""
        if self.varies and not self.one_at_a_time:
            return self.ppf(rng.random(len(places)), places)
        times = np.empty(len(places))
        for rows, law in self._groups(self._thinned(places)):
            times[rows] = law.rvs(len(times[rows]), rng)
        return times

    def _at(self, place: float) -> Distribution:
        if not self.varies:
            return as_distribution(self._schedule, self._name)
        if place not in self._recent:
            if len(self._recent) == _MOST_CALLS:
                self._recent.clear()
            name = f"{self._name} at {place:g}"
            self._recent[place] = as_distribution(self._schedule(float(place)), name)
        return self._recent[place]

    def _at_all(self, places: Floats) -> Any:
        answer = self._schedule(places[:, None])
        if isinstance(answer, Distribution):
            return answer
        if not is_distribution(answer):
            return _FixedTimes(answer)
        if self.has_atoms:
            raise TypeError("a discrete schedule is read one place at a time")
        return Continuous(answer)

    def _takes_arrays(self, places: Floats) -> bool:
        levels = np.tile([0.2, 0.7], (len(places), 1))
        expected = [law.ppf(levels[0]) for law in self._samples]
        try:
            return len(places) > 1 and np.allclose(
                self._at_all(places).ppf(levels), expected, rtol=1e-12, atol=0
            )
        except Exception:  # A function written for one number can fail in any way on many.
            return False

    def _thinned(self, places: Floats) -> Floats:
        """Places rounded to the middle of equal groups, if calling for each would take long."""
        if not self.one_at_a_time or len(np.unique(places)) <= _MOST_CALLS:
            return places
        order = np.argsort(places)
        size = -(-len(places) // _MOST_CALLS)
        middle = np.minimum(np.arange(len(places)) // size * size + size // 2, len(places) - 1)
        rounded = np.empty_like(places)
        rounded[order] = places[order[middle]]
        return rounded

    def _groups(self, places: Floats) -> Iterator[tuple[Any, Any]]:
        if not self.varies:
            yield slice(None), self._samples[0]
        elif not self.one_at_a_time:
            yield slice(None), self._at_all(places)
        else:
            order = np.argsort(places)
            distinct, starts = np.unique(places[order], return_index=True)
            for place, rows in zip(distinct, np.split(order, starts[1:]), strict=False):
                yield rows, self._at(place)

    def _apply(self, method: str, values: Floats, places: Floats) -> Floats:
        result = np.empty(values.shape)
        for rows, law in self._groups(places):
            evaluate: Callable[[Floats], Floats] = getattr(law, method)
            result[rows] = evaluate(values[rows])
        if np.isnan(result).any():
            place = places[np.isnan(result).any(axis=1)][0]
            raise InputError(
                f"{self._name} is not a valid distribution at position {place:g}. Make it one "
                "wherever trips can be; a scale must be above 0."
            )
        return result


@dataclass(frozen=True)
class Delays:
    """The delay ``sign`` × distance / speed, read as a timetable whose places are distances."""

    speed: Distribution
    sign: int
    farthest: float

    def span(self, tail: float) -> tuple[float, float]:
        """Two delays, with ``tail`` of the trips at most outside them."""
        longest = self.farthest / max(float(self.speed.ppf(tail)), 1e-30)
        return (0, longest) if self.sign > 0 else (-longest, 0)

    def before(self, times: Floats, distances: Floats) -> Floats:
        """P(delay < time)."""
        needed = distances[:, None] / np.maximum(np.abs(times), 1e-30)
        if self.sign > 0:
            return np.where(times > 0, self.speed.sf(needed), 0)
        return np.where(times > 0, 1, self.speed.cdf(needed))


class _FixedTimes:
    """One exact time for each row."""

    def __init__(self, times: Any) -> None:
        self.times = np.asarray(times, float)

    def cdf(self, x: Floats) -> Floats:
        return np.heaviside(x - self.times, 1)

    def ppf(self, q: Floats) -> Floats:
        return self.times + 0 * q
