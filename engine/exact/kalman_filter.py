"""The Kalman filter and smoother. Only the recursions loop over time; the rest is batched."""

import numpy as np

from twistlab.engine.arrays import Array
from twistlab.engine.errors import InputError
from twistlab.engine.exact.solution import NoExactAnswer
from twistlab.engine.models.base import LinearForm, Model
from twistlab.engine.models.laws import gaussian_laws
from twistlab.engine.models.priors import LOG_ROOT_TWO_PI
from twistlab.engine.twisting.transition import is_singular

MAX_ENTRIES = 20_000_000  # of one (T, d, d) array


class KalmanFilter:
    """The predicted and filtered laws of a linear Gaussian model, and log p(y_t | y_<t)."""

    def __init__(self, model: Model, observations: Array) -> None:
        length, size = len(observations), max(model.dimension, model.series)
        if length * size**2 > MAX_ENTRIES:
            raise NoExactAnswer(
                f"The Kalman filter takes at most {MAX_ENTRIES // size**2:,} time steps in "
                f"{size} dimensions, not {length:,}."
            )
        laws = gaussian_laws(model)
        self.form = _checked_form(model, length)
        self.step = np.asarray(laws.step)
        self.singular = is_singular(self.step) or is_singular(laws.initial_covariance)
        if self.form.shift is not None:
            observations = observations - self.form.shift
        self.seen = ~np.isnan(observations)
        self.observations = np.where(self.seen, observations, 0.0)
        try:
            with np.errstate(all="ignore"):
                self._filter(laws.initial_mean, laws.initial_covariance)
        except np.linalg.LinAlgError:
            raise NoExactAnswer("A covariance of the Kalman filter is singular.") from None
        overflowed = ~np.isfinite(self.increments)
        if overflowed.any():
            raise NoExactAnswer(f"The Kalman filter overflows at t = {overflowed.argmax() + 1}.")

    def emission(self, rows: int | slice) -> tuple[Array, Array]:
        """The emission matrix and covariance. A missing series becomes unit noise seen at 0."""
        seen = self.seen[rows][..., None]
        covariance = np.where(seen & seen.mT, self.form.emission_covariance, np.eye(seen.shape[-2]))
        return seen * self.form.emission, covariance

    def predictions(self) -> tuple[Array, Array]:
        """Means and variances (T, k) of each observation, given those before it."""
        emission, noise, shift = self.form.emission, self.form.emission_covariance, self.form.shift
        variances = np.vecdot(emission @ self.predicted_covariance, emission) + noise.diagonal()
        return self.predicted_mean @ emission.T + (0.0 if shift is None else shift), variances

    def smooth(self) -> tuple[Array, Array]:
        """Means (T, d) and covariances (T, d, d) given all the data."""
        transition, filtered = self.form.transition, self.covariance[:-1]
        if self.singular:
            gains = filtered @ transition.T @ _pseudo_inverse(self.predicted_covariance[1:])
            rest = np.eye(len(transition)) - gains @ transition
            conditional = rest @ filtered @ rest.mT + gains @ self.step @ gains.mT
        else:
            gains = np.linalg.solve(self.predicted_covariance[1:], transition @ filtered).mT
            # Cov[x_t | x_t+1] in information form, which has no difference to cancel.
            pull = transition.T @ np.linalg.solve(self.step, transition)
            conditional = np.linalg.inv(np.linalg.inv(filtered) + pull)
        mean, covariance = self.mean.copy(), self.covariance.copy()
        for index in reversed(range(len(gains))):
            gain = gains[index]
            mean[index] += gain @ (mean[index + 1] - self.predicted_mean[index + 1])
            covariance[index] = conditional[index] + gain @ covariance[index + 1] @ gain.T
        return mean, covariance

    def _filter(self, mean: Array, covariance: Array) -> None:
        emission, noise = self.emission(slice(None))
        weighted = np.linalg.solve(noise, emission).mT
        self._find_covariances(covariance, weighted @ emission)
        gains = self.covariance @ weighted
        self.predicted_mean, self.mean = np.empty((2, len(gains), len(mean)))
        for index, y in enumerate(self.observations):
            self.predicted_mean[index] = mean
            self.mean[index] = mean = mean + gains[index] @ (y - emission[index] @ mean)
            mean = self.form.transition @ mean + self.form.offset
        errors = self.observations - np.matvec(emission, self.predicted_mean)
        spread = emission @ self.predicted_covariance @ emission.mT + noise
        self.increments = log_normal(errors, spread) + LOG_ROOT_TWO_PI * (~self.seen).sum(axis=1)
        self.increments[~self.seen.any(axis=1)] = 0.0

    def _find_covariances(self, predicted: Array, information: Array) -> None:
        """In information form, which keeps its digits under a very wide first state."""
        transition, length = self.form.transition, len(information)
        self.predicted_covariance, self.covariance = np.empty((2, *information.shape))
        changes = np.append(np.flatnonzero(np.diff(self.seen, axis=0).any(axis=1)) + 1, length)
        start = 0
        for stop in changes:
            for index in range(start, stop):
                filtered = self._informed(predicted, information[index])
                self.predicted_covariance[index], self.covariance[index] = predicted, filtered
                previous, predicted = predicted, transition @ filtered @ transition.T + self.step
                if index % 8 == 7 and _settled(previous, predicted):
                    self.predicted_covariance[index:stop] = previous
                    self.covariance[index:stop] = filtered
                    break
            start = stop

    def _informed(self, predicted: Array, information: Array) -> Array:
        if not self.singular:
            return np.asarray(np.linalg.inv(np.linalg.inv(predicted) + information))
        scales, variances, axes = _in_own_units(predicted)
        root = scales[:, None] * axes * np.sqrt(variances.clip(min=0))
        factor = np.linalg.cholesky(np.eye(len(root)) + root.T @ information @ root)
        half = np.linalg.solve(factor, root.T)
        return np.asarray(half.T @ half)


def _in_own_units(covariance: Array) -> tuple[Array, Array, Array]:
    """The sds, and the eigenvalues and eigenvectors of the correlations."""
    sds = np.sqrt(np.linalg.diagonal(covariance).clip(min=0))
    sds = np.where(sds > 0, sds, 1.0)
    return sds, *np.linalg.eigh(covariance / (sds[..., None] * sds[..., None, :]))


def _pseudo_inverse(covariance: Array) -> Array:
    sds, variances, axes = _in_own_units(covariance)
    axes = axes / sds[..., None]
    kept = np.where(variances > 1e-14, variances, np.inf)
    return np.asarray((axes / kept[..., None, :]) @ axes.mT)


def log_normal(errors: Array, covariance: Array) -> Array:
    """log N(errors; 0, covariance), over any leading axes."""
    root = np.linalg.cholesky(covariance)
    scores = np.matvec(np.linalg.inv(root), errors)
    log_scale = (np.log(np.linalg.diagonal(root)) + LOG_ROOT_TWO_PI).sum(axis=-1)
    return np.asarray(-0.5 * np.vecdot(scores, scores) - log_scale)


def _settled(before: Array, after: Array) -> bool:
    sds = np.sqrt(after.diagonal())
    return bool((np.abs(after - before) <= 1e-15 * np.outer(sds, sds)).all())


def _checked_form(model: Model, length: int) -> LinearForm:
    form, size, series = model.linear_form(), model.dimension, model.series
    shapes = {
        "transition": (size, size),
        "offset": (size,),
        "emission": (series, size),
        "emission_covariance": (series, series),
    }
    parts = {name: np.asarray(getattr(form, name), dtype=float) for name in shapes}
    for name, shape in shapes.items():
        if parts[name].shape != shape:
            raise InputError(
                f"{type(model).__name__}.linear_form() gave {name} the shape "
                f"{parts[name].shape}, not {shape}."
            )
    if form is None or form.shift is None:
        return LinearForm(**parts)
    shift = np.asarray(form.shift, dtype=float)
    if shift.shape[1:] != (series,) or len(shift) < length:
        raise InputError(
            f"{type(model).__name__}.linear_form() gave shift the shape {shift.shape}, "
            f"not {(length, series)}."
        )
    return LinearForm(**parts, shift=shift[:length])
