"""Whether values repeat because they were not updated, rather than because they are rounded."""

import numpy as np

from twistlab.engine.data.transforms import stale_rows
from twistlab.engine.support.arrays import Array

FEWEST = 5
#: Repeats are stale if there are this many times more than rounding would make.
EXCESS = 4.0
#: A series that mostly stands still, as a policy rate does, is meant to.
MOST_SHARE = 0.6


def stale_levels(values: Array) -> Array:
    """(T,): the rows of `values` (T, k) that repeat the one before, if far too many do.

    Small counts repeat by nature.
    """
    repeats = stale_rows(values)
    changes = [np.diff(column[~np.isnan(column)]) for column in values.T]
    counts = values.shape[1] == 1 and not (changes[0] % 1).any() and np.nanmin(values) < 100
    return repeats & (not counts and _too_many(repeats, changes))


def stale_returns(returns: Array) -> Array:
    """The same for returns, in which a repeat is zero, or one small value if they were demeaned."""
    seen = ~np.isnan(returns)
    if not seen.any(axis=0).all():
        return np.zeros(len(returns), dtype=bool)
    changes = returns - [_zero(column[~np.isnan(column)]) for column in returns.T]
    repeats = ((changes == 0) | ~seen).all(axis=1) & seen.any(axis=1)
    return np.asarray(repeats & _too_many(repeats, [c[~np.isnan(c)] for c in changes.T]))


def _zero(returns: Array) -> float:
    values, counts = np.unique(returns, return_counts=True)
    commonest = float(values[counts.argmax()])
    return commonest if abs(commonest) < np.abs(returns).mean() else 0.0


def _too_many(repeats: Array, changes: list[Array]) -> bool:
    count, steps = int(repeats.sum()), max(map(len, changes))
    if count < FEWEST or count > MOST_SHARE * steps:
        return False
    by_rounding = steps * np.prod([_rounded_to_zero(each) for each in changes])
    return bool(count >= FEWEST + EXCESS * by_rounding)


def _rounded_to_zero(changes: Array) -> float:
    """The share of changes that rounding would hide: as many as are one tick, or two, or three."""
    sizes = np.abs(changes[changes != 0])
    if not len(sizes):
        return 1.0
    within = (np.sum(sizes <= (ticks + 0.5) * sizes.min()) / (2 * ticks) for ticks in (1, 4))
    return float(max(within) / len(changes))
