"""What the data's dates tell: which they are, their seasons, and the dates that follow."""

from typing import Any

import numpy as np

from twistlab.engine.data.frames import frame_names, frame_steps, is_frame
from twistlab.engine.data.opening_times import OpeningTimes
from twistlab.engine.data.spacing import (
    DAY,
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
    if (opening := OpeningTimes.of(dates)) is not None:
        return (opening.season,) if opening.season > 1 else ()
    if is_trading_days(dates):
        return (5,)
    if _days_of_month(dates) is not None:
        return 2, 24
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


def dates_after(dates: Array, count: int) -> Array | None:
    """The next `count` dates on the same calendar. None if they keep to no calendar.

    Month ends stay so, and closed days and hours stay closed. So does a holiday that has had no
    row in any year.
    """
    ahead, dates = np.arange(1, count + 1), steadied(dates)
    if len(dates) == 1:
        return later(coarsest(dates), ahead).astype(dates.dtype)
    if (opening := OpeningTimes.of(dates)) is not None:
        times = opening.after(dates[-1], count)
        return np.asarray(times[~opening.is_holiday(times)][:count].astype(dates.dtype))
    if (days := _days_of_month(dates)) is not None:
        months = later(dates[-1:].astype("M8[M]"), np.arange(count // 2 + 2))[:, None]
        ends = later(months, 1).astype("M8[D]") - DAY
        times = np.minimum(months.astype("M8[D]") + days * DAY, ends).ravel()
        times = times + (dates[-1] - dates[-1].astype("M8[D]"))
        return np.asarray(times[times > dates[-1]][:count])
    steps, unit = calendar_steps(dates)
    stride, strides = _usual_stride(steps), np.diff(steps)
    if np.mean(strides == stride) >= REGULAR or (unit == "month" and not (strides % stride).any()):
        return moved(dates, np.full(count, -1), ahead * stride, unit)
    if is_trading_days(dates) and len(dates) < 10:
        day = dates[-1].astype("M8[D]")
        return np.asarray(np.busday_offset(day, ahead) + (dates[-1] - day))
    return None


def _days_of_month(dates: Array) -> Array | None:
    """The two days, counted from 0, of a series that comes twice a month. 30 is the last."""
    if len(dates) < 5 or calendar_steps(dates)[1] != "day":
        return None
    days, months = dates.astype("M8[D]"), dates.astype("M8[M]")
    is_last = (days + DAY).astype("M8[M]") != months
    usual = np.unique(np.where(is_last, 30, (days - months.astype("M8[D]")) // DAY))
    span = (months[-1] - months[0]).astype(int) + 1
    return usual if len(usual) == 2 and len(dates) >= REGULAR * (2 * span - 2) else None


def offsets_at(dates: Array, times: Array, offsets: Array) -> Array | None:
    """Local time less UTC at these `dates`, from the `offsets` at some `times` in UTC.

    None unless they vary, and the dates are those times and not whole days.
    """
    if not np.ptp(offsets) or not np.isin(times, dates).any():
        return None
    order = np.argsort(times)
    return np.asarray(offsets[order][(np.searchsorted(times[order], dates, "right") - 1).clip(0)])


def _usual_stride(steps: Array) -> int:
    strides = np.diff(np.unique(steps))
    return int(np.quantile(strides, 0.5, method="lower")) if len(strides) else 1
