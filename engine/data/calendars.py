"""What the data's dates tell: which they are, their seasons, and the dates that follow."""

from typing import Any

import numpy as np

from twistlab.engine.data.frames import frame_names, frame_steps, is_frame
from twistlab.engine.data.spacing import (
    REGULAR,
    calendar_steps,
    coarsest,
    is_trading_days,
    later,
    moved,
    steadied,
)
from twistlab.engine.support.arrays import Array

_PER_CYCLE = {"month": 12, "week": 52, "day": 7}


def index_of(observations: Any, model: Any = None) -> tuple[tuple[str, ...] | None, Array | None]:
    """The names of the series and the dates (T,) of the steps, each None if the data have none.

    `observations` is a pandas object, anything with `columns` and `dates` as a `Dataset` has, or
    an array. The dates include the holes that become gaps. A `model` that was given times has no
    such holes, so pass the model that will be run.
    """
    if not is_frame(observations):
        names = getattr(observations, "columns", None)
        names = None if names is None else tuple(map(str, names))
        return names, getattr(observations, "dates", None)
    steps = frame_steps(observations, fill=model is None or model._inputs.times is None)
    return frame_names(observations), None if steps is None else steps.clock.dates


def seasons_of(dates: Array | None) -> tuple[int, ...]:
    """The plausible lengths of a season, in steps: 12 for months, 5 for trading days, and so on."""
    if dates is None or dates.dtype.kind != "M" or len(dates) < 3:
        return ()
    dates = steadied(dates)
    if is_trading_days(dates):
        return (5,)
    steps, unit = calendar_steps(dates)
    stride = _usual_stride(steps)
    if np.mean(np.diff(steps) == stride) < REGULAR:
        return ()
    if unit == "tick":
        cycle = int(np.timedelta64(1, "D") // (later(dates, 1)[0] - dates[0]))
        if cycle % stride == 0 and dates[-1] - dates[0] > np.timedelta64(2, "D"):
            cycle = stride * len(np.unique(steps % cycle))  # it may be open for part of the day
    else:
        cycle = _PER_CYCLE[unit]
    return (cycle // stride,) if cycle % stride == 0 and cycle > stride else ()


def dates_after(dates: Array, count: int) -> Array:
    """The next `count` dates on the same calendar. Month ends stay so, and trading days too."""
    ahead, dates = np.arange(1, count + 1), steadied(dates)
    if len(dates) == 1:
        return later(coarsest(dates), ahead).astype(dates.dtype)
    if is_trading_days(dates):
        day = dates[-1].astype("M8[D]")
        return np.asarray(np.busday_offset(day, ahead) + (dates[-1] - day))
    steps, unit = calendar_steps(dates)
    return moved(dates, np.full(count, -1), ahead * _usual_stride(steps), unit)


def _usual_stride(steps: Array) -> int:
    strides = np.diff(np.unique(steps))
    return int(np.quantile(strides, 0.5, method="lower")) if len(strides) else 1
