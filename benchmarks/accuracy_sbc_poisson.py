"""Simulation-based calibration of the Poisson posterior (Talts et al., 2018).

Sizes are drawn from the prior and counts from the sizes. If the sampler is right, the rank of
the true value among the posterior draws is uniform. The default prior takes its scale from the
counts, so it cannot be drawn from first: ranks are tested with that scale fixed, and the default
itself by the coverage of its intervals.
"""

import sys

import numpy as np
from scipy import special, stats

import bayesmob as bm
from bayesmob.attendance.simulate import simulate_counts
from bayesmob.dataset import Cells, Floats
from bayesmob.inference.poisson_days import sample_days
from bayesmob.inference.sampling import Sampling
from benchmarks.harness import report

RANKS = 100
BINS = 10


def ranks(attendance: Floats, prior_mean: Floats, trials: int) -> np.ndarray:
    """(trial, quantity) ranks of each size, their total, and the log-likelihood."""
    rng = np.random.default_rng(1)
    truth = rng.exponential(prior_mean, (trials, prior_mean.size))
    counts = rng.poisson(truth @ attendance).astype(float)
    arrays = Cells(counts, attendance[None], np.zeros(trials, dtype=np.intp))
    sampling = Sampling(draws=5 * (RANKS - 1), chains=1, seed=2)
    draws = sample_days(arrays, np.broadcast_to(prior_mean, truth.shape), sampling)[0][0, ::5]

    def quantities(sizes: Floats) -> Floats:
        mean = sizes @ attendance
        likelihood = (special.xlogy(counts, mean) - mean).sum(axis=1)
        return np.column_stack([sizes, sizes.sum(axis=1), likelihood])

    return np.sum([quantities(draw) < quantities(truth) for draw in draws], axis=0)


def main(trials: int = 200) -> None:
    sizes = np.array([150_000.0, 120_000, 30_000, 40_000])
    for design, counters, scale in (("guiding example", 50, 1), ("5 counters, 34 trips", 5, 1e-4)):
        attendance = bm.guiding_example(counters)["attendance"].values.reshape(sizes.size, -1)
        found = ranks(attendance, sizes * scale, trials)
        p = min(
            stats.chisquare(np.bincount(column * BINS // RANKS, minlength=BINS)).pvalue
            for column in found.T
        )
        inside = ((found >= 5) & (found < 95)).mean(axis=0)
        limit = 0.05 / found.shape[1]
        report(
            f"ranks in {trials} simulations ({design})",
            f"smallest of {found.shape[1]} p-values {p:.3f}; "
            f"90% intervals cover {inside.min():.1%} to {inside.max():.1%}",
            target=f"p above {limit:.3f}",
            met=p > limit,
        )
    days = max(trials // 2, 1)
    data = simulate_counts(bm.guiding_example(15), sizes / 100, days=days, variation=0.3, seed=3)
    bounds = bm.fit_bayes(data, seed=4).intervals(0.9, kind="fisher")
    covered = (bounds["lower"] <= data["true_sizes"]) & (data["true_sizes"] <= bounds["upper"])
    share = float(covered.mean())
    report(
        f"default prior, {days} days of 3,400 trips at 15 counters",
        f"90% intervals cover {share:.1%}",
        target="87-93%",
        met=0.87 <= share <= 0.93,
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
