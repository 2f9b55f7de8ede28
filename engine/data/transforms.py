"""The transforms that data may go through before a model sees them."""

import numpy as np

from twistlab.engine.support.arrays import Array

TRANSFORMS = ("none", "log", "log-returns")


def transformed(values: Array, transform: str) -> Array:
    """Of values (T, k), which must be positive for a logarithm. Returns have one row fewer."""
    if transform == "none":
        return values
    return np.diff(np.log(values), axis=0) if transform == "log-returns" else np.log(values)


def are_whole(values: Array) -> bool:
    return bool((values % 1 == 0).all())


def stale_rows(values: Array) -> Array:
    """(T,): whether a row of `values` (T, k) holds nothing but repeats of the last values seen."""
    seen = ~np.isnan(values)
    last = np.maximum.accumulate(np.where(seen, np.arange(len(values))[:, None], 0), axis=0)
    repeats = values[1:] == np.take_along_axis(values, last, axis=0)[:-1]
    stale = (repeats | ~seen[1:]).all(axis=1) & seen[1:].any(axis=1)
    return np.concatenate([np.zeros(min(1, len(values)), bool), stale])
