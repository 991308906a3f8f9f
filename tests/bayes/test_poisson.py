import numpy as np
import pytest
from scipy import special, stats

import bayesmob as bm
from bayesmob.dataset import cells
from bayesmob.inference import poisson_days
from bayesmob.inference.poisson import default_prior_mean


def draws_of(post):
    return post.trace.posterior["sizes"].values.reshape(-1, 4)


def test_the_guiding_example_converges_on_the_truth(post, guiding):
    assert post.convergence.divergences == 0
    assert post.convergence.rhat <= 1.01
    np.testing.assert_allclose(post.sizes, guiding["true_sizes"], rtol=0.03)
    assert "converged" in repr(post)
    assert "nutpie" in post._repr_html_()


def test_separate_journeys_have_their_gamma_posteriors(apart):
    post = bm.fit_bayes(apart, seed=2, draws=3000)
    counts = apart["counts"].sum("counter").values
    rate = 0.4 + 0.4 / (counts.sum() + 1)
    for column, count in zip(draws_of(post).T, counts, strict=True):
        assert stats.kstest(column, stats.gamma(count + 1, scale=1 / rate).cdf).statistic < 0.025


def test_overlapping_journeys_near_zero_match_importance_sampling():
    data = bm.guiding_example(5, sizes=[6, 5, 0, 2])
    arrays = cells(data)
    proposal = np.random.default_rng(0).exponential(default_prior_mean(arrays)[0], (300_000, 4))
    counted = arrays.counts[0] > 0
    attendance = arrays.attendance[0]
    log_weights = np.log(proposal @ attendance[:, counted]) @ arrays.counts[0, counted]
    weights = special.softmax(log_weights - proposal @ attendance.sum(axis=1))
    mean = weights @ proposal
    spread = np.sqrt(weights @ (proposal - mean) ** 2)
    draws = draws_of(bm.fit_bayes(data, seed=1, draws=3000))
    assert abs((draws.mean(axis=0) - mean) / spread).max() < 0.07
    np.testing.assert_allclose(draws.std(axis=0), spread, rtol=0.06)


def test_the_prior_follows_the_units_of_the_sizes(post, guiding):
    scaled = bm.fit_bayes(guiding.assign(attendance=guiding["attendance"] / 1e6), seed=1)
    np.testing.assert_allclose(scaled.sizes / 1e6, post.sizes, rtol=1e-3)


def test_the_seed_fixes_the_draws_whatever_the_cores(post, guiding):
    np.testing.assert_array_equal(draws_of(bm.fit_bayes(guiding, seed=1, cores=1)), draws_of(post))
    assert not np.array_equal(draws_of(bm.fit_bayes(guiding, seed=2)), draws_of(post))


def test_new_days_and_counters_reuse_the_compiled_model(post, monkeypatch):
    monkeypatch.setattr(poisson_days, "compile_model", None)
    other = bm.fit_bayes(bm.guiding_example(17, seed=5, days=2), seed=1)
    assert other.sizes.dims == ("day", "journey")


def test_gaps_flags_and_empty_days_are_treated_as_the_mle_treats_them(ragged, ragged_post):
    mle = bm.fit_mle(ragged)
    np.testing.assert_array_equal(ragged_post.sizes.isnull(), mle.sizes.isnull())
    error = np.sqrt(np.diagonal(mle.covariance("fisher"), axis1=1, axis2=2))
    assert np.nanmax((abs(ragged_post.sizes - mle.sizes) / error)[[0, 1, 4]]) < 0.6
    assert ragged_post.sizes[3].max() < 1
    for options in ({}, {"groups": "total"}, {"average": True}):
        ours, theirs = (fit.intervals(**options)["lower"] for fit in (ragged_post, mle))
        np.testing.assert_array_equal(ours.isnull(), theirs.isnull())


def test_too_few_draws_are_said_in_plain_words(guiding):
    with pytest.warns(bm.BayesmobWarning, match="worth only .* raise draws"):
        post = bm.fit_bayes(guiding, seed=1, draws=20)
    assert not post.convergence.ok


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "gamma"}, "model must be one of"),
        ({"method": "approximate"}, "fit_mle"),
        ({"draws": 0, "chains": 1.5}, "2 problems"),
        ({"seed": -1}, "seed must be"),
        ({"target_accept": 95}, "between 0 and 1"),
        ({"priors": {"size": 1}}, "no prior named 'size'"),
        ({"priors": 3}, "must be a dict"),
        ({"draws": 10**12}, "GB of memory"),
    ],
)
def test_bad_options_are_refused(apart, options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.fit_bayes(apart, **options)
