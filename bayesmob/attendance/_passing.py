"""The integral that attendance and flux share (paper, 5.2 and 5.3).

A trip passes x if x lies between its two ends, both included. It does so at the time
T ± |x - u| / v, where u is the end whose time T is given, so that

    E[g(time); passes x] = P(other end beyond x) ∫∫ E[g(T ± |x - u| / v) | u] f(du) f(dv).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from bayesmob.attendance._quadrature import Indices, batches, interpolated, partial_means
from bayesmob.attendance.distributions import Distribution, Floats
from bayesmob.attendance.journey import Journey

# Speeds near 0 give delays of months, over which a wrapped response turns endlessly. Around this
# delay it is faded into its average, slowly enough for the integral to stay as it is.
_FADE_HOURS, _FADE_WIDTH = 192.0, 24.0


@dataclass(frozen=True)
class Response:
    """E[g(T + delay) | u] for ``width`` functions g, given delays in hours and places u.

    ``long_run`` is its average over long delays, if it is periodic. ``over_speeds`` gives its
    mean over a distribution of speeds, by distance, if that has a closed form.
    """

    at: Callable[[Floats, Floats], Floats]
    width: int
    long_run: Floats | None = None
    over_speeds: Callable[[Distribution, Floats], Floats] | None = None


def passing(journey: Journey, positions: Floats, rightward: bool, response: Response) -> Floats:
    """E[g(passage time); the trip passes that way], as an array (position, ``response.width``)."""
    anchor_is_left = journey.anchor_is_left(rightward)
    at_or_beyond, beyond = reach(journey.free_end, positions, anchor_is_left)
    total = np.zeros((len(positions), response.width))
    reached = np.flatnonzero(at_or_beyond > 0)
    if len(reached) == 0:
        return total
    for weight, part in journey.anchor.spread():
        integral = partial(_over_anchor, journey, part, anchor_is_left, response)
        values = interpolated(integral, positions[reached])[:, :-1]
        mass = (part.cdf if anchor_is_left else part.sf)(positions[reached])
        total[reached] += (weight * (mass > 0) * at_or_beyond[reached])[:, None] * values
    for place, mass in zip(*journey.anchor.atoms(), strict=True):
        distance = positions - place if anchor_is_left else place - positions
        # A trip that ends where it starts counts as rightward, and so only once.
        share = np.where((distance == 0) & (not rightward), beyond, at_or_beyond)
        rows = np.flatnonzero((distance >= 0) & (share > 0))
        if len(rows):
            values = _over_speed(journey, distance[rows], np.full(len(rows), place), response)
            total[rows] += mass * share[rows, None] * values
    return np.maximum(total, 0)


def reach(end: Distribution, positions: Floats, to_the_right: bool) -> tuple[Floats, Floats]:
    """The chance that ``end`` is at or beyond each position, and that it is strictly beyond."""
    just_left = np.nextafter(positions, -np.inf) if len(end.atoms()[0]) else positions
    if to_the_right:
        return end.sf(just_left), end.sf(positions)
    return end.cdf(positions), end.cdf(just_left)


def _over_anchor(
    journey: Journey, part: Distribution, is_left: bool, response: Response, positions: Floats
) -> Floats:
    """The integral over one side of each position, then that side's mass.

    The mass shows interpolation where the anchor lies, however narrow it is.
    """

    def integrand(places: Floats, which: Indices) -> Floats:
        ahead = positions[which] - places
        return _over_speed(journey, ahead if is_left else -ahead, places, response)

    far = np.full(len(positions), np.inf)
    low, high = (-far, positions) if is_left else (positions, far)
    dear = journey.timetable.one_at_a_time
    values = partial_means(integrand, part, low, high, response.width, same_nodes=dear)
    return np.column_stack([values, (part.cdf if is_left else part.sf)(positions)])


def _over_speed(journey: Journey, distances: Floats, places: Floats, response: Response) -> Floats:
    timetable, total = journey.timetable, np.zeros((len(distances), response.width))
    for speed, mass in zip(*journey.speed.atoms(), strict=True):
        for rows in batches(len(distances), response.width):
            delays = journey.time_sign * distances[rows] / speed
            if timetable.varies or timetable.has_atoms:
                total[rows] += mass * response.at(delays, places[rows])
            else:
                total[rows] += mass * interpolated(lambda d: response.at(d, 0 * d), delays)
    for weight, part in journey.speed.spread():
        total += weight * _speed_mean(journey, part, response, distances, places)
    return total


def _speed_mean(
    journey: Journey, law: Distribution, response: Response, distances: Floats, places: Floats
) -> Floats:
    if response.over_speeds is not None:
        return response.over_speeds(law, distances)
    mean = partial(_speed_integral, law, journey.time_sign, response)
    if journey.timetable.varies:
        return mean(distances, places)
    # The mean then depends on the distance alone, and is smooth in its logarithm.
    logs = np.log(np.maximum(distances, 1e-30))
    return interpolated(lambda points: mean(np.exp(points), np.zeros(len(points))), logs)


def _speed_integral(
    law: Distribution, sign: int, response: Response, distances: Floats, places: Floats
) -> Floats:
    def integrand(speeds: Floats, which: Indices) -> Floats:
        hours = distances[which] / np.maximum(speeds, 1e-30)
        values = response.at(sign * hours, places[which])
        if response.long_run is not None:
            faded = special.ndtr((np.abs(hours) - _FADE_HOURS) / _FADE_WIDTH)
            faded[faded < 1e-9] = 0
            values += faded[:, None] * (response.long_run - values)
        return values

    far = np.full(len(distances), np.inf)
    return partial_means(integrand, law, -far, far, response.width)
