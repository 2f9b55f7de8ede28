"""The periods that an angle may have, and quantiles of the von Mises law."""

import math
from typing import Any

import numpy as np

from twistlab.engine.support.arrays import Array

#: Turns, radians, hours and degrees, and half circles for directions without a sign. In order.
PERIODS = np.array([1.0, math.pi, 2 * math.pi, 24.0, 180.0, 360.0])


def is_von_mises(law: Any) -> bool:
    """SciPy takes milliseconds for each of its quantiles, and far longer for its moments."""
    return getattr(getattr(law, "dist", None), "name", None) in {"vonmises", "vonmises_line"}


def continuous_quantiles(law: Any, levels: Array) -> Array:
    """Those of a von Mises law come from a table for each concentration, rounded to 1%."""
    if not is_von_mises(law):
        return np.asarray(law.ppf(levels))
    given = dict(zip(("kappa", "loc", "scale"), law.args, strict=False)) | law.kwds
    ranks = np.rint(100 * np.log(np.maximum(given["kappa"], 1e-6)))
    errors = np.full(np.broadcast_shapes(ranks.shape, levels.shape), np.nan)
    for rank in np.unique(ranks[np.isfinite(ranks)]):
        kappa, at = math.exp(rank / 100), np.broadcast_to(ranks == rank, errors.shape)
        edges = np.linspace(-1, 1, 1025) * min(math.pi, 10 / math.sqrt(kappa))
        below = np.exp(-2 * kappa * np.sin((edges[1:] + edges[:-1]) / 4) ** 2).cumsum()
        wanted = np.broadcast_to(levels, errors.shape)[at] * below[-1]
        errors[at] = np.interp(wanted, np.append(0, below), edges)
    return np.asarray(given.get("loc", 0.0) + given.get("scale", 1.0) * errors)
