"""The exact log posterior in the transport's coordinates, with its gradient.

The gradient is written out because PyTensor takes minutes to compile its own for this model, and
would do so again for every Dataset. The tests hold it to the PyMC model of ``build_model``.
"""

import numpy as np
from scipy.special import digamma

from bayesmob.dataset import Floats
from bayesmob.inference.hierarchical.terms import Point
from bayesmob.inference.hierarchical.transport import Transport


def log_density(
    transport: Transport, normal: Floats, log_scales: Floats
) -> tuple[float, Floats, Floats]:
    """The log posterior less the prior of the scales, and its gradients in both arguments."""
    means, prior, layout = transport.means, transport.prior, transport.means.layout
    image = transport(normal, log_scales)
    point, shape = image.point, prior.shape(log_scales)
    daily = layout.daily.predictors(point.daily)
    ratio, mix = np.exp(daily["size"]), transport.mix.reshape(*daily["size"].shape, -1)
    factor = (ratio[:, None] @ mix).reshape(layout.counts.shape)
    weather = np.exp(daily["hour"])[:, :, None] if "hour" in daily else 1.0
    mean = means.mean(image.log_typical, point.cell, factor * weather)

    gradient, score = prior.gradient(point), layout.counts - means.counted * mean
    value = prior.log_density(point) + image.log_jacobian
    if shape is None:
        value += means.log_likelihood(mean, None)
    else:
        excess = mean / shape
        swell = np.log1p(excess)
        score /= 1 + excess
        value += means.log_likelihood(mean, shape, swell)
        rising = means.times @ (digamma(means.values + shape) - digamma(shape))
        by_shape = rising - np.vdot(means.counted, swell) - score.sum() / shape
        gradient.log_scales[prior.names.index("noise_sd")] -= 2 * shape * by_shape

    by_day = {"size": ratio * (mix @ (score / factor).reshape(len(mix), -1, 1))[:, :, 0]}
    if "hour" in daily:
        by_day["hour"] = score.sum(axis=2)
    by_log, by_cell = means.sum_by_group(score), gradient.cell
    if layout.switches.errors:
        by_error = means.sum_by_type(by_log).reshape(-1, score.shape[-1])
        by_cell = by_cell + (layout.cell_factor.T @ by_error).reshape(by_cell.shape)
    by_daily = gradient.daily + layout.daily.back(by_day)
    total = Point(gradient.typical, by_cell, by_daily, gradient.log_scales)
    return float(value), *image.back(total, by_log)
