"""Checks for structure in the residuals: by hour, by counter, in time and between counters.

The statistics are scaled by the residuals' own size, so that overdispersion alone, which has
its own check, does not set them off.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesmob.dataset import Floats, step_order
from bayesmob.diagnostics.checks.evidence import Evidence, Sets, band, p_value
from bayesmob.diagnostics.checks.result import Check, judge, skipped
from bayesmob.inference.per_counter import PerCounterFit

_LARGE_ERROR = 0.05
_LARGE_CORRELATION = 0.2
_LAGS = 6
_FEWEST_PAIRS = 8


def hours(evidence: Evidence) -> Check:
    """Whether some steps of the day are missed in the same direction across counters and days."""
    data = evidence.data
    if data.sizes["step"] < 2 or evidence.observed.sum(axis=(0, 2)).max() < 2:
        return skipped(
            "hours", "A pattern by hour needs several steps, each counted twice or more."
        )
    types = np.broadcast_to(data.get("type_of_day", "all"), evidence.rows.size)
    codes, names = pd.factorize(types)
    steps = data["step_start" if "step_start" in data.coords else "step"]
    index = pd.MultiIndex.from_product([names, steps.values], names=["day_type", steps.name])

    def total(values: Floats) -> Floats:
        by_type = np.eye(names.size)[codes].T @ values.sum(axis=3)
        return by_type.reshape(len(values), -1)

    def describe(label: tuple) -> str:
        day_type, step = label
        when = f"at step '{step}'"
        if steps.name == "step_start":
            when = "at {:02d}:{:02d}".format(*divmod(round(60 * step), 60))
        return when + (f" on {day_type} days" if names.size > 1 else "")

    remedy = (
        "Unless shared travellers explain it, the schedules are off. Check the time zone, then "
        "shift or widen them, add a journey for those hours, or let model='hierarchical' fit them."
        if evidence.poisson
        else "Shifting and widening the schedules was not enough. Give schedules of your own, or "
        "add a journey for those hours."
    )
    return _pattern("hours", evidence, total, index, describe, remedy)


def counters(evidence: Evidence) -> Check:
    """Whether some counters count more, or less, than their attendance says."""
    if isinstance(evidence.fit, PerCounterFit):
        return skipped("counters", "Each counter has its own fit, which matches its total.")
    if evidence.observed.any(axis=(0, 1)).sum() < 2 or evidence.observed.sum((0, 1)).max() < 2:
        return skipped("counters", "A pattern by counter needs several, each with several counts.")
    remedy = (
        "Check those counters' positions and calibration, or use model='hierarchical', which "
        "gives each a gain."
        if evidence.poisson
        else "Check those counters' positions and calibration, and that gains are switched on."
    )
    index = evidence.data.indexes["counter"]
    return _pattern(
        "counters", evidence, lambda x: x.sum(axis=(1, 2)), index, "at '{}'".format, remedy
    )


def _pattern(
    name: str,
    evidence: Evidence,
    total: Callable[[Floats], Floats],
    index: pd.Index,
    describe: Callable[..., str],
    remedy: str,
) -> Check:
    """Test the sums of residuals over groups of cells: all of them, and the largest."""

    def statistics(sets: Sets) -> Floats:
        scatter = np.maximum(total(sets.residuals**2), total(sets.residual_variance))
        squares = total(sets.residuals) ** 2 / (scatter + 1)
        return np.stack([squares.sum(axis=1), squares.max(axis=1)], axis=1)

    p = p_value(*evidence.measure(statistics))
    counted, expected = total(evidence.real.counts)[0], total(evidence.expected[None])[0]
    chance = total(evidence.replicas.counts - evidence.replicas.law.mean)
    table = pd.DataFrame(
        {"counted": counted, "expected": expected, **band((expected + chance).clip(0))}, index
    )
    error = float(abs(counted - expected).sum() / counted.sum())
    usual = float(abs(chance).sum(axis=1).mean() / counted.sum())
    verdict = judge(p, large=error - usual > _LARGE_ERROR)
    unit = name.removesuffix("s")
    sentence = f"Totals by {unit} are off by {error:.1%} on average; chance gives {usual:.1%}."
    if verdict != "pass":
        worst = int(np.argmax(abs(counted - expected) / (chance.std(axis=0) + 1)))
        sentence += (
            f" The clearest miss is {describe(index[worst])}: {counted[worst]:,.0f} counted, "
            f"{expected[worst]:,.0f} expected."
        )
    seen = total(evidence.observed[None].astype(float))[0] > 0
    return Check(name, verdict, error, sentence, remedy, table[seen], p)


def time_correlation(evidence: Evidence) -> Check:
    """The correlation of a counter's residuals in one step and the next."""
    order = step_order(evidence.data)
    observed = evidence.observed[:, order]
    lags = [
        lag
        for lag in range(1, min(_LAGS + 1, observed.shape[1]))
        if (observed[:, lag:] & observed[:, :-lag]).sum() >= _FEWEST_PAIRS
    ]
    if lags[:1] != [1]:
        return skipped("time_correlation", "Too few counts follow one another in time.")

    def correlations(sets: Sets) -> Floats:
        residuals = sets.tamed_residuals[:, :, order]

        def at(lag: int) -> Floats:
            early = residuals[:, :, :-lag] * observed[:, lag:]
            late = residuals[:, :, lag:] * observed[:, :-lag]
            return _dot(early, late) / np.sqrt(_dot(early, early) * _dot(late, late)).clip(1e-300)

        return np.stack([at(lag) for lag in lags], axis=1)

    real, replicas = evidence.measure(correlations)
    p = p_value(real[:, 0], replicas[:, 0])
    value, usual = float(real[:, 0].mean()), float(replicas[:, 0].mean())
    verdict = judge(p, large=value - usual > _LARGE_CORRELATION)
    sentence = (
        f"A counter's residuals in successive steps have a correlation of {value:z.2f}, against "
        f"{usual:z.2f} under the model"
    )
    sentence += "." if verdict == "pass" else ": errors last, as with rain or a wrong schedule."
    remedy = (
        "Check the schedules, and quote only intervals with kind='empirical', which allow any "
        "correlation within a site if there are enough sites."
        if evidence.poisson
        else "Single days' intervals may be too narrow. Compare them with those of "
        "fit_mle(data).intervals(kind='empirical'), and run validate."
    )
    table = pd.DataFrame(
        {"correlation": real.mean(axis=0), **band(replicas)}, pd.Index(lags, name="lag")
    )
    return Check("time_correlation", verdict, value, sentence, remedy, table, p)


def counter_correlation(evidence: Evidence) -> Check:
    """Whether counters err together in the same step: the mean correlation, and its square."""
    present = evidence.observed.reshape(-1, evidence.observed.shape[2]) * 1.0
    enough = present.T @ present >= _FEWEST_PAIRS
    pairs = np.triu(enough, 1)
    if not pairs.any():
        return skipped(
            "counter_correlation", "No two counters have enough counts at the same times."
        )

    def matrix(residuals: Floats) -> Floats:
        columns = residuals.reshape(present.shape)
        squares = (columns**2).T @ present
        return columns.T @ columns / np.sqrt(squares * squares.T).clip(1e-300)

    def statistics(sets: Sets) -> Floats:
        found = (matrix(residuals)[pairs] for residuals in sets.tamed_residuals)
        return np.array([(values.mean(), (values**2).mean()) for values in found])

    real, replicas = evidence.measure(statistics)
    p = p_value(real, replicas)
    value = float(np.sqrt(max(real[:, 1].mean() - replicas[:, 1].mean(), 0)))
    verdict = judge(p, large=value > _LARGE_CORRELATION)
    sentence = (
        "Counters' residuals are no more correlated with each other than chance makes them."
        if verdict == "pass"
        else f"Counters err together: their residuals' typical correlation is {value:.2f} beyond "
        "chance. One traveller passing several counters does that, as do weather and wrong "
        "schedules."
    )
    remedy = (
        "Do not use kind='fisher', which takes counters as independent. kind='trips' allows for "
        "shared travellers; for weather and wrong schedules, use model='hierarchical'."
        if evidence.poisson
        else "The counters hold less information than the model takes them to, so intervals may "
        "be too narrow. Run validate to see how well they hold."
    )
    labels = evidence.data.indexes["counter"]
    whole = np.where(enough, matrix(evidence.real.tamed_residuals.mean(axis=0)), np.nan)
    table = pd.DataFrame(whole, labels, labels.rename("other"))
    return Check("counter_correlation", verdict, value, sentence, remedy, table, p)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("ndij,ndij->n", first, second)
