import numpy as np
import pytest
from scipy import special, stats

import bayesmob as bm
from bayesmob.paper.ellipsoids import DENSITIES

SIZES = np.array([150_000, 120_000, 30_000, 40_000])


def test_em_converges_geometrically_at_the_predicted_rate():
    result = bm.paper.em_convergence()
    np.testing.assert_allclose(result.path[-1], result.optimum, rtol=1e-6)
    assert 1 - result.rate == pytest.approx(1 - result.predicted_rate, rel=0.01)
    assert "theory gives" in repr(result)
    assert result.plot().axes[1].get_yscale() == "log"


def test_errors_shrink_with_more_counters():
    result = bm.paper.consistency()
    assert dict(result.sizes.sizes) == {"counters": 10, "day": 50, "journey": 4}
    assert (result.table.loc[50] < result.table.loc[5] / 2).all()
    assert result.table.loc[30].max() < 3
    assert "50 days" in repr(result)
    assert len(result.plot().axes) == 4


def test_axes_of_real_counters_shrink_as_the_slices_say():
    result = bm.paper.ellipsoid_slices((5, 50, 800))
    np.testing.assert_allclose(result.table.loc[5] / result.table.loc[50], np.sqrt(10))
    for number in (50, 800):
        data = bm.guiding_example((np.arange(number) + 0.5) / number)
        fitted = bm.fit_mle(data).region(0.95, kind="fisher").axes.length
        np.testing.assert_allclose(fitted, result.table.loc[number], rtol=0.02)
    assert "95% ellipsoid" in repr(result)
    assert len({(ax.get_xlabel(), ax.get_ylabel()) for ax in result.plot().axes}) == 6


@pytest.fixture(scope="module")
def strategies():
    return bm.paper.placement_strategies()


@pytest.mark.parametrize("name", DENSITIES)
def test_the_fisher_integral_matches_gaussian_quadrature(strategies, name):
    nodes, weights = special.roots_sh_legendre(48)
    weights = weights * DENSITIES[name](nodes)
    assert weights.sum() == pytest.approx(1)
    a = bm.line_attendance(bm.paper.guiding_journeys(), nodes, trips=False).attendance.values
    information = np.einsum("kij,lij,ij,j->kl", a, a, 1 / np.tensordot(SIZES, a, 1), weights)
    expected = np.linalg.inv(15 * information)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert abs((strategies.regions[name].covariance - expected) / scale).max() < 1e-3


def test_the_boundaries_do_not_win_with_our_distributions(strategies):
    assert strategies.table.loc["volume"].sort_values().index.tolist() == [
        "centre",
        "uniform",
        "boundaries",
    ]
    assert "unlike in the paper" in repr(strategies)
    assert strategies.plot().axes[1].get_xlabel() == "RU (trips)"


def test_the_boundaries_win_when_only_they_tell_journeys_apart():
    ends = {"west": (0, 0.8), "east": (0.2, 1)}
    kinds = [bm.Journey(k, *e, departure=stats.norm(12, 3), speed=50) for k, e in ends.items()]
    result = bm.paper.placement_strategies(journeys=kinds, sizes=[1000, 1000])
    assert result.best == "boundaries" and "as in the paper" in repr(result)


def test_bad_options_are_refused():
    with pytest.raises(bm.InputError, match="counters must be whole"):
        bm.paper.ellipsoid_slices([0])
    twins = [bm.Journey(name, 0, 1, departure=stats.norm(8, 1), speed=2) for name in "ab"]
    with pytest.raises(bm.InputError, match="cannot tell these journeys apart"):
        bm.paper.placement_strategies(journeys=twins, sizes=[1, 1])
