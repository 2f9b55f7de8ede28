"""Quick tests of whether values repeat a pattern. They decide what is worth fitting."""

import numpy as np
from scipy.special import fdtrc, ndtri

from twistlab.engine.data.calendars import seasons_of
from twistlab.engine.support.arrays import Array

LONGEST_UNDATED_SEASON = 24
#: The p-values under which a season is tried: one that the dates suggest, and any other.
EXPECTED, UNEXPECTED = 0.05, 5e-3


def season_of(signal: Array, dates: Array | None) -> int:
    """The period with which `signal` (T,) repeats itself, or 0.

    It takes two cycles of a period that the dates suggest, and two and a half of any other.
    """
    if dates is not None and dates.dtype.kind == "M" and _is_yearly(dates):
        return 0
    steps, changes = np.arange(len(signal)), np.isfinite(np.diff(signal)).sum()
    expected = {
        period: min(pattern_p_value(signal, steps % period), _wave_p_value(signal, period))
        for period in seasons_of(dates)
        if 2 * period <= len(signal)
    }
    if expected and min(expected.values()) < EXPECTED:
        return min(expected, key=expected.__getitem__)
    others = {
        period: pattern_p_value(signal, steps % period)
        for period in range(2, LONGEST_UNDATED_SEASON + 1)
        if 2.5 * period <= changes
    }
    if others and min(others.values()) < UNEXPECTED:
        return min(others, key=others.__getitem__)
    return 0


def pattern_p_value(signal: Array, slots: Array) -> float:
    """Of the F test that the change into a step does not depend on its slot, such as its weekday.

    The changes are replaced by their normal scores, since an outlier would hide the pattern.
    """
    explained, total, groups, count = _analysis(signal, slots)
    if groups < 2 or count <= groups or not total:
        return 1.0
    left = max(total - explained, 1e-12 * explained)
    return float(
        fdtrc(groups - 1, count - groups, explained / (groups - 1) / left * (count - groups))
    )


def pattern_share(signal: Array, slots: Array) -> float:
    """The share of those scores' variance that the slots explain."""
    explained, total, _, _ = _analysis(signal, slots)
    return explained / (total or 1.0)


def _analysis(signal: Array, slots: Array) -> tuple[float, float, int, int]:
    """The explained and the total sum of squares, and the numbers of slots and of changes."""
    with np.errstate(all="ignore"):
        changes = np.diff(signal)
    if not (known := np.isfinite(changes)).any():
        return 0.0, 0.0, 0, 0
    _, ranks, ties = np.unique(changes[known], return_inverse=True, return_counts=True)
    scores = ndtri((ties.cumsum() - ties / 2) / known.sum())[ranks]
    scores -= scores.mean()
    _, groups, sizes = np.unique(slots[1:][known], return_inverse=True, return_counts=True)
    explained = (np.bincount(groups, scores) ** 2 / sizes).sum()
    return float(explained), float(scores @ scores), len(sizes), len(scores)


def _wave_p_value(signal: Array, period: int) -> float:
    """A long, smooth season hardly shows in the changes. Quarters of a cycle are compared."""
    width = period // 4
    if width < 3 or period % 4:
        return 1.0
    blocks = signal[: len(signal) // width * width].reshape(-1, width)
    seen = np.isfinite(blocks).sum(axis=1)
    means = np.nansum(blocks, axis=1) / np.where(seen, seen, np.nan)
    return pattern_p_value(means, np.arange(len(means)) % 4)


def _is_yearly(dates: Array) -> bool:
    return bool(np.diff(dates.astype("M8[D]")).min() >= np.timedelta64(365, "D"))
