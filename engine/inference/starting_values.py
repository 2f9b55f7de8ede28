"""Which parameters maximum likelihood moves, and where it starts them."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from twistlab.engine.arrays import Array
from twistlab.engine.errors import InputError
from twistlab.engine.inference.layout import (
    Block,
    ParameterLayout,
    declared_range,
    real_parameters,
)
from twistlab.engine.models.base import Model
from twistlab.engine.models.laws import gaussian_laws
from twistlab.engine.models.simulators import as_stepped, can_be_twisted

#: The initial law is this many times wider than the data, so that it decides nothing.
DIFFUSE = 10.0


def fitted_layout(
    model: Model, observations: Array, fixed: Collection[str]
) -> tuple[Model, ParameterLayout]:
    """The model with its initial law moved to the data, and the parameters to fit.

    What shapes only the first state has one observation behind it, so it is not fitted.
    """
    fitted = {}
    placed: dict[str, Any] = {}
    for name in real_parameters(model):
        if name in fixed or model.param[name].constant or getattr(model, name) is None:
            continue
        alone = ParameterLayout(model, {name: declared_range(model, name)})
        (block,) = alone.blocks
        if not _shapes_only_the_first_state(model, alone, observations):
            fitted[name] = block.support
        elif _follows_the_data(block):
            columns = _columns(block, observations)
            first = [column[0] for column in columns]
            value = first if block.is_data_level else DIFFUSE * _spread(columns)
            placed |= parameters_at(alone, free_point(alone, {name: value}))
    return model.replace(**placed), ParameterLayout(model, fitted)


def with_centred_start(model: Model, observations: Array) -> Model:
    """The initial law made wide around the first value, if it has parameters of its own."""
    return fitted_layout(model, observations, ())[0]


def starting_points(model: Model, layout: ParameterLayout, observations: Array) -> list[Array]:
    """The model's own values, values at the data's scale, and levels across their sliders."""
    changes: list[dict[str, Any]] = [{}]
    for shrink in (0.7, 0.1):
        changes.append({})
        for block in filter(_follows_the_data, layout.blocks):
            columns = _columns(block, observations)
            steps = _spread([np.diff(c) if len(c) > 1 else c for c in columns])
            level = [np.median(column) for column in columns]
            changes[-1][block.name] = level if block.is_data_level else shrink * steps
    # From a level that is far off, a search would rather make the state a random walk.
    for block in layout.blocks:
        parameter: Any = model.param[block.name]
        low, high = parameter.softbounds or (None, None)
        hidden_level = block.support.is_real_line and not block.data_units
        if hidden_level and low is not None and high is not None:
            changes += [{block.name: level} for level in np.linspace(low, high, 9)[1::2]]
    guessed = {name: value for name, (value, _) in model._guesses(observations).items()}
    changes += [change | guessed for change in changes] if guessed else []
    return [free_point(layout, model.values() | change) for change in changes]


def step_units(model: Model, layout: ParameterLayout, observations: Array) -> Array:
    """(p,): a sensible move of each coordinate: 1, or for a level the spread of its series."""
    units = {
        b.name: _spread(_columns(b, observations)) if b.is_data_level else 1 for b in layout.blocks
    }
    return layout.flatten(
        units | {name: move for name, (_, move) in model._guesses(observations).items()}
    )


def parameters_at(layout: ParameterLayout, free: Array) -> dict[str, Any]:
    """The values by name, with one number where all of a parameter's coordinates agree."""
    return {
        name: value[0] if isinstance(value, tuple) and len(set(value)) == 1 else value
        for name, value in layout.unflatten(layout.constrain(free)).items()
    }


def free_point(layout: ParameterLayout, parameters: dict[str, Any]) -> Array:
    """A model may sit on one of its bounds, where the unconstrained value is infinite."""
    values = layout.flatten(parameters)
    for block in layout.blocks:
        values[block.place] = block.support.nudge_inside(values[block.place])
    return layout.unconstrain(values)


def _follows_the_data(block: Block) -> bool:
    """A level or a scale in the data's units."""
    return block.data_units and math.isinf(block.support.high)


def _columns(block: Block, observations: Array) -> list[Array]:
    """The observed values behind each of the parameter's numbers."""
    separate = block.size == observations.shape[1]
    columns = list(observations.T) if separate else [observations.T.ravel()]
    return [c[~np.isnan(c)] if not np.isnan(c).all() else np.zeros(1) for c in columns]


def _spread(columns: list[Array]) -> Array:
    """About the standard deviation, unmoved by a few outliers."""
    robust = [np.ptp(np.quantile(column, [0.16, 0.84])) / 2 for column in columns]
    pairs = zip(robust, columns, strict=True)
    return np.array([spread or c.std() or abs(c[0]) or 1.0 for spread, c in pairs])


def _shapes_only_the_first_state(model: Model, alone: ParameterLayout, observations: Array) -> bool:
    """Whether a move of the one parameter in `alone` changes the initial law and nothing else."""
    if not can_be_twisted(model):
        return False  # a few draws cannot show that a parameter has no effect
    x = gaussian_laws(as_stepped(model)).initial_mean + np.array([[-0.7], [0.4]])
    y = np.array([c[np.isfinite(c).argmax()] for c in observations.T])

    def behaviour(of: Model) -> Array:
        of = as_stepped(of)
        local = of.local_covariance(x, 2)
        covariance = of.transition_covariance() if local is None else local
        parts = of.transition_mean(x, 2), covariance, of.log_emission(x, y, 2)
        return np.concatenate([np.ravel(part) for part in parts])

    free = free_point(alone, model.values()) - 0.3 * step_units(model, alone, observations)
    try:
        moved = model.replace(**parameters_at(alone, free))
        with np.errstate(all="ignore"):
            same_steps = np.array_equal(behaviour(model), behaviour(moved), equal_nan=True)
    except InputError:
        return False
    return same_steps and repr(model.initial()) != repr(moved.initial())
