"""Where the marks of a sweep's figure go. Value i of a swept key is at i on its axis."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from twistlab.app.experiments.study.sweep import Axes, Point
from twistlab.app.experiments.study.sweep_results import SweepResults, sd_text, winner_text
from twistlab.engine.support import Array

#: A larger sd is drawn off the scale, so that it cannot flatten the others.
_HIGHEST = 100.0


class SweepCurve(NamedTuple):
    """Each (values,), and NaN where there is no mark."""

    method: str
    x: Array
    sd: Array
    low: Array
    high: Array
    off_scale: Array  # the height of a ×


class Tile(NamedTuple):
    method: str  # empty where every method is lost
    corners: tuple[float, float, float, float]
    text: str


def axis_ticks(values: Sequence[float]) -> list[tuple[int, str]]:
    return [(i, f"{value:.4g}") for i, value in enumerate(values)][:: 1 + (len(values) - 1) // 13]


def places_of(point: Point, axes: Axes) -> list[float]:
    """On each axis. NaN for a value that lies outside it."""
    return [
        float(np.interp(np.mean(point[name] or 0), values, range(len(values)), np.nan, np.nan))
        for name, values in axes.items()
    ]


def sd_axis(results: SweepResults, equal_time: bool) -> tuple[tuple[float, float], float]:
    """The ends of the axis, and the height of the marks that are off the scale."""
    low, high = results.interval(equal_time)
    if not (shown := results.spread(equal_time) < _HIGHEST).any():
        return (0.01, 10.0), 5.0
    bottom, top = float(low[shown].min()), float(high[shown].max())
    margin = max(top / bottom, 10) ** 0.06
    return (bottom / margin, top * margin**2.5), top * margin**1.5


def curves(results: SweepResults, equal_time: bool) -> Iterator[SweepCurve]:
    spread, (low, high) = results.spread(equal_time), results.interval(equal_time)
    above, count = sd_axis(results, equal_time)[1], len(results.methods)
    for place, name in enumerate(results.methods):
        x, sd = np.arange(len(spread)) + 0.06 * (place - (count - 1) / 2), spread[:, place]
        marks = (np.where(sd < _HIGHEST, each[:, place], np.nan) for each in (spread, low, high))
        yield SweepCurve(name, x, *marks, off_scale=np.where(sd >= _HIGHEST, above, np.nan))  # type: ignore[misc]


def tiles(results: SweepResults, equal_time: bool) -> list[Tile]:
    """A finished cell is split into equal strips, one for each method that wins or ties."""
    found, spread, wins = [], results.spread(equal_time), results.winners(equal_time)
    for i, j in np.argwhere(~np.isnan(spread).all(axis=-1)).tolist():
        names = [name for name, won in zip(results.methods, wins[i, j], strict=True) if won] or [""]
        at = (
            f"{key} = {results.over[key][n]:g}" for key, n in zip(results.over, (i, j), strict=True)
        )
        sds = (f"{m} {sd_text(sd)}" for m, sd in zip(results.methods, spread[i, j], strict=True))
        text = f"{', '.join(at)}. Best: {winner_text(results, wins[i, j])}. sd: {', '.join(sds)}."
        edges = np.linspace(i - 0.46, i + 0.46, len(names) + 1).tolist()
        for name, left, right in zip(names, edges, edges[1:], strict=False):
            found.append(Tile(name, (left, j - 0.45, right, j + 0.45), text))
    return found
