import numpy as np
import pytest
from scipy import stats

import bayesmob as bm
from bayesmob.attendance.distributions import as_distribution

LAWS = {
    "frozen": stats.beta(2, 5),
    "new style": stats.Normal(mu=1, sigma=2),
    "transformed": stats.truncate(2 * stats.Normal() + 1, 0, 3),
    "new mixture": stats.Mixture([stats.Normal(), stats.Uniform(a=2, b=3)], weights=[0.3, 0.7]),
    "shifted lattice": stats.binom(5, 0.4, loc=0.1),
    "listed values": stats.rv_discrete(values=([0.5, 2.25], [0.2, 0.8]))(loc=1),
    "scaled histogram": stats.rv_histogram(([1, 0, 3], [0, 1, 2, 5]), density=False)(1, 2),
}
OURS = {
    "histogram": bm.Histogram([0, 1, 2, 5], [1, 0, 3]),
    "discrete": bm.Discrete([3, 1, 3], [1, 1, 2]),
    "mixture": bm.Mixture([stats.norm(8, 1), 8.5, bm.Histogram([0, 1], [1])], [2, 1, 1]),
    "truncated": bm.truncate(bm.Mixture([stats.norm(0, 1), 0.5, 7]), -1, 2),
}


@pytest.mark.parametrize("source", LAWS.values(), ids=LAWS)
def test_scipy_distributions_keep_their_law(source):
    law, x = as_distribution(source), np.linspace(-3, 12, 78)
    np.testing.assert_allclose(law.cdf(x), source.cdf(x), atol=1e-13)
    assert law.mean() == pytest.approx(source.mean())
    assert law.atoms()[1].sum() + sum(weight for weight, _ in law.spread()) == pytest.approx(1)


@pytest.mark.parametrize("law", OURS.values(), ids=OURS)
def test_quantiles_and_draws_follow_the_distribution_function(law):
    levels = np.linspace(0.013, 0.987, 41)
    quantiles = law.ppf(levels)
    assert (law.cdf(quantiles) >= levels - 1e-12).all()
    assert (law.cdf(quantiles - 1e-7) < levels).all()
    draws = law.rvs(20_000, random_state=1)
    below = (draws <= quantiles[:, None]).mean(axis=1)
    np.testing.assert_allclose(below, law.cdf(quantiles), atol=0.012)
    assert draws.mean() == pytest.approx(law.mean(), abs=0.08)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_a_new_style_lattice_keeps_its_probabilities():
    _, masses = as_distribution(stats.Binomial(n=3, p=0.3)).atoms()
    np.testing.assert_allclose(masses, [0.343, 0.441, 0.189, 0.027])


def test_a_circular_schedule_is_one_turn():
    law = as_distribution(stats.vonmises(2, loc=8, scale=12 / np.pi))
    assert law.cdf([-10, 8, 30]).tolist() == pytest.approx([0, 0.5, 1])
    assert law.rvs(400, random_state=1).mean() == pytest.approx(8, abs=0.6)


def test_quantiles_without_a_formula_are_interpolated_closely():
    class Wedge(stats.rv_continuous):
        def _cdf(self, x):
            return x**2

    levels = np.linspace(0.001, 0.999, 5000)
    np.testing.assert_allclose(as_distribution(Wedge(a=0, b=1)).ppf(levels), levels**0.5, atol=1e-7)


def test_a_mixtures_quantile_lands_exactly_on_its_single_value():
    assert bm.Mixture([stats.norm(8, 1), 8.1]).ppf(0.5) == 8.1


def test_truncation_matches_scipy():
    ours, theirs = bm.truncate(stats.norm(1, 2), 0, 3), stats.truncnorm(-0.5, 1, 1, 2)
    x = np.linspace(-1, 4, 12)
    np.testing.assert_allclose(ours.pdf(x), theirs.pdf(x))
    assert ours.support() == pytest.approx((0, 3))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: as_distribution(stats.beta), "lacks its parameters"),
        (lambda: as_distribution(stats.norm(8, -1)), "scale must be above 0"),
        (lambda: as_distribution(stats.norm([8, 9], 1)), "single numbers"),
        (lambda: as_distribution("8"), "finite number or a distribution"),
        (lambda: as_distribution(np.nan), "finite number or a distribution"),
        (lambda: as_distribution([1, [2, 3]]), "finite number or a distribution"),
        (lambda: bm.Histogram([0, 1, 1], [1, 1]), "increasing"),
        (lambda: bm.Histogram([0, 1, 2], [1]), "one number for each bin"),
        (lambda: bm.Mixture([1, 2], [1, -1]), "none negative"),
        (lambda: bm.Mixture([]), "one or more"),
        (lambda: bm.truncate(stats.uniform(), 2, 3), "no mass"),
    ],
)
def test_bad_distributions_are_refused(build, message):
    with pytest.raises(bm.InputError, match=message):
        build()
