"""Attendance against SciPy's adaptive quadrature of the paper's formulas, and closed forms."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import bayesmob as bm

EDGES = np.arange(25.0)
POSITIONS = [0.83, 0.12]


def normal(mean, sd):
    return lambda t, u: special.ndtr((t - mean) / sd)


def beta_quantile(a, b):
    return lambda q: special.betaincinv(a, b, q)


def quadrature(trip, quantile, cdf, x, *, speed=2, edges=EDGES, jumps=(), days=(0,)):
    """Equations nu_right and nu_left, or their arrival forms, over the anchor's quantiles."""
    arrives = trip.arrival is not None
    anchor, other = (trip.destination, trip.origin) if arrives else (trip.origin, trip.destination)
    times = edges + 24 * np.array(days)[:, None]

    def integrand(q):
        u = quantile(q)
        return np.diff(cdf(times + (1 if arrives else -1) * abs(x - u) / speed, u)).sum(axis=0)

    options = {"epsabs": 1e-8, "epsrel": 0, "points": anchor.cdf(jumps).tolist()}
    left = integrate.quad_vec(integrand, 0, anchor.cdf(x), **options)[0]
    right = integrate.quad_vec(integrand, anchor.cdf(x), 1, **options)[0]
    return other.sf(x) * left + other.cdf(x) * right


def scalar_schedule(u):
    return stats.Normal(mu=7 if u < 0.31 else 10, sigma=0.5)


CASES = {
    "departure": ({}, beta_quantile(2, 5), normal(8, 1.5), {}),
    "arrival": ({"arrival": stats.norm(9, 0.5)}, beta_quantile(5, 2), normal(9, 0.5), {}),
    "singular ends": (
        {"origin": stats.beta(0.3, 0.5)},
        beta_quantile(0.3, 0.5),
        normal(8, 1.5),
        {},
    ),
    "unbounded": (
        {"origin": stats.Normal(mu=0.3, sigma=2)},
        lambda q: 0.3 + 2 * special.ndtri(q),
        normal(8, 1.5),
        {},
    ),
    "narrow": (
        {"origin": stats.norm(0.3, 0.001), "departure": stats.norm(7.74, 0.003)},
        lambda q: 0.3 + 0.001 * special.ndtri(q),
        normal(7.74, 0.003),
        {},
    ),
    "histogram": (
        {"origin": stats.rv_histogram(([1, 3], [0, 0.5, 1]), density=False)},
        lambda q: np.interp(q, [0, 0.25, 1], [0, 0.5, 1]),
        normal(8, 1.5),
        {"jumps": [0.5]},
    ),
    "exact time": (
        {"departure": 7.8},
        beta_quantile(2, 5),
        lambda t, u: 1.0 * (t > 7.8),
        {"jumps": [0.43, 0.52]},
    ),
    "schedule by position": (
        {"departure": lambda u: stats.norm(7 + 3 * u, 0.5 + u)},
        beta_quantile(2, 5),
        lambda t, u: special.ndtr((t - 7 - 3 * u) / (0.5 + u)),
        {},
    ),
    "schedule that takes one position": (
        {"departure": scalar_schedule},
        beta_quantile(2, 5),
        lambda t, u: special.ndtr((t - (7 if u < 0.31 else 10)) / 0.5),
        {"jumps": [0.31]},
    ),
}


@pytest.mark.parametrize(("parts", "quantile", "cdf", "options"), CASES.values(), ids=CASES)
def test_matches_adaptive_quadrature(
    journey, attendance, assert_close, parts, quantile, cdf, options
):
    trip = journey(**parts)
    expected = [quadrature(trip, quantile, cdf, x, **options) for x in POSITIONS]
    assert_close(attendance(trip, POSITIONS).T, expected)


@pytest.mark.parametrize("edges", [[0, 0.1, 5, 23, 24], [4, 4.5, 20, 28], [22, 23.5, 25]])
@pytest.mark.parametrize("midnight", ["drop", "wrap"])
def test_uneven_steps_around_midnight(journey, attendance, assert_close, edges, midnight):
    trip = journey(origin=stats.uniform(), departure=stats.norm(23, 3), speed=0.1)
    days = range(-2, 3) if midnight == "wrap" else (0,)
    expected = quadrature(
        trip, lambda q: q, normal(23, 3), 0.6, speed=0.1, edges=np.array(edges), days=days
    )
    assert_close(attendance(trip, 0.6, steps=edges, midnight=midnight)[:, 0], expected)


@pytest.mark.parametrize("model", ["departure", "arrival"])
def test_a_speed_distribution_averages_constant_speeds(journey, attendance, assert_close, model):
    schedule = {model: stats.norm(8, 0.5), "origin": stats.uniform()}
    trip = journey(**schedule, destination=stats.uniform(), speed=stats.lognorm(0.3))
    scores, weights = special.roots_hermitenorm(20)
    each = [
        quadrature(trip, lambda q: q, normal(8, 0.5), 0.6, speed=np.exp(0.3 * z)) for z in scores
    ]
    assert_close(attendance(trip, 0.6)[:, 0], weights @ each / weights.sum())


@pytest.mark.parametrize(("model", "sign"), [("departure", 1), ("arrival", -1)])
@pytest.mark.parametrize("midnight", ["drop", "wrap"])
@pytest.mark.parametrize("sd", [0, 1e-4])
def test_speeds_that_reach_zero(attendance, assert_close, model, sign, midnight, sd):
    time = stats.norm(12.3, sd) if sd else 12.3
    trip = bm.Journey("a", 0, 1, speed=stats.uniform(0, 3), **{model: time})
    days = 24 * np.arange(-20_000, 20_000)[:, None] if midnight == "wrap" else np.zeros((1, 1))
    allowed = np.maximum(sign * (EDGES + days - 12.3), 1e-9)
    expected = np.abs(np.diff(np.minimum(0.5 / allowed / 3, 1))).sum(axis=0)
    assert_close(attendance(trip, 0.5, midnight=midnight)[:, 0], expected)


@pytest.mark.parametrize("midnight", ["drop", "wrap"])
@pytest.mark.parametrize("departure", [7.9, stats.norm(7.9, 1e-5)])
def test_one_short_step_is_not_missed(attendance, assert_close, midnight, departure):
    trip = bm.Journey("a", stats.uniform(), 1, departure=departure, speed=2)
    values = attendance(trip, [0.3, 0.55, 0.9], steps=[8, 8.005], midnight=midnight)
    assert_close(values, np.full((1, 3), 0.01))


def test_a_heavy_tailed_schedule_wraps_to_the_wrapped_cauchy(attendance, assert_close):
    trip = bm.Journey("a", 0, 1, departure=stats.cauchy(0, 2), speed=1)
    expected = np.diff(stats.wrapcauchy(np.exp(-2 * np.pi / 12)).cdf(EDGES * np.pi / 12))
    assert_close(attendance(trip, 0, midnight="wrap")[:, 0], expected)


def test_mixtures_are_averages_of_their_parts(journey, attendance, assert_close):
    for key, parts in {
        "origin": [stats.beta(2, 5), 0.3],
        "destination": [stats.uniform(), 0.83],
        "departure": [stats.norm(8, 1), 16.9],
        "speed": [stats.gamma(20, scale=0.1), 0.5],
    }.items():
        first, second = (attendance(journey(**{key: part}), POSITIONS) for part in parts)
        mixed = attendance(journey(**{key: bm.Mixture(parts, [1, 3])}), POSITIONS)
        assert_close(mixed, (first + 3 * second) / 4)


@pytest.mark.parametrize("origin", [stats.beta(0.5, 2), stats.norm(0.3, 0.002)])
def test_many_positions_agree_with_few(journey, attendance, assert_close, origin):
    trip = journey(origin=origin, departure=stats.norm(7.8, 0.02))
    positions = np.random.default_rng(1).uniform(-0.1, 1.1, 10_000)
    assert_close(attendance(trip, positions)[:, :40], attendance(trip, positions[:40]))
