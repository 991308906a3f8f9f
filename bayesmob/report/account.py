"""What the report says in prose: its opening, and how the result was made."""

import platform
import re
from importlib.metadata import version

import numpy as np

from bayesmob.inference.fit import Fit
from bayesmob.inference.separability import describe_confusion, purpose_pairs
from bayesmob.report import wording
from bayesmob.report.digest import Digest
from bayesmob.report.tables import MeanDay

_LIBRARIES = ("numpy", "scipy", "xarray", "matplotlib")
_BAYESIAN_LIBRARIES = ("pymc", "nutpie", "arviz")


def scope(digest: Digest) -> list[str]:
    """The period, the counters and the passages, in a few words each."""
    days, period = digest.days, []
    if days.dtype.kind == "M":
        period = [" to ".join(dict.fromkeys(map(wording.date, (days.min(), days.max()))))]
    counters = digest.counters
    return [
        *period,
        wording.number_of(days.size, "day"),
        counters[0] if len(counters) == 1 else wording.number_of(len(counters), "counter"),
        f"{digest.passages.daily[0].sum():,.0f} passages counted",
    ]


def answer(digest: Digest, first: MeanDay) -> str:
    """The total and the leading purpose on the first type of day."""
    share, lower, upper = np.nan_to_num(digest.shares[:, 0])
    if not share.any():
        return f"The counts give no estimate of {digest.unit}."
    when = "a day" if digest.day_types[0] == "all" else f"on a mean {_in_sentence(first.name)}"
    when = "in the day" if digest.days.size == 1 else when
    sentence = f"About {first.total.value} {digest.unit} {when}."
    if share.size == 1:
        return sentence
    leader, second = np.argsort(-share)[:2]
    one, two = first.purposes[leader], first.purposes[second]
    if lower[leader] > upper[second]:
        return f"{sentence} {one.name} has the largest share, {one.share}."
    other = digest.purposes[second]
    return f"{sentence} {one.name} ({one.share}) and {other} ({two.share}) have the largest shares."


def peak(digest: Digest) -> str:
    """The busiest step of the first type of day, and the purpose that leads in it."""
    steps, passages = digest.steps, digest.passages
    counted = np.nansum(passages.counted[0], axis=0)[steps.order] / (steps.ends - steps.starts)
    step = counted.argmax()
    parts = np.nansum(passages.fitted[0], axis=0)[:, steps.order[step]]
    if not (steps.in_hours and parts.any() and parts.size > 1):
        return ""
    return (
        f"The peak is from {wording.clock(steps.starts[step])} to "
        f"{wording.clock(steps.ends[step])}, when {digest.purposes[parts.argmax()]} makes up "
        f"{wording.per_cent(parts.max() / parts.sum())} of the passages."
    )


def limits(digest: Digest) -> list[str]:
    """The dispersion, the purposes that cannot be told apart, and what was not fitted."""
    if digest.per_counter:
        return digest.fit.sentences  # type: ignore[attr-defined]
    return [*_dispersion(digest.fit), describe_confusion(purpose_pairs(digest.fit))]


def method(digest: Digest, seed: int | None) -> dict[str, str]:
    """The estimator, the kind of interval, the seed and the versions."""
    fit = next(iter(getattr(digest.fit, "fits", {None: digest.fit}).values()))
    bayesian, kind = hasattr(fit, "convergence"), digest.fit.kind
    name = f"Bayesian, {fit.model} model" if bayesian else f"Maximum likelihood ({fit.method})"
    facts = {
        "Estimator": name + ", fitted at each counter separately" * digest.per_counter,
        "Intervals": f"Kind “{kind}”"
        + (f": {wording.KINDS[kind]}" if kind in wording.KINDS else ""),
    }
    if switches := getattr(fit, "switches", None):
        used = [name.replace("_", " ") for name, on in vars(switches).items() if on]
        facts["Model parts"] = ", ".join(used) or "none"
    if bayesian and not digest.per_counter:
        facts["Sampling"] = fit.convergence.sentence
    if zone := digest.data.attrs.get("timezone"):
        facts["Time zone"] = str(zone)
    facts["Seed"] = "not recorded" if seed is None else str(seed)
    return facts | {"Versions": versions(bayesian)}


def versions(bayesian: bool) -> str:
    names = ("bayesmob", *_LIBRARIES, *_BAYESIAN_LIBRARIES * bayesian)
    return ", ".join([*(f"{n} {version(n)}" for n in names), f"Python {platform.python_version()}"])


def lines(digest: Digest, attribute: str) -> list[str]:
    """The distinct lines of one of the Dataset's attributes."""
    text = str(digest.data.attrs.get(attribute, ""))
    return list(dict.fromkeys(filter(None, map(str.strip, text.splitlines()))))


def reading(digest: Digest) -> list[tuple[str, str]]:
    """The reader's account as topics and lines. A topic is empty where it carries on."""
    rows = str(digest.data.attrs.get("reading", "")).splitlines()
    parts = [re.split(r"\s{2,}", row, maxsplit=1) for row in rows if row.strip()]
    return [(part[0], part[1]) if len(part) == 2 else ("", part[0]) for part in parts]


def _in_sentence(name: str) -> str:
    return name[0].lower() + name[1:] if name.endswith(" day") else name


def _dispersion(fit: Fit) -> list[str]:
    """Pearson's statistic against Poisson noise, for the fit's own expected counts."""
    value = getattr(fit, "dispersion", np.nan)
    if not np.isfinite(value):
        return []
    return [f"The dispersion is {value:,.1f}; Poisson counts that followed the model would give 1."]
