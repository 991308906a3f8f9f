"""Which purposes the counts cannot tell apart, and how much of each answer is the prior's."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from bayesmob.dataset import Floats, purposes
from bayesmob.diagnostics.checks.evidence import own_fits
from bayesmob.diagnostics.checks.result import Check, skipped
from bayesmob.errors import listing
from bayesmob.inference.fit import Fit
from bayesmob.inference.matrices import invert
from bayesmob.inference.poisson import PoissonPosterior
from bayesmob.inference.posterior import Posterior
from bayesmob.inference.separability import describe_confusion, purpose_pairs

_LARGE_MARGIN = 0.15
_MOSTLY_PRIOR = 0.5


def identifiability(fit: Fit) -> Check:
    """For each purpose: the one it is most confused with, and the weight of the prior."""
    names = pd.unique(purposes(fit.data))
    if names.size < 2:
        return skipped("identifiability", "There is only one purpose.")
    pairs = purpose_pairs(fit)
    if pairs.empty:
        return skipped("identifiability", "No trips were counted.")
    # A per-counter fit has each pair at every counter; the median counter speaks for them.
    usual = pairs.groupby(["day_type", "purpose", "other"], sort=False, as_index=False).agg(
        {"correlation": "median", "margin": "median", "confused": "mean"}
    )
    usual["confused"] = usual["confused"] >= 0.5
    confused = usual[usual["confused"]]
    table = _by_purpose(usual).reindex(pd.Index(names, name="purpose"))
    sentence = describe_confusion(pairs)
    remedy = "Report confused purposes together, or add counters or surveys that separate them."
    if not confused.empty:
        merged = "; ".join(" + ".join(map(str, group)) for group in _to_merge(confused, names))
        remedy = (
            f"Merge {merged}, for example with intervals(groups={{name: journeys}}), or add "
            "counters or surveys that separate them."
        )
    assumed = []
    if (weights := _prior_weights(fit)) is not None:
        table["from_prior"] = weights
        assumed = list(table.index[table["from_prior"] > _MOSTLY_PRIOR])
        shares = ", ".join(f"{name} {weight:.0%}" for name, weight in weights.dropna().items())
        sentence += f" The part of each answer that comes from the prior: {shares}."
    if assumed:
        prior = f"Report {listing(assumed, 20)} as resting mostly on the prior, and try others."
        remedy = prior if confused.empty else f"{remedy} {prior}"
    value = float(confused["margin"].max()) if len(confused) else 0.0
    doubtful = bool(assumed) or pairs["confused"].any()
    verdict = "fail" if value > _LARGE_MARGIN else "warn" if doubtful else "pass"
    return Check("identifiability", verdict, value, sentence, remedy, table)


def _by_purpose(pairs: pd.DataFrame) -> pd.DataFrame:
    """Each purpose's worst pair: a confused one if there is any, else the most opposed."""
    both = pd.concat([pairs, pairs.rename(columns={"purpose": "other", "other": "purpose"})])
    both = both.sort_values(["confused", "correlation"], ascending=[False, True])
    worst = both.drop_duplicates("purpose").set_index("purpose")
    return worst[["other", "correlation", "margin", "confused"]]


def _to_merge(confused: pd.DataFrame, names: np.ndarray) -> list[np.ndarray]:
    """The sets of purposes that chains of confused pairs join."""
    index, linked = pd.Index(names), np.zeros((names.size, names.size))
    linked[index.get_indexer(confused["purpose"]), index.get_indexer(confused["other"])] = 1
    _, group = connected_components(linked, directed=False)
    return [names[group == each] for each in np.flatnonzero(np.bincount(group) > 1)]


def _prior_weights(fit: Fit) -> pd.Series | None:
    """The prior's weight in each purpose's answer: the median over days, or over counters."""
    rows = []
    for part in own_fits(fit).values():
        if not isinstance(part, Posterior) or (prior := part._prior_draws(1000, 0)) is None:
            return None
        of_journey = purposes(part.data)
        names = pd.unique(of_journey)
        members = (names[:, None] == of_journey) * 1.0
        if isinstance(part, PoissonPosterior):
            weights = _variance_removed(part, members)
        else:
            sizes = prior["sizes"].transpose("draw", ..., "journey").values
            weights = _variance_left(part, sizes.reshape(-1, *part._plain_draws.shape[1:]), members)
        rows.append(pd.DataFrame(weights.clip(0, 1), columns=names))
    return pd.concat(rows).median()


def _variance_removed(post: PoissonPosterior, members: Floats) -> Floats:
    """1 − (variance with the prior) / (variance from the counts alone), for each day."""
    alone, joined = (
        np.einsum("gk,dkl,gl->dg", members, np.nan_to_num(covariance), members)
        for covariance in (
            post._mle._uncertainty("fisher").covariance,
            invert(post._precision("fisher")),
        )
    )
    return 1 - joined / np.where(alone > 0, alone, np.nan)


def _variance_left(post: Posterior, prior: Floats, members: Floats) -> Floats:
    """Posterior over prior variance of each purpose's log-odds, on the first type's mean day.

    With a normal prior and likelihood, both measures are the prior's weight in the posterior
    mean. This one needs no estimate from the counts alone, which the model does not have.
    """

    def variance(draws: Floats) -> Floats:
        trips = np.nan_to_num(post._averaged(draws)[:, :1]) @ members.T
        others = trips @ (1 - np.eye(len(members)))
        spread = np.var(np.log(trips.clip(1e-300)) - np.log(others.clip(1e-300)), axis=0)
        return np.where(trips.any(axis=0) & others.any(axis=0), spread, np.nan)

    return variance(post._plain_draws) / variance(prior).clip(1e-300)
