"""The shape of a log-likelihood at its maximum: standard errors, and where it is flat."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from twistlab.engine.inference.fit_problem import FitProblem
from twistlab.engine.support.arrays import Array

#: A parameter is flat on one side if this far a move, on its unconstrained scale, loses so little.
FAR, FLAT = 8.0, 0.02
#: How far the log-likelihood should fall over a finite difference: noise needs a long one.
SMOOTH_FALL, NOISY_FALL = 0.02, 2.0
MOST_RESIZINGS = 6


def uncertainty(
    problem: FitProblem, log_z: Callable[..., float], point: Array, approximate: bool, exact: bool
) -> tuple[dict[str, Any], dict[str, float]]:
    """The standard errors by name, and for each column at an end of its range, that end."""
    groups, layout, noisy = problem.groups(approximate), problem.layout, not (approximate or exact)
    moves = problem.moves(groups)

    def height(approximately: bool) -> Callable[[Array], float]:
        accuracy = "approximate" if approximately else "best"
        return lambda offsets: log_z(point + offsets @ moves, accuracy=accuracy)

    # Laplace's equations lose their digits where one sd is a millionth of another.
    far_away = height(approximate and not problem.linear)
    flat = flat_sides(far_away, ~problem.unbounded(groups) & (not noisy))
    errors = standard_errors(height(approximate), flat.sum(axis=1) == 0, noisy)
    errors, flat = np.repeat(errors, groups) * problem.units, np.repeat(flat, groups, axis=0)
    ends = {}
    for block in layout.blocks:
        place, support = block.place, block.support
        errors[place] *= np.exp(support.log_jacobian(point[place]))
        tied = np.repeat(groups, groups)[place].max() > 1
        if tied and np.ptp(point[place]) > 0 and not approximate:
            errors[place] = np.nan  # only their common move was fitted
        for index in range(place.start, place.stop):
            below, above = flat[index]
            if below and above and math.isinf(support.high):  # it has gone that far out
                below = point[index] < (problem.usual_point[index] if block.data_units else 0)
                above = not below
            if below != above:
                # A bound of 1e-50 only keeps arithmetic finite.
                ends[layout.columns[index]] = round(support.low if below else support.high, 30)
    return layout.unflatten(errors, held=math.nan), ends


def flat_sides(height: Callable[[Array], float], bounded: Array) -> Array:
    """(p, 2): whether the likelihood stays level below and above, for the `bounded` offsets."""
    moves = FAR * np.eye(len(bounded))
    level, flat = height(0 * moves[0]), np.zeros((len(bounded), 2), dtype=bool)
    for index in np.flatnonzero(bounded):
        flat[index] = [-FLAT < height(sign * moves[index]) - level < 1 for sign in (-1, 1)]
    return flat


def standard_errors(height: Callable[[Array], float], free: Array, noisy: bool) -> Array:
    """(p,), from the observed information of the `free` offsets. NaN where it gives none."""
    axes, errors = np.eye(len(free)), np.full(len(free), np.nan)
    level = height(0 * axes[0])

    def bend(move: Array) -> float:
        return 2 * level - height(move) - height(-move)

    wanted = 2 * (NOISY_FALL if noisy else SMOOTH_FALL)
    widths = {i: _width(bend, axes[i], wanted) for i in np.flatnonzero(free).tolist()}
    kept = [index for index, width in widths.items() if width]
    moves = [widths[index] * axes[index] for index in kept]
    information = np.diag([bend(move) for move in moves])
    for i, j in itertools.combinations(range(len(kept)), 2):
        cross = bend(moves[i] + moves[j]) - information[i, i] - information[j, j]
        information[i, j] = information[j, i] = cross / 2
    if not kept or not np.abs(information).max() < 1e6:
        return errors
    values, vectors = np.linalg.eigh(information)
    curved = values > 1e-6 * wanted
    variances = vectors[:, curved] ** 2 @ (1 / values[curved])
    # A ridge along which nothing curves leaves every parameter that moves along it undetermined.
    on_ridge = (vectors[:, ~curved] ** 2).sum(axis=1) > 0.01
    errors[kept] = np.where(on_ridge, np.nan, np.sqrt(variances)) * [widths[i] for i in kept]
    return errors


def _width(bend: Callable[[Array], float], axis: Array, wanted: float) -> float:
    """A step along the axis over which the bend is about as wanted. 0 if there is none."""
    width = 0.2 * math.sqrt(wanted)
    for _ in range(MOST_RESIZINGS):
        found = bend(width * axis)
        if wanted / 4 < found < 4 * wanted:
            return width
        width *= min(max(math.sqrt(wanted / max(found, 1e-300)), 0.02), 5.0)
    return 0.0
