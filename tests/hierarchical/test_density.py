"""The density that NUTS samples is the PyMC model's, and its gradient is right."""

import numpy as np
import pytest
from scipy import stats

import bayesmob as bm
from bayesmob.dataset import validate
from bayesmob.inference._compat import quiet
from bayesmob.inference.hierarchical.density import log_density
from bayesmob.inference.hierarchical.draws import as_dataset
from bayesmob.inference.hierarchical.model import prepare
from bayesmob.inference.hierarchical.timing import Clock, Movable

ALL_OFF = dict.fromkeys(vars(bm.Hierarchical()), False)


@pytest.fixture(scope="module")
def small(simulated):
    data = simulated(counters=5, shift=0.5, gain_sd=0.2).isel(day=[0, 5, 1, 6, 2])
    data["counts"][0, :9] = np.nan
    rng = np.random.default_rng(0)
    data["counter_features"] = (("counter", "feature"), rng.normal(size=(5, 2)))
    return validate(data.assign_coords(position=("counter", rng.uniform(size=5))))


def somewhere(transport, seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=transport.size), rng.normal(transport.mode.point.log_scales, 0.2)


@pytest.mark.parametrize("switches", [{}, {"gains": False}, {"errors": False}, ALL_OFF])
def test_the_gradient_matches_finite_differences(small, switches, monkeypatch):
    # So few that this small model has directions both coupled and apart.
    monkeypatch.setattr("bayesmob.inference.hierarchical.stretch._MOST_COUPLED", 40)
    transport = prepare(small, bm.Hierarchical(**switches))
    normal, scales = somewhere(transport, 0)
    _, by_normal, by_scales = log_density(transport, normal, scales)
    rng = np.random.default_rng(1)
    for _ in range(5):
        u, v = 1e-5 * rng.normal(size=normal.size), 1e-5 * rng.normal(size=scales.size)
        up, down = (log_density(transport, normal + s * u, scales + s * v)[0] for s in (1, -1))
        assert (up - down) / 2 == pytest.approx(by_normal @ u + by_scales @ v, abs=1e-7)


def test_the_samplers_coordinates_keep_the_density_and_its_gradient(small):
    with quiet():
        from bayesmob.inference.hierarchical.nuts import _LogPosterior

    transport = prepare(small, bm.Hierarchical())
    posterior, prior, rng = _LogPosterior(transport), transport.prior, np.random.default_rng(0)
    gaps = []
    for position in rng.normal(size=(2, transport.size + len(prior.names))):
        value, gradient = posterior.evaluate(position)
        step = 1e-5 * rng.normal(size=position.size)
        up, down = position + step, position - step
        slope = (posterior.evaluate(up)[0] - posterior.evaluate(down)[0]) / 2
        assert slope == pytest.approx(gradient @ step, abs=1e-7)
        normal, scales = posterior.split(position)
        rates = (posterior.split(up)[1] - posterior.split(down)[1]) / step[normal.size :]
        exact = log_density(transport, normal, scales)[0] + np.log(rates).sum()
        gaps.append(value - exact - stats.norm(prior.mean, prior.sd).logpdf(scales).sum())
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-4)


def test_the_density_is_the_pymc_models_after_a_change_of_variables(small):
    """The Jacobian is taken numerically. One day of each type is not free, and adds a constant."""
    transport = prepare(small, bm.Hierarchical())
    layout, prior = transport.means.layout, transport.prior
    model = bm.build_model(small, model="hierarchical")
    with quiet():
        pymc_density = model.compile_logp(sum=False, mode="FAST_COMPILE")

    def flat(normal, scales):
        point = transport(normal, scales).point
        return np.concatenate([point.typical, point.cell.ravel(), point.daily.ravel()])

    gaps = []
    for seed in (0, 1):
        normal, scales = somewhere(transport, seed)
        steps = 1e-5 * np.eye(transport.size)
        jacobian = [flat(normal + step, scales) - flat(normal - step, scales) for step in steps]
        inputs, stretch, _ = np.linalg.svd(np.array(jacobian) / 2e-5)
        free = transport.size - len(layout.types) * layout.daily.size
        unused = inputs[:, free:].T @ normal
        draw = as_dataset(transport.means, [transport(normal, scales).point]).isel(chain=0, draw=0)
        values = {f"{name}_log__": value for name, value in zip(prior.names, scales, strict=True)}
        values |= {v.name: draw[v.name].values for v in model.value_vars if v.name in draw}
        density = sum(np.sum(part) for part in pymc_density(values))
        # PyMC's model also has the days' unused sums, which are zero here.
        sums = -len(layout.types) * prior.daily_log_sd(scales).sum()
        expected = density - sums + np.log(stretch[:free]).sum() - unused @ unused / 2
        ours = log_density(transport, normal, scales)[0]
        gaps.append(ours + stats.norm(prior.mean, prior.sd).logpdf(scales).sum() - expected)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-3)


@pytest.mark.parametrize(("centre", "shift"), [(9, 0.0), (9, 0.75), (23, 1.4), (1, -2.0)])
def test_attendance_moves_like_a_shifted_schedule(small, centre, shift):
    def hourly(mean):
        return np.diff(stats.norm(mean, 1.2).cdf(np.arange(-24, 49))).reshape(3, 24).sum(axis=0)

    movable = Movable(hourly(centre).reshape(1, 1, 24, 1), Clock.of(small))
    moved = movable.moved(np.full((1, 1, 24), shift)).ravel()
    np.testing.assert_allclose(moved, hourly(centre + shift), atol=1e-3 if shift else 1e-7)


@pytest.mark.filterwarnings("ignore:The draws may not be reliable")
def test_nuts_agrees_with_the_approximation(small, approximate):
    post = bm.fit_bayes(small, model="hierarchical", seed=1, chains=1, tune=100, draws=250)
    exact, fast = post.intervals(0.8), approximate(small, draws=400).intervals(0.8)
    width = exact["upper"] - exact["lower"]
    assert post.convergence.divergences == 0
    assert (abs(fast["estimate"] - exact["estimate"]) / width).median() < 0.15
    assert ((fast["upper"] - fast["lower"]) / width).median() == pytest.approx(1, abs=0.25)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The draws may not be reliable")
@pytest.mark.parametrize("method", ["approximate", "nuts"])
def test_a_users_prior_replaces_the_default(small, method):
    with quiet():
        import pymc as pm

    priors = {"gain_sd": pm.LogNormal.dist(np.log(1.5), 0.02)}
    options = {"seed": 1, "chains": 1, "tune": 100, "draws": 50, "method": method}
    post = bm.fit_bayes(small, model="hierarchical", priors=priors, **options)
    assert post.trace.posterior["gain_sd"].mean() == pytest.approx(1.5, rel=0.05)


@pytest.mark.slow
def test_pymc_can_draw_from_the_model(small):
    with quiet():
        import pymc as pm

        model = bm.build_model(small, model="hierarchical")
        sizes, counts = pm.draw(
            [model["sizes"], model["counts"]], random_seed=1, mode="FAST_COMPILE"
        )
    assert sizes.shape == (5, 4)
    assert counts.size == small["counts"].notnull().sum()
