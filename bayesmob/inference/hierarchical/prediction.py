"""What the model expects at counters and streets that it has not seen."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import special, stats

from bayesmob.dataset import Floats, day_groups
from bayesmob.errors import InputError, listing
from bayesmob.inference.hierarchical.draws import summaries
from bayesmob.inference.hierarchical.layout import Layout
from bayesmob.inference.hierarchical.means import Attendance, Means
from bayesmob.inference.hierarchical.terms import Point
from bayesmob.inference.hierarchical.timing import TINY

_CELLS_AT_ONCE = 500_000


def calibrated(means: Means, points: Sequence[Point], places: xr.Dataset) -> xr.Dataset:
    """Attendance with the fitted schedules and the median gain, and the sd of log gain."""
    layout = means.layout
    places = _matched(layout, places)
    attendance = places["attendance"]
    values = attendance.values.reshape(-1, *attendance.shape[-3:]).astype(float)
    # Each attendance takes the corrections of the types of day that use it, or none.
    uses = np.zeros((len(values), len(layout.types)))
    np.add.at(uses, (_groups(layout, places), layout.day_type), 1)
    uses /= uses.sum(axis=1, keepdims=True).clip(1)
    typical = layout.typical.predictors(np.mean([point.typical for point in points], axis=0))
    fitted = Attendance(layout, values, uses.argmax(axis=1)).fitted(typical)
    log_gain, unknown = _log_gains(layout, points, places)
    fitted *= np.exp(log_gain.mean(axis=0))
    if layout.switches.errors:
        profile = typical["profile"][:, None, :] - _log_rescaling(means, points)[:, :, None]
        fitted *= np.exp(np.tensordot(uses, profile, axes=1))[..., None]
    spread = np.sqrt(log_gain.var(axis=0) + unknown + _error_variance(layout, points).mean())
    result = attendance.copy(data=fitted.reshape(attendance.shape)).to_dataset()
    return result.assign(spread=("counter", spread))


def predicted(
    means: Means, points: Sequence[Point], places: xr.Dataset, level: float
) -> xr.Dataset:
    """The median count at each place on each of the fit's days, and its interval."""
    layout = means.layout
    places = _matched(layout, places)
    width = max(1, _CELLS_AT_ONCE // layout.counts[..., 0].size)
    runs = [
        _log_mean(means, points, places.isel(counter=slice(start, start + width)))
        for start in range(0, places.sizes["counter"], width)
    ]
    centre, variance = (np.concatenate(part, axis=-1) for part in zip(*runs, strict=True))
    lower, upper = (count_quantile(centre, variance, (1 + side * level) / 2) for side in (-1, 1))
    median = np.exp(centre).round(6).clip(lower, np.maximum(upper, 0.5))
    dims = ("day", "step", "counter")
    values = {"predicted": median, "lower": lower, "upper": np.maximum(upper, median)}
    result = xr.Dataset(
        {name: (dims, value) for name, value in values.items()},
        {
            "day": layout.coords["day"],
            "step": layout.coords["step"],
            "counter": places["counter"].values,
        },
        {"level": level},
    )
    return result if "day" in layout.data.dims else result.isel(day=0, drop=True)


def count_quantile(centre: Floats, variance: Floats, probability: float) -> Floats:
    """A quantile of a Poisson count whose log mean is N(centre, variance).

    A count is at most n when a Gamma(n + 1) variable exceeds the mean. The log of that variable
    is nearly N(log(n + ⅔), 1 / (n + ⅔)), which leaves one equation to bisect. It is good to about
    one count.

    >>> count_quantile(np.log([100.0]), np.zeros(1), 0.9).item(), stats.poisson.ppf(0.9, 100).item()
    (113.0, 113.0)
    >>> count_quantile(np.log([100.0]), np.zeros(1), 0.95).item() - stats.poisson.ppf(0.95, 100)
    np.float64(-1.0)
    """
    z = stats.norm.ppf(probability)
    low = np.full(centre.shape, np.log(2 / 3))
    high = np.maximum(centre, 0) + abs(z) * np.sqrt(variance + 1.5) + 1
    for _ in range(30):
        middle = (low + high) / 2
        enough = middle - centre >= z * np.sqrt(variance + np.exp(-middle))
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.ceil(np.exp(low) - 2 / 3 - 1e-9) + 0.0


def _log_mean(means: Means, points: Sequence[Point], places: xr.Dataset) -> tuple[Floats, Floats]:
    """The mean and the variance (day, step, place) of the log of the Poisson mean."""
    layout = means.layout
    pairs = np.column_stack([_groups(layout, places), layout.day_type])
    pairs, group = np.unique(pairs, axis=0, return_inverse=True)
    values = places["attendance"].values.astype(float)
    attendance = Attendance(
        layout, values.reshape(-1, *values.shape[-3:])[pairs[:, 0]], pairs[:, 1]
    )
    days = [np.flatnonzero(group.ravel() == index) for index in range(len(pairs))]
    log_gains, unknown = _log_gains(layout, points, places)
    total, squares = np.zeros((2, len(layout.group), *values.shape[-2:]))
    for point, log_gain in zip(points, log_gains, strict=True):
        typical = layout.typical.predictors(point.typical)
        daily = layout.daily.predictors(point.daily)
        sizes, fitted = means.raw_sizes(typical, daily), attendance.fitted(typical)
        value = np.empty_like(total)
        for rows, own in zip(days, fitted, strict=True):
            value[rows] = np.log(np.tensordot(sizes[rows], own, axes=1) + TINY) + log_gain
        if "profile" in typical:
            value += (typical["profile"][layout.day_type] + daily.get("hour", 0.0))[:, :, None]
        total += value
        squares += value**2
    centre = total / len(points)
    variance = (squares / len(points) - centre**2).clip(0) + unknown
    variance += _error_variance(layout, points)[layout.day_type, :, None]
    if layout.switches.noise:
        shape = 1 / _variance(layout, points, "noise_sd")
        centre += np.log(special.gammaincinv(shape, 0.5) / shape)
        variance += special.polygamma(1, shape)
    return centre, variance


def _log_gains(
    layout: Layout, points: Sequence[Point], places: xr.Dataset
) -> tuple[Floats, Floats]:
    """Draws (draw, place) of the part of log gain that can be foreseen, and the rest's variance."""
    known = np.zeros((len(points), places.sizes["counter"]))
    if not layout.switches.gains:
        return known, known[0]
    effects, columns = np.array([point.typical for point in points]), layout.typical.columns
    terms = layout.place_terms(places)
    for name, (_, loading, _) in terms.items():
        known += effects[:, columns[name]] @ loading.T
    unknown = _variance(layout, points, "gain_sd")
    unknown += (effects[:, columns["gain_flow"]] ** 2).mean() * layout.describer.flow_excess(
        places
    ) ** 2
    if "gain_nearby" in terms:
        far = 1 - (terms["gain_nearby"][1] ** 2).sum(axis=1)
        unknown += _variance(layout, points, "gain_nearby_sd") * far.clip(0)
    return known, np.asarray(unknown)


def _log_rescaling(means: Means, points: Sequence[Point]) -> Floats:
    """The mean log of reported over raw sizes: (type, journey)."""
    layout, logs = means.layout, []
    for point in points:
        typical = layout.typical.predictors(point.typical)
        raw = means.raw_sizes(typical, layout.daily.predictors(point.daily))
        logs.append(np.log(summaries(means, point)["sizes"] / raw))
    member = np.eye(len(layout.types))[:, layout.day_type]
    return member @ np.mean(logs, axis=0) / member.sum(axis=1, keepdims=True)


def _error_variance(layout: Layout, points: Sequence[Point]) -> Floats:
    """The variance of an unseen place's persistent errors: (type, step)."""
    relative = (layout.cell_factor**2).sum(axis=1).reshape(len(layout.types), -1)
    return _variance(layout, points, "cell_sd") * relative


def _variance(layout: Layout, points: Sequence[Point], scale: str) -> float:
    """The posterior mean of a scale's square, or 0 if the model lacks it."""
    if scale not in layout.scales:
        return 0.0
    index = layout.scales.index(scale)
    return float(np.mean([np.exp(2 * point.log_scales[index]) for point in points]))


def _groups(layout: Layout, places: xr.Dataset) -> np.ndarray:
    """Which of the places' attendances each day of the fit has."""
    if "day_type" in places["attendance"].dims:
        return places.indexes["day_type"].get_indexer(layout.types[layout.day_type])
    return np.broadcast_to(day_groups(places, "attendance"), len(layout.group))


def _matched(layout: Layout, places: xr.Dataset) -> xr.Dataset:
    """``places`` with the fit's journeys, steps and days, in its order."""
    needed = {"journey", "step", "counter"}
    if "attendance" not in getattr(places, "data_vars", ()) or needed - set(
        places["attendance"].dims
    ):
        raise InputError(
            "places must be a Dataset with attendance(journey, step, counter), as "
            "street_attendance and line_attendance give."
        )
    dims = places["attendance"].dims
    places = places[[name for name in ("attendance", "counter_features") if name in places]]
    places = places.assign_coords({dim: places[dim].values for dim in dims})
    wanted = {dim: layout.coords[dim] for dim in ("day", "journey", "step") if dim in dims}
    required = wanted | ({"day_type": layout.types} if "day_type" in dims else {})
    for dim, labels in required.items():
        if (absent := places.indexes[dim].get_indexer(labels) < 0).any():
            raise InputError(
                f"The places have no attendance for the {dim} {listing(labels[absent])}. Build it "
                "with the same journeys, steps and types of day as the fitted data."
            )
    return places.sel(wanted).transpose(..., "journey", "step", "counter", missing_dims="ignore")
