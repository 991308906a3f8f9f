"""The paper's Algorithm 1, and its acceleration by SQUAREM."""

import numpy as np
from numpy.typing import NDArray

from bayesmob.dataset import Floats
from bayesmob.inference.newton import Bools, Likelihood, Solution


def expectation_maximisation(
    counts: Floats,
    attendance: Floats,
    *,
    rng: np.random.Generator,
    tolerance: float,
    max_iterations: int,
    kept_iterations: int,
) -> tuple[Solution, Floats]:
    """Algorithm 1, and the sizes at each of its first iterations: (iteration, day, journey).

    The E step splits each count as n·N_k a_k/⟨N, a⟩, and the M step divides each journey's
    passages by its attendance. Together they multiply N_k by Σ_c a_kc y_c/μ_c over Σ_c a_kc,
    which is how they are computed here, so that the split is never stored.
    """
    model = Likelihood(counts, attendance)
    x = _random_split_start(model, rng)
    path = [model.sizes(x)]
    passes = np.zeros(len(x), dtype=int)
    days = np.arange(len(x))
    for iteration in range(max_iterations):
        x[days], settled = _em_step(model, x[days], model.gradient(x[days], days), days, tolerance)
        passes[days] += 1
        if iteration < kept_iterations:
            path.append(model.sizes(x))
        if not (days := days[~settled]).size:
            break
    return Solution(model.sizes(x), ~np.isin(np.arange(len(x)), days), passes), np.array(path)


def squarem(
    counts: Floats,
    attendance: Floats,
    *,
    rng: np.random.Generator,
    tolerance: float,
    max_iterations: int,
) -> Solution:
    """EM with the squared extrapolation of Varadhan and Roland (2008), from the same start.

    It extrapolates the square roots of the sizes, so no jump can make a size negative. A jump
    that costs more than 1 in log-likelihood is undone. A cycle takes three passes over the data.
    """
    model = Likelihood(counts, attendance)
    x = _random_split_start(model, rng)
    passes = np.zeros(len(x), dtype=int)
    longest = np.full(len(x), 4.0)
    days = np.arange(len(x))
    for _ in range(max(1, max_iterations // 3)):
        once, _ = _em_step(model, x[days], model.gradient(x[days], days), days, tolerance)
        before, gradient = model.evaluate(once, days)
        twice, settled = _em_step(model, once, gradient, days, tolerance)
        change = np.sqrt(once) - np.sqrt(x[days])
        bend = np.sqrt(twice) - np.sqrt(once) - change
        length = abs(np.vecdot(change, bend)) / np.vecdot(bend, bend).clip(1e-280)
        length = length.clip(1.0, longest[days])[:, None]
        jump = (np.sqrt(x[days]) + 2 * length * change + length**2 * bend) ** 2
        after, gradient = model.evaluate(jump, days)
        landed, arrived = _em_step(model, jump, gradient, days, tolerance)
        good = ~settled & (after >= before - 1)
        x[days] = np.where(good[:, None], landed, twice)
        at_limit = length[:, 0] == longest[days]
        longest[days] = np.where(good, longest[days] * 4.0**at_limit, (length[:, 0] / 4).clip(1))
        passes[days] += 3
        if not (days := days[~(settled | (good & arrived))]).size:
            break
    return Solution(model.sizes(x), ~np.isin(np.arange(len(x)), days), passes)


def _em_step(
    model: Likelihood, x: Floats, gradient: Floats, days: NDArray[np.intp], tolerance: float
) -> tuple[Floats, Bools]:
    """One E and M step, and whether each day's sizes have stopped changing or died away."""
    change = model.relative(gradient, days)
    vanishing = (change < 0) & (x <= tolerance * x.sum(axis=1, keepdims=True))
    # EM never revives a size that is exactly 0, so none may underflow to it.
    updated = np.where(change > -1, np.maximum(x * (1 + change), 1e-100), 0.0)
    return updated, ((abs(change) <= tolerance) | vanishing).all(axis=1)


def _random_split_start(model: Likelihood, rng: np.random.Generator) -> Floats:
    """Split every count at random between the journeys that can pass there; then an M step.

    A journey that draws no passage gets half of one, or EM would keep it at 0.
    """
    left = model.counts.astype(np.int64)
    possible = model.attendance > 0
    still_to_draw = possible[::-1].cumsum(axis=0)[::-1]
    passages = np.empty_like(model.exposure)
    for journey, here in enumerate(possible):
        drawn = rng.binomial(left, here / still_to_draw[journey].clip(1))
        left -= drawn
        passages[:, journey] = drawn.sum(axis=1)
    return model.relative(passages.clip(0.5), np.arange(len(passages)))
