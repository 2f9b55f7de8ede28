"""Quick tests of what kind of data these are. They only decide what is worth fitting."""

import math

import numpy as np
from scipy.special import fdtrc

from twistlab.engine.data.calendars import seasons_of
from twistlab.engine.exact.kalman_filter import KalmanFilter
from twistlab.engine.models import Model
from twistlab.engine.models.priors import LOG_ROOT_TWO_PI
from twistlab.engine.running.runner import run
from twistlab.engine.support.arrays import Array

LONGEST_UNDATED_SEASON = 24
#: The p-values under which a season is tried: one that the dates suggest, and any other.
EXPECTED, UNEXPECTED = 0.05, 5e-3
SPIKE = 4.0  # sds
MOST_TIES = 0.1


def are_whole(values: Array) -> bool:
    return bool((values % 1 == 0).all())


def has_ties(values: Array) -> bool:
    """A density can grow without bound on values that recur."""
    return bool(np.unique(values, return_counts=True)[1].max() > max(3, MOST_TIES * len(values)))


def autocorrelation(values: Array) -> float:
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred))


def season_of(signal: Array, dates: Array | None) -> int:
    """The period with which the changes of `signal` (T,) recur, or 0."""
    if dates is not None and dates.dtype.kind == "M" and _is_yearly(dates):
        return 0
    changes, steps = np.diff(signal), np.arange(1, len(signal))
    steps, changes = steps[~np.isnan(changes)], changes[~np.isnan(changes)]
    # An outlier would hide the season.
    changes = changes.clip(*np.quantile(changes, [0.01, 0.99])) if len(changes) else changes
    undated = range(2, LONGEST_UNDATED_SEASON + 1)
    for periods, level in ((seasons_of(dates), EXPECTED), (undated, UNEXPECTED)):
        p_values = {
            period: _p_value(changes, np.eye(period)[steps % period, 1:])
            for period in periods
            if 2.5 * period <= len(changes)
        }
        if p_values and min(p_values.values()) < level:
            return min(p_values, key=p_values.__getitem__)
    return 0


def _is_yearly(dates: Array) -> bool:
    return bool(np.diff(dates.astype("M8[D]")).min() >= np.timedelta64(365, "D"))


def _p_value(values: Array, regressors: Array) -> float:
    """Of the F test that the regressors (n, p) explain nothing."""
    (length, size), centred = regressors.shape, values - values.mean()
    regressors = regressors - regressors.mean(axis=0)
    explained = np.sum((regressors @ np.linalg.lstsq(regressors, centred)[0]) ** 2)
    left = max(centred @ centred - explained, 1e-12 * explained, 1e-300)
    spare = length - size - 1
    return float(fdtrc(size, spare, explained / size / (left / spare))) if spare > 0 else 1.0


def beats_noise(model: Model, y: Array) -> bool:
    """Whether the model, unfitted, explains `y` (T,) better than independent Gaussian draws."""
    seen = y[~np.isnan(y)]
    noise = -len(seen) * (np.log(seen.std()) + LOG_ROOT_TWO_PI + 0.5) if len(seen) > 1 else np.inf
    return bool(run(model, y, "bootstrap").log_z[0] > noise)


def has_spikes(model: Model, observations: Array, skipped: int) -> bool:
    """Whether a linear model's residuals have heavy tails that its observation noise could hold."""
    if has_ties(np.diff(observations[~np.isnan(observations)])):
        return False
    kalman = KalmanFilter(model, observations)
    means, variances = kalman.predictions()
    scores = ((observations - means) / np.sqrt(variances))[skipped:]
    scores = scores[~np.isnan(scores)]
    if kalman.form.emission_covariance.max() < 0.05 * np.median(variances):
        return False
    kurtosis = np.mean(scores**4) / np.mean(scores**2) ** 2
    heavy = kurtosis > 3 + 2 * math.sqrt(24 / len(scores))
    return bool(heavy or np.abs(scores).max() > SPIKE)
