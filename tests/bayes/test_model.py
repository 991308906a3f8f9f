"""The plain PyMC model, and users' priors."""

import numpy as np
import pytest
from scipy import stats

import bayesmob as bm
from bayesmob.dataset import cells, daily_attendance, validate
from bayesmob.inference._compat import quiet
from bayesmob.inference.poisson import default_prior_mean


def log_density(model, point):
    with quiet():
        return model.compile_logp(jacobian=False, mode="FAST_COMPILE")(point)


@pytest.mark.parametrize("layout", ["day type", "day", "shared", "one day"])
def test_the_density_is_poisson_times_exponential(ragged, layout):
    data = {
        "day type": ragged,
        "day": ragged.assign(attendance=daily_attendance(ragged)),
        "shared": ragged.isel(day_type=0, drop=True),
        "one day": ragged.isel(day=0, day_type=0, drop=True),
    }[layout]
    model, arrays = bm.build_model(data), cells(validate(data))
    dims = model.named_vars_to_dims["sizes"]
    assert tuple(dims) == (("journey",) if layout == "one day" else ("day", "journey"))
    sizes = np.random.default_rng(0).uniform(100, 900, (len(arrays.counts), 4))
    mean = np.einsum("dk,dkc->dc", sizes, arrays.attendance[arrays.group])
    expected = np.nansum(stats.poisson.logpmf(arrays.counts, mean))
    expected += stats.expon.logpdf(sizes, scale=default_prior_mean(arrays)).sum()
    point = {"sizes_log__": np.log(sizes).reshape([data.sizes[dim] for dim in dims])}
    assert log_density(model, point) == pytest.approx(expected)


@pytest.mark.slow
def test_priors_by_journey_give_conjugate_posteriors(apart, pm):
    priors = {
        "a": pm.Gamma.dist(alpha=5, beta=0.6),
        "b": lambda name, dims: pm.Gamma(name, alpha=200, beta=9.6, dims=dims),
    }
    post = bm.fit_bayes(apart, priors={"sizes": priors}, seed=1)
    np.testing.assert_allclose(post.sizes, [5 / 1, 203 / 10, 41 / 0.4, 4001 / 0.4], rtol=0.04)
    assert post.prior_predictive(1000).isel(step=1, counter=1).mean() == pytest.approx(6.25, 0.06)
    result = bm.check(post, only="identifiability")["identifiability"]
    assert result.verdict == "warn"
    assert result.table.loc["b", "from_prior"] > 0.8 > 0.01 > result.table.loc["d", "from_prior"]
    assert bm.compare(bm.fit_mle(apart), post).verdict == "disagree"


def test_one_prior_is_broadcast_over_days_and_journeys(ragged, pm):
    model = bm.build_model(ragged, priors={"sizes": pm.HalfNormal.dist([1e3, 2e3, 3e3, 4e3])})
    sizes = np.full((5, 4), 500.0)
    with quiet():
        logp = pm.logp(model["sizes"], sizes).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(logp, stats.halfnorm.logpdf(sizes, scale=[1e3, 2e3, 3e3, 4e3]), 1e-6)


def test_preliz_priors_are_taken(apart, pm):
    with quiet():
        pz = pytest.importorskip("preliz")
        prior = pz.Gamma(mu=100, sigma=50)
    ours = bm.build_model(apart, priors={"sizes": prior})
    theirs = bm.build_model(apart, priors={"sizes": pm.Gamma.dist(mu=100, sigma=50)})
    point = {"sizes_log__": np.log([3.0, 9, 90, 9000])}
    assert log_density(ours, point) == pytest.approx(log_density(theirs, point))


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda pm: stats.gamma(2), "PyMC distribution"),
        (lambda pm: pm.Gamma, "PyMC distribution"),
        (lambda pm: 1000, "PyMC distribution"),
        (lambda pm: pm.Poisson.dist(5), "continuous"),
        (lambda pm: pm.HalfNormal.dist([1, 2, 3]), "broadcast"),
        (lambda pm: {"z": pm.HalfNormal.dist(1)}, "names 'z'"),
    ],
)
def test_unusable_priors_are_refused(apart, pm, prior, message):
    with pytest.raises(bm.InputError, match=message):
        bm.build_model(apart, priors={"sizes": prior(pm)})


@pytest.mark.slow
def test_a_prior_that_allows_negative_trips_is_refused(apart, pm):
    with pytest.raises(bm.InputError, match="negative numbers of trips"):
        bm.fit_bayes(apart, priors={"sizes": pm.Normal.dist(10, 10)})


@pytest.mark.slow
def test_one_prior_for_dated_days_samples_and_saves(ragged, ragged_post, pm, tmp_path):
    kept = ragged.isel(day=[0, 1])
    post = bm.fit_bayes(kept, priors={"sizes": pm.HalfFlat.dist()}, seed=1)
    np.testing.assert_allclose(post.sizes, ragged_post.sizes[:2], rtol=0.03)
    post.save(tmp_path / "post.nc")
    loaded = bm.load(tmp_path / "post.nc")
    np.testing.assert_allclose(*(fit.region(kind="empirical").volume for fit in (loaded, post)))
    with pytest.raises(bm.InputError, match="proper priors"):
        post.prior_predictive()


@pytest.mark.slow
def test_the_model_can_be_extended_and_sampled_with_pymc(guiding, post, pm):
    with quiet(), bm.build_model(guiding) as model:
        pm.Deterministic("total", model["sizes"].sum())
        trace = pm.sample(chains=2, nuts_sampler="nutpie", random_seed=1, progressbar=False)
    ours, theirs = (each.posterior["sizes"] for each in (post.trace, trace))
    spread = ours.std(["chain", "draw"])
    assert (abs(theirs.mean(["chain", "draw"]) - post.sizes) < 0.2 * spread).all()
    np.testing.assert_allclose(theirs.std(["chain", "draw"]), spread, rtol=0.15)
    assert float(trace.posterior["total"].mean()) == pytest.approx(float(post.sizes.sum()), 1e-3)
