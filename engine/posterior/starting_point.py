"""Where the chains start: near the highest posterior density that a short climb finds."""

import math
from collections.abc import Callable

import numpy as np

from twistlab.engine.inference.climbing import climb
from twistlab.engine.inference.likelihoods import (
    IMPOSSIBLE,
    Accuracy,
    Likelihoods,
    LogZ,
    has_approximation,
)
from twistlab.engine.inference.space import ParameterSpace
from twistlab.engine.inference.starting_values import starting_points
from twistlab.engine.support.arrays import Array
from twistlab.engine.support.errors import InputError
from twistlab.engine.support.jobs import Part, Turn

#: Likelihoods for each parameter, where they are smooth and where they are noisy.
SMOOTH_BUDGET, NOISY_BUDGET = 20, 15
#: The approximation misleads if the best estimate is this far from it, for each observed value.
MISLEADING = 0.05


def peak_and_widths(space: ParameterSpace, turn: Turn) -> Part:
    """A high point, the `peak`, and as `widths` about each coordinate's sd given the others."""
    model, data, layout = space.model, space.observations, space.layout
    likelihoods, length = Likelihoods(model, layout, data, 0, turn), len(data)
    units = space.units()
    unbounded = layout.flatten({b.name: b.support.is_real_line for b in layout.blocks}) > 0
    starts = list(np.unique(starting_points(model, layout, data), axis=0))

    def log_z(point: Array, accuracy: Accuracy) -> LogZ:
        return likelihoods.at(point, length, accuracy, filter_at=space.start)

    def height_by(accuracy: Accuracy) -> Callable[[Array], float]:
        def height(point: Array) -> float:
            log_prior = space.log_prior(point)
            if log_prior == -math.inf:
                return IMPOSSIBLE
            return log_prior + log_z(point, accuracy).value

        return height

    def climbed(accuracy: Accuracy, each: int, radii: tuple[float, float] | None) -> Array:
        height = height_by(accuracy)
        start: Array = max(starts, key=height)
        if height(start) <= IMPOSSIBLE:
            return start
        budget = max(each * layout.size, 100 if radii is None else 0)
        offsets = climb(lambda move: height(start + move * units), unbounded, budget, radii)
        return np.asarray(start + offsets * units)

    if has_approximation(model, length):
        point, height = climbed("approximate", SMOOTH_BUDGET, None), height_by("approximate")
        reliable = log_z(point, "approximate").reliable
        error = 0.0 if reliable else abs(height_by("best")(point) - height(point))
        if height(point) > IMPOSSIBLE and error < 2 + MISLEADING * data.size:
            return {"peak": point, "widths": _widths(height, point, units)}
    point, best = climbed("best", NOISY_BUDGET, (1.0, 0.05)), height_by("best")
    if best(point) <= IMPOSSIBLE:
        raise InputError(
            "The likelihood is zero or undefined at every starting point. Set the parameters "
            "nearer to the data, widen their priors, or check the model."
        )
    return {"peak": point, "widths": _widths(best, point, units)}


def _widths(height: Callable[[Array], float], point: Array, units: Array) -> Array:
    """From a step over which the height falls by 0.5 to 4, which noise does not hide."""
    level, widths = height(point), 0.5 * units
    for index, axis in enumerate(np.eye(len(point))):
        for _ in range(8):
            falls = [level - height(point + sign * widths[index] * axis) for sign in (1, -1)]
            fall = float(np.mean([each for each in falls if each < -IMPOSSIBLE / 2] or 1e4))
            widths[index] *= min(max((2 / max(fall, 1e-9)) ** 0.5, 0.02), 4.0)
            if 0.5 < fall < 4:
                break
    return np.asarray(widths / 2)
