import numpy as np
import pytest
from scipy import special, stats

import bayesmob as bm

MODELS = ["departure", "arrival"]


@pytest.mark.parametrize("sd", [1, 0.002])
def test_matches_the_closed_form_for_uniform_places(assert_close, sd):
    uniform, x, t = stats.uniform(), np.array([0.2, 0.9]), np.array([[7.9], [8.03], [8.3]])
    trip = bm.Journey("a", uniform, uniform, departure=stats.norm(8, sd), speed=2)
    right, left = bm.line_flux(trip, x, t.ravel()).values[0]

    def left_since(hours):
        return special.ndtr((t - 8) / sd) - special.ndtr((t - 8 - hours) / sd)

    assert_close(right, (1 - x) * 2 * left_since(x / 2))
    assert_close(left, x * 2 * left_since((1 - x) / 2))


@pytest.mark.parametrize("model", MODELS)
def test_integrates_to_attendance(journey, attendance, assert_close, model):
    trip = journey(**{model: lambda u: stats.norm(8 + u, 0.7)}, speed=stats.uniform(1, 2))
    nodes, weights = special.roots_legendre(10)
    flux = bm.line_flux(trip, [0.6], 8.5 + nodes / 2)
    for way in ("rightward", "leftward"):
        integral = weights / 2 @ flux.sel(direction=way).values[0]
        assert_close(integral, attendance(trip, [0.6], direction=way)[8])


@pytest.mark.parametrize("model", MODELS)
def test_source_and_death_balance_the_transport_in_all_four_cases(journey, assert_close, model):
    trip = journey(**{model: lambda u: stats.norm(8 + u, 0.7)}, origin=stats.beta(2, 3), speed=0.8)
    h = 1e-3
    near = np.array([-h, 0, h])
    terms = bm.transport_terms(trip, 0.45 + near, 8.2 + near).sel(journey="a")
    for way, velocity in {"rightward": 0.8, "leftward": -0.8}.items():
        flux, source, death = (terms[name].sel(direction=way).values for name in terms)
        change = (flux[2, 1] - flux[0, 1] + velocity * (flux[1, 2] - flux[1, 0])) / (2 * h)
        assert source.min() > 0 and death.min() > 0
        assert_close(0.8 * source[1, 1], change + 0.8 * death[1, 1], 1e-4)


def test_the_source_of_departures_is_the_papers(journey):
    source = bm.transport_terms(journey(), [0.3], [9]).source.sel(direction="rightward").item()
    expected = stats.beta.sf(0.3, 5, 2) * stats.beta.pdf(0.3, 2, 5) * stats.norm.pdf(9, 8, 1.5)
    assert source == pytest.approx(expected)


@pytest.mark.parametrize("model", MODELS)
def test_terms_are_finite_where_survival_is_zero(journey, model):
    trip = journey(**{model: stats.norm(8, 1)}, destination=stats.uniform())
    terms = bm.transport_terms(trip, [-1, 0, 0.5, 1, 2], [8])
    assert np.isfinite(terms.to_dataarray()).all()


def test_what_has_no_density_is_refused(journey):
    with pytest.raises(bm.InputError, match="exact times"):
        bm.line_flux(journey(departure=8), [0.5], [8])
    with pytest.raises(bm.InputError, match="single points"):
        bm.transport_terms(journey(origin=0), [0.5], [8])
