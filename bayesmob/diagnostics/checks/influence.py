"""Checks of how much the answer rests on single sites, and on single counts."""

import numpy as np
import pandas as pd

from bayesmob.dataset import Floats, cells, purposes
from bayesmob.diagnostics.checks.evidence import Evidence, Sets, own_fits, p_value
from bayesmob.diagnostics.checks.result import Check, judge, skipped
from bayesmob.diagnostics.loo import LARGEST_K, leave_one_out, pick_cells
from bayesmob.errors import listing
from bayesmob.inference import newton
from bayesmob.inference.fit import Fit
from bayesmob.inference.matrices import inverse_root, with_unknown
from bayesmob.inference.per_counter import PerCounterFit
from bayesmob.inference.poisson import PoissonPosterior
from bayesmob.inference.posterior import Posterior

_MOST_REFITS = 60
_LARGE_MOVE = 0.05
_LOO_CELLS = 1500
_LOO_COUNTERS = 3


def influence(evidence: Evidence) -> Check:
    """How far the sizes move when a site is left out.

    The test is on each site's pull, the length of its score in standard errors (Cook's
    distance). The sites that pull hardest are then left out in turn and the sizes fitted again.
    """
    data = evidence.data
    if isinstance(evidence.fit, PerCounterFit):
        return skipped("influence", "Each counter has its own fit, and no say in the others'.")
    site, names = pd.factorize(data.get("site", data["counter"]).values, use_na_sentinel=False)
    if np.unique(site[evidence.observed.any(axis=(0, 1))]).size < 3:
        return skipped("influence", "Leaving a site out needs at least three of them.")
    members = np.eye(names.size)[site]
    attendance = _working_attendance(evidence)
    real, replicas = _pulls(evidence, attendance, members)
    p = p_value(real, replicas)
    suspicion = (real.mean(axis=0) - replicas.mean(axis=0)) / (replicas.std(axis=0) + 1e-9)
    tried = np.sort(np.argsort(-suspicion)[:_MOST_REFITS])
    moves, sole = _moves(evidence, attendance, members[:, tried].T > 0)
    of_journey = purposes(data)
    labels = pd.unique(of_journey)
    table = pd.DataFrame(
        moves @ (of_journey[:, None] == labels), pd.Index(names[tried], name="site"), labels
    )
    row, column = np.unravel_index(np.argmax(abs(table.to_numpy())), table.shape)
    move = float(table.iloc[row, column])
    verdict = judge(p, large=abs(move) > _LARGE_MOVE)
    sentence = (
        f"Leaving out '{table.index[row]}' changes the answer most: '{labels[column]}' moves by "
        f"{move:+z.2%} of all trips"
    )
    sentence += "" if evidence.poisson else ", with gains and schedules held as fitted"
    sentence += (
        ". No site pulls harder than chance allows."
        if verdict == "pass"
        else f". '{names[np.argmax(suspicion)]}' pulls harder than chance allows."
    )
    if sole.any():
        sentence += f" Some journey is seen only at {listing(table.index[sole])}."
    remedy = "Check that site's counts and position, and fit again without it if in doubt."
    if evidence.poisson:
        remedy += " kind='empirical' widens the intervals by such moves."
    return Check("influence", verdict, abs(move), sentence, remedy, table, p)


def _working_attendance(evidence: Evidence) -> Floats:
    """(day, journey, cell): the attendance, with any gains and schedules that were fitted."""
    fit = evidence.fit
    if isinstance(fit, Posterior) and not evidence.poisson:
        sizes = fit.sizes.values.reshape(-1, fit.sizes.sizes["journey"])
        parts = fit._mean_parts.values.reshape(*sizes.shape, -1)[evidence.rows]
        attendance = np.nan_to_num(parts / sizes[evidence.rows, :, None].clip(1e-300))
    else:
        arrays = cells(evidence.data)
        attendance = arrays.attendance[arrays.group]
    return attendance * evidence.observed.reshape(len(attendance), 1, -1)


def _pulls(evidence: Evidence, attendance: Floats, members: Floats) -> tuple[Floats, Floats]:
    """Each site's Cook's distance over all days, (set, site), for the counts and the replicas."""
    variance = evidence.real.law.variance.mean(axis=0).clip(0.5)
    scaled = attendance / np.sqrt(variance).reshape(len(variance), 1, -1)
    root = inverse_root(with_unknown(scaled @ scaled.mT, scaled.any(axis=2)))
    # (counter, day and step, journey): what one unit of residual adds to the whitened score.
    levers = (root.mT @ scaled).reshape(*root.shape[:2], *variance.shape[1:]).transpose(3, 0, 2, 1)
    levers = levers.reshape(len(levers), -1, levers.shape[-1])

    def pulls(sets: Sets) -> Floats:
        residuals = sets.residuals.reshape(len(sets.residuals), -1, len(levers))
        scores = np.tensordot(members.T, residuals.transpose(2, 0, 1) @ levers, axes=1)
        # The cube root of a sum of squares is close to normal, whatever the site's leverage.
        return np.cbrt((scores**2).sum(axis=2).T + 1e-6)

    return evidence.measure(pulls)


def _moves(
    evidence: Evidence, attendance: Floats, left_out: np.ndarray
) -> tuple[Floats, np.ndarray]:
    """The change in each size as a share of all trips, (site, journey), and the sole witnesses."""
    law = evidence.real.law
    # Weighting a count by mean over variance gives the negative binomial's estimating equation.
    weights = np.ones(evidence.counts.shape)
    if law.shape is not None:
        weights = (1 / (1 + law.mean / law.shape)).mean(axis=0)
    masks = np.vstack([np.zeros_like(left_out[:1]), left_out])[:, None, :]
    sizes = []
    for day, weight in enumerate(weights):
        counts = np.where(evidence.observed[day] & ~masks, evidence.counts[day] * weight, np.nan)
        problem = counts.reshape(len(masks), -1), attendance[day] * weight.ravel()
        sizes.append(newton.solve(*problem, tolerance=1e-8, max_iterations=100).sizes)
    whole, without = np.array(sizes)[:, :1], np.array(sizes)[:, 1:]
    seen, still_seen = (~np.isnan(each).all(axis=0) for each in (whole, without))
    return np.nansum(without - whole, axis=0) / np.nansum(whole), (seen & ~still_seen).any(axis=1)


def loo(fit: Fit, rng: np.random.Generator) -> Check:
    """PSIS-LOO's Pareto k: whether single counts decide the posterior."""
    parts = [part for part in own_fits(fit).values() if isinstance(part, Posterior)]
    if not parts:
        return skipped(
            "loo",
            "PSIS-LOO needs posterior draws.",
            "Fit with fit_bayes, then rank models with compare_models.",
        )
    if parts[0].convergence.approximate:
        return skipped(
            "loo",
            "With approximate draws, Pareto k would judge the approximation and not the model.",
            "Fit with method='nuts'.",
        )
    parts = [parts[row] for row in np.sort(rng.permutation(len(parts))[:_LOO_COUNTERS])]
    tables = []
    for part in parts:
        chosen = pick_cells(part._observed, _LOO_CELLS // len(parts), rng)
        elpd, k = leave_one_out(part, chosen)
        tables.append(pd.DataFrame({"count": part._cells.counts[chosen], "elpd": elpd, "k": k}))
    table = pd.concat(tables, ignore_index=True)
    swaying = int((table["k"] > LARGEST_K).sum())
    share = swaying / len(table)
    verdict = "pass" if swaying <= max(1, 0.01 * len(table)) else "fail" if share > 0.05 else "warn"
    sentence = (
        f"Left out in turn, {len(table):,} counts have a mean log probability of "
        f"{table['elpd'].mean():,.2f}. {share:.1%} of them sway the posterior too much for that "
        f"estimate to hold (Pareto k above {LARGEST_K})."
    )
    remedy = (
        "Those counts are outliers under this model. Fit one with wider noise, such as "
        "model='hierarchical', and rank the two with compare_models."
        if isinstance(parts[0], PoissonPosterior)
        else "Those counts are outliers, or have an effect almost to themselves. Judge the model "
        "by validate, which refits it, and not by PSIS-LOO."
    )
    return Check("loo", verdict, share, sentence, remedy, table)
