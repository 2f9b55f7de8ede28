"""A quick, smooth approximation of log Z for a structural model with Student noise.

Student's law is a mixture of Gaussians of different variances. Each step takes Kalman's update
under all of them and keeps the mean and covariance of the mixture. Laplace's method would follow
one peak, and so misjudge both the outliers and ν.
"""

import math

import numpy as np

from twistlab.engine.arrays import Array
from twistlab.engine.models.laws import gaussian_laws
from twistlab.engine.models.priors import LOG_ROOT_TWO_PI
from twistlab.engine.models.structural import Structural

COMPONENTS = 64


def student_log_z(model: Structural, observations: Array) -> float:
    form, laws = model.replace(observation="gaussian").linear_form(), gaussian_laws(model)
    assert form is not None
    assert laws.step is not None
    y = (observations if form.shift is None else observations - form.shift[: len(observations)])[
        :, 0
    ]
    reach = np.nanmax(np.abs(y - np.nanmedian(y))) / model.sigma_y
    variances, log_weights = _mixture(model.nu, reach)
    variances *= model.sigma_y**2
    transition, loadings = form.transition, form.emission[0]
    mean, covariance, total = laws.initial_mean, laws.initial_covariance, 0.0
    for value in y.tolist():
        if not math.isnan(value):
            shared, error = covariance @ loadings, value - mean @ loadings
            precisions = 1 / (variances + shared @ loadings)
            terms = log_weights + 0.5 * (np.log(precisions) - error**2 * precisions)
            top = terms.max()
            weights = np.exp(terms - top)
            mass, weighted = weights.sum(), weights * precisions
            first, second = weighted.sum() / mass, weighted @ precisions / mass
            total += top + math.log(mass) - LOG_ROOT_TWO_PI
            mean = mean + first * error * shared
            shrink = first - error**2 * (second - first**2)
            covariance = covariance - shrink * shared * shared[:, None]
        mean, covariance = transition @ mean, transition @ covariance @ transition.T + laws.step
    return total


def _mixture(nu: float, reach: float) -> tuple[Array, Array]:
    """Variances and log-weights: the inverse gamma law, on a grid that covers errors of `reach`."""
    width = math.sqrt(2 / nu)
    high = min(5 * width + 30 * width**2, 3 + math.log1p(reach**2) + 10 * width**2)
    logs = np.linspace(-math.log1p(5 * width + 12 * width**2), high, COMPONENTS)
    log_weights = -(logs + np.expm1(-logs)) / width**2
    return np.exp(logs), log_weights - np.logaddexp.reduce(log_weights)
