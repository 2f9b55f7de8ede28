"""A model's parameters as unbounded numbers of about unit scale, and where to start them."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import param
from scipy.special import expit, logit

from twistlab.engine.arrays import Array
from twistlab.engine.errors import InputError
from twistlab.engine.models.base import Model
from twistlab.engine.models.checks import gaussian_laws
from twistlab.engine.models.parameters import PerCoordinate

#: The initial law is this many times wider than the data, so that it decides nothing.
DIFFUSE = 10.0


@dataclass(frozen=True, eq=False)
class Axis:
    """One parameter. Bounds at both ends give a logit, at one end a logarithm."""

    name: str
    low: float | None
    high: float | None
    unit: Any  # a step of 1 where there are no bounds

    def free(self, value: Any) -> Array:
        value = np.atleast_1d(np.asarray(value, dtype=float))
        if self.low is not None and self.high is not None:
            share = (value - self.low) / (self.high - self.low)
            return np.asarray(logit(share.clip(1e-6, 1 - 1e-6)))
        edge = self.high if self.low is None else self.low
        if edge is None:
            return np.asarray(value / self.unit)
        return np.asarray(np.log(np.maximum(np.abs(value - edge), 1e-300)))

    def value(self, free: Array) -> float | tuple[float, ...]:
        if self.low is not None and self.high is not None:
            values = self.low + (self.high - self.low) * expit(free)
        elif self.low is not None:
            values = self.low + np.exp(free)
        elif self.high is not None:
            values = self.high - np.exp(free)
        else:
            values = free * self.unit
        return float(values[0]) if len(values) == 1 else tuple(values.tolist())


def free_axes(
    model: Model, observations: Array, fixed: Collection[str]
) -> tuple[Model, list[Axis]]:
    """The parameters to fit, and the model with its initial law moved to the data.

    What shapes only the first state has one observation behind it, so it is not fitted.
    """
    axes, start = [], {}
    for name, value in model.values().items():
        parameter: Any = type(model).param[name]
        real = isinstance(parameter, param.Number) and not isinstance(parameter, param.Integer)
        if name in fixed or not real or parameter.constant or value is None:
            continue
        if not model.parameter_size(name):
            continue
        low, high = (
            None if bound is None or abs(bound) >= 1e50 else bound
            for bound in parameter.bounds or (None, None)
        )
        columns = _columns(model, name, observations)
        in_units = getattr(parameter, "data_units", False)
        axis = Axis(name, low, high, _spread(columns) if in_units else 1.0)
        if _moves_the_chain(model, axis, observations):
            axes.append(axis)
        elif in_units and high is None:
            first = np.array([column[0] for column in columns])
            start[name] = axis.value(axis.free(first if low is None else DIFFUSE * axis.unit))
    return model.replace(**start), axes


def starting_points(model: Model, axes: list[Axis], observations: Array) -> list[list[Array]]:
    """The model's own values, values at the data's scale, and levels across their sliders."""
    points = [[axis.free(getattr(model, axis.name)) for axis in axes]]
    for shrink in (0.7, 0.1):
        point = list(points[0])
        for index, axis in enumerate(axes):
            if getattr(type(model).param[axis.name], "data_units", False) and axis.high is None:
                columns = _columns(model, axis.name, observations)
                steps = _spread([np.diff(c) if len(c) > 1 else c for c in columns])
                level = np.array([np.median(column) for column in columns])
                point[index] = axis.free(level if axis.low is None else shrink * steps)
        points.append(point)
    # From a level that is far off, a search would rather make the state a random walk.
    for index, axis in enumerate(axes):
        parameter: Any = type(model).param[axis.name]
        low, high = parameter.softbounds or (None, None)
        hidden_level = axis.low is axis.high is None and not getattr(parameter, "data_units", False)
        if hidden_level and low is not None and high is not None:
            for level in np.linspace(low, high, 9)[1::2]:
                points.append([*points[0][:index], axis.free(level), *points[0][index + 1 :]])
    return points


def _columns(model: Model, name: str, observations: Array) -> list[Array]:
    """The observed values behind each of the parameter's numbers."""
    each = isinstance(type(model).param[name], PerCoordinate)
    separate = each and model.parameter_size(name) == observations.shape[1]
    columns = list(observations.T) if separate else [observations.T.ravel()]
    return [c[~np.isnan(c)] if not np.isnan(c).all() else np.zeros(1) for c in columns]


def _spread(columns: list[Array]) -> Array:
    """About the standard deviation, unmoved by a few outliers."""
    robust = [np.ptp(np.quantile(column, [0.16, 0.84])) / 2 for column in columns]
    pairs = zip(robust, columns, strict=True)
    return np.array([spread or c.std() or abs(c[0]) or 1.0 for spread, c in pairs])


def _moves_the_chain(model: Model, axis: Axis, observations: Array) -> bool:
    x = gaussian_laws(model).initial_mean + np.array([[-0.7], [0.4]])
    y = np.array([c[np.isfinite(c).argmax()] for c in observations.T])

    def behaviour(of: Model) -> Array:
        local = of.local_covariance(x, 2)
        covariance = of.transition_covariance() if local is None else local
        parts = of.transition_mean(x, 2), covariance, of.log_emission(x, y, 2)
        return np.concatenate([np.ravel(part) for part in parts])

    moved = axis.value(axis.free(getattr(model, axis.name)) - 0.3)
    try:
        with np.errstate(all="ignore"):
            before, after = behaviour(model), behaviour(model.replace(**{axis.name: moved}))
    except InputError:
        return True
    starts_elsewhere = repr(model.initial()) != repr(model.replace(**{axis.name: moved}).initial())
    return not (starts_elsewhere and np.array_equal(before, after, equal_nan=True))
