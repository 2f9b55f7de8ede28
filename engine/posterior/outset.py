"""Where the chains set out: near the highest posterior density that a short climb finds."""

import math
from collections.abc import Callable
from functools import partial
from hashlib import sha256

import numpy as np

from twistlab.engine.exact.answers import is_linear
from twistlab.engine.inference.climbing import climb
from twistlab.engine.inference.likelihoods import IMPOSSIBLE, Likelihoods, Price, has_rough
from twistlab.engine.inference.space import ParameterSpace
from twistlab.engine.inference.starting_values import starting_points
from twistlab.engine.posterior.turns import Part, Turn
from twistlab.engine.support.arrays import Array
from twistlab.engine.support.errors import InputError

#: Likelihoods for each parameter, where they are smooth and where they are noisy.
SMOOTH_BUDGET, NOISY_BUDGET = 20, 15
#: A rough likelihood is no guide if the best is this far above it, for each observed value.
MISLEADING = 0.05


def peak_and_widths(space: ParameterSpace, turn: Turn) -> Part:
    """A high point, the `peak`, and as `widths` about each coordinate's sd given the others."""
    model, data, layout = space.model, space.observations, space.layout
    likelihoods, length = Likelihoods(model, layout, data, seed=0), len(data)
    units = space.units()
    unbounded = layout.flatten({b.name: b.support.is_real_line for b in layout.blocks}) > 0
    starts = list(np.unique(starting_points(model, layout, data), axis=0))

    if "newton" in turn.kept:  # each search for a path starts from the last one's
        likelihoods.paths[length] = turn.kept["newton"]["path"]

    def computed(point: Array, price: Price) -> Part:
        found = likelihoods.at(point, length, price)
        if price == "rough" and found.value <= IMPOSSIBLE and not is_linear(model):
            likelihoods.find_path(space.start, length)
            found = likelihoods.at(point, length, price)
        if length in likelihoods.paths:
            turn.kept["newton"] = {"path": likelihoods.paths[length]}
        return {"value": found.value, "sound": found.sound}

    def log_z(point: Array, price: Price) -> Part:
        name = f"{price} {sha256(point.tobytes()).hexdigest()[:16]}"
        return turn.once(name, partial(computed, point, price))

    def height_by(price: Price) -> Callable[[Array], float]:
        def height(point: Array) -> float:
            log_prior = space.log_prior(point)
            if log_prior == -math.inf:
                return IMPOSSIBLE
            return log_prior + float(log_z(point, price)["value"])

        return height

    def climbed(price: Price, each: int, radii: tuple[float, float] | None) -> Array:
        height = height_by(price)
        start: Array = max(starts, key=height)
        if height(start) <= IMPOSSIBLE:
            return start
        budget = max(each * layout.size, 100 if radii is None else 0)
        offsets = climb(lambda move: height(start + move * units), unbounded, budget, radii)
        return np.asarray(start + offsets * units)

    if has_rough(model, length):
        point, rough = climbed("rough", SMOOTH_BUDGET, None), height_by("rough")
        sound = log_z(point, "rough")["sound"]
        error = 0.0 if sound else abs(height_by("best")(point) - rough(point))
        if rough(point) > IMPOSSIBLE and error < 2 + MISLEADING * data.size:
            return {"peak": point, "widths": _widths(rough, point, units)}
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
