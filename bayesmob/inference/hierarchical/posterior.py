"""The posterior of the hierarchical model."""

import json
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmob.dataset import Floats
from bayesmob.errors import require_level
from bayesmob.inference.convergence import Convergence, assess
from bayesmob.inference.hierarchical.draws import as_dataset, as_point
from bayesmob.inference.hierarchical.layout import Layout
from bayesmob.inference.hierarchical.means import Means, mix_of
from bayesmob.inference.hierarchical.prediction import calibrated, predicted
from bayesmob.inference.hierarchical.prior import Prior
from bayesmob.inference.hierarchical.switches import Hierarchical
from bayesmob.inference.hierarchical.terms import Point
from bayesmob.inference.posterior import Posterior

_DRAWS_TO_PREDICT = 200


class _Unsettled(Convergence):
    """The verdict on an approximation whose search for the mode ran out of rounds."""

    @property
    def ok(self) -> bool:
        return False

    @property
    def sentence(self) -> str:
        return 'The approximation did not settle on a mode. Use method="nuts" to confirm it.'


class HierarchicalPosterior(Posterior):
    """The result of ``fit_bayes(data, model="hierarchical")``.

    Besides ``sizes``, ``trace.posterior`` holds each counter's ``gain``, the ``flow_power``, each
    journey's ``shift`` in hours and ``widen`` factor, every effect, and their learned ``*_sd``.
    """

    model = "hierarchical"

    @cached_property
    def switches(self) -> Hierarchical:
        """The parts that were used."""
        return Hierarchical(**json.loads(self._posterior.attrs["switches"]))

    @cached_property
    def convergence(self) -> Convergence:
        """R-hat, effective sample sizes and divergences, or whether the approximation settled."""
        found = assess(self._tree)
        return found if self._posterior.attrs.get("settled", 1) else _Unsettled(**vars(found))

    def calibrate(self, places: xr.Dataset) -> xr.Dataset:
        """The attendance of other places as the fit sees it, and the ``spread`` of log gain.

        The attendance has the fitted schedules, the city's hourly profile and the median gain of
        a place like it. Every place is taken as unseen, even one with a counter's label.
        """
        return calibrated(self._means, self._points, places)

    def predict(self, places: xr.Dataset, level: float = 0.9) -> xr.Dataset:
        """Counts at unseen places on the fit's days: ``predicted`` (the median), lower and upper.

        The interval covers the place's unknown gain and hourly shape as well as the noise.
        """
        require_level(level)
        return predicted(self._means, self._points, places, level)

    def _mean(self, draw: xr.Dataset) -> Floats:
        point = as_point(self._means.layout, draw)
        return self._means.expected(point, self._mix).reshape(len(self._mix), -1)

    def _parts_of_mean(self, draw: xr.Dataset) -> Floats:
        means, layout = self._means, self._means.layout
        point = as_point(layout, draw)
        parts = means.parts(layout.typical.predictors(point.typical))[layout.group]
        parts *= np.exp(layout.daily.predictors(point.daily)["size"])[:, :, None, None]
        split = mix_of(parts) * means.expected(point, self._mix)[:, None]
        return split.reshape(*split.shape[:2], -1)

    def _noise_shape(self, draw: xr.Dataset) -> float | None:
        return float(draw.variables["noise_sd"].values) ** -2 if self.switches.noise else None

    def _prior_draws(self, count: int, seed: int) -> xr.Dataset:
        means, stored = self._means, self._tree["constant_data"].to_dataset()
        laws = zip(stored["log_scale_mean"].values, stored["log_scale_sd"].values, strict=True)
        prior = Prior(means.layout, dict(zip(means.layout.scales, laws, strict=True)))
        rng = np.random.default_rng(seed)
        points = (prior.draw(means.day_weights, rng) for _ in range(count))
        return as_dataset(means, points).isel(chain=0, drop=True)

    def _parts(self) -> list[str | pd.DataFrame]:
        used = [name.replace("_", " ") for name, on in vars(self.switches).items() if on]
        return [*super()._parts(), f"Parts of the model in use: {', '.join(used) or 'none'}."]

    @cached_property
    def _means(self) -> Means:
        return Means(Layout(self.data, self.switches))

    @cached_property
    def _mix(self) -> Floats:
        layout = self._means.layout
        typical = layout.typical.predictors(self._tree["constant_data"]["typical_mode"].values)
        return mix_of(self._means.parts(typical))[layout.group]

    @cached_property
    def _points(self) -> list[Point]:
        return [as_point(self._means.layout, draw) for draw in self._each_draw(_DRAWS_TO_PREDICT)]
