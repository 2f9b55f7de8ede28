"""A pandas Series or DataFrame, read as the same rows of a file are. pandas is never imported."""

import re
import sys
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from twistlab.engine import periods
from twistlab.engine.arrays import Array
from twistlab.engine.errors import InputError
from twistlab.engine.spacing import coarsest, find_holes

_BY_POSITION = "Or give .to_numpy(), to take the rows as they stand."


@dataclass(frozen=True, eq=False)
class Clock:
    """The dates or numbers that an index gives its rows."""

    name: str
    times: Array

    @property
    def dates(self) -> Array | None:
        return self.times if self.times.dtype.kind == "M" else None


@dataclass(frozen=True, eq=False)
class Steps:
    """A frame's time steps, oldest first."""

    clock: Clock
    rows: Array  # (T,): each step's row of the frame, or -1 in a hole


def is_frame(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def frame_names(frame: Any) -> tuple[str, ...] | None:
    """The levels of a name are joined by spaces, as a file's header rows are."""
    if frame.ndim == 1 and frame.name is None:
        return None
    names = [frame.name] if frame.ndim == 1 else _indexed(frame).columns
    levels = (name if isinstance(name, tuple) else (name,) for name in names)
    return tuple(" ".join(map(str, name)).strip() for name in levels)


def frame_values(frame: Any) -> Array:
    """(rows, k) floats, with NaN for every way that pandas has of marking a missing value."""
    table = frame.to_frame() if frame.ndim == 1 else _indexed(frame)
    values = np.empty(table.shape)
    for position, (name, column) in enumerate(table.items()):
        try:
            if column.dtype.kind in "Mmc":
                raise TypeError(f"it is of type {column.dtype}")
            values[:, position] = np.where(column.isna(), np.nan, column.to_numpy(object))
        except (TypeError, ValueError) as error:
            raise ValueError(f"the column {name!r} holds something else ({error})") from None
    return values


def frame_clock(frame: Any) -> Clock | None:
    """None if the index only names the rows."""
    index = _indexed(frame).index
    times = index_times(index) if len(index) else None
    return None if times is None else Clock(", ".join(str(n) for n in index.names if n), times)


def frame_steps(frame: Any, fill: bool = True) -> Steps | None:
    """In time order and, if `fill`, with a step for each hole in a regular calendar."""
    if not is_frame(frame) or (clock := frame_clock(frame)) is None:
        return None
    if np.isnan(clock.times).any():
        row = np.isnan(clock.times).argmax() + 1
        raise InputError(f"The index has no time for row {row}. Drop that row. {_BY_POSITION}")
    rows = np.argsort(clock.times, kind="stable")
    times = clock.times[rows]
    if fill:
        for repeat in times[1:][times[1:] == times[:-1]]:
            raise InputError(f"The index holds {repeat} twice. Keep one row of it. {_BY_POSITION}")
        absent, before = find_holes(times)
        times, rows = np.insert(times, before, absent), np.insert(rows, before, -1)
    return Steps(Clock(clock.name, times), rows)


def at_rows(values: Array, rows: Array) -> Array:
    """Those rows of `values`, and NaN for row -1."""
    taken = values[rows]
    taken[rows < 0] = np.nan
    return np.asarray(taken)


def index_times(index: Any) -> Array | None:
    if index.nlevels > 1:
        return _of_levels(index)
    if (dates := pandas_dates(index)) is not None:
        return dates
    if index.dtype.kind == "m":
        return np.asarray(index.total_seconds())
    if index.dtype.kind not in "iuf" or index.hasnans:
        return None
    numbers = index.to_numpy(float)
    if not np.abs(numbers).max() < 2.0**62:
        return None
    name = "" if index.name is None else str(index.name)
    named, strides = bool(periods.TIME_NAME.fullmatch(name)), np.diff(numbers)
    rises, falls = (strides > 0).all(), (strides < 0).all()
    if not (named or rises or falls):
        return None
    if (numbers % 1).any():
        dates = periods.decimal_years(numbers)
        return numbers if dates is None else dates
    sliced = not name and type(index).__name__ == "RangeIndex"
    yearly = named or (len(strides) > 1 and np.mean(np.abs(strides) == 1) >= 0.75)
    if periods.are_years(numbers) and yearly and not sliced:
        return periods.as_years(numbers)
    # Row numbers that fall are those of a frame that its owner has reversed.
    return np.asarray(index.to_numpy(np.int64)) if name or rises else None


def _indexed(frame: Any) -> Any:
    """With its one column of dates as the index, unless the index has dates."""
    if frame.ndim == 1 or not len(frame) or frame.shape[1] < 2:
        return frame
    kinds = [n for n, dtype in enumerate(frame.dtypes) if dtype.kind in "MO"]
    dated = [n for n in kinds if pandas_dates(frame.iloc[:, n]) is not None]
    if len(dated) != 1 or pandas_dates(frame.index) is not None:
        return frame
    return frame.set_index(frame.columns[dated[0]])


def pandas_dates(labels: Any) -> Array | None:
    """An index or a column as datetime64, if it holds dates, periods, or text in ISO form."""
    index = sys.modules["pandas"].Index(labels)
    if str(index.dtype).startswith("period"):
        dates = coarsest(index.to_timestamp().to_numpy())
        kind = index.freqstr.lstrip("0123456789")
        if kind in ("Y-DEC", "A-DEC"):
            return dates.astype("M8[Y]")
        return dates.astype("M8[M]") if kind[0] in "YAQM" else dates
    if index.dtype.kind == "O" and index.nlevels == 1 and len(index):
        if all(isinstance(label, str) and periods.ISO_WEEK.fullmatch(label) for label in index):
            return periods.iso_weeks(list(index))
        if all(isinstance(label, str) and re.fullmatch(r"\d{4}-?Q[1-4]", label) for label in index):
            return pandas_dates(sys.modules["pandas"].PeriodIndex(index, freq="Q"))
        if all(isinstance(label, str) and re.match(r"\d{4}-\d\d", label) for label in index):
            if all(len(label) == len("2024-01") for label in index):
                return _parsed(index, "M8[M]")
            return _parsed(index)
        return _parsed(index) if all(isinstance(label, date) for label in index) else None
    if index.dtype.kind != "M":
        return None
    index = sys.modules["pandas"].DatetimeIndex(index)
    local = index.tz_localize(None).to_numpy()
    if index.tz is not None:
        utc = index.tz_convert(None).to_numpy()
        # One local time of day stands for the day, whatever daylight saving does to its offset.
        if np.ptp(local - utc) and np.ptp(local - local.astype("M8[D]")):
            return coarsest(utc)
    return coarsest(local)


def _parsed(index: Any, unit: str | None = None) -> Array | None:
    try:
        return (
            np.array(list(index), unit)
            if unit
            else pandas_dates(sys.modules["pandas"].DatetimeIndex(index))
        )
    except (TypeError, ValueError):
        return None


def _of_levels(index: Any) -> Array | None:
    """A year with its quarter, month, week or day."""
    parts = [periods.part_named(str(name)) for name in index.names]
    if len(parts) != 2 or parts[0] != "year" or parts[1] not in periods.MOST_IN_A_YEAR:
        return None
    years, numbers = (np.asarray(index.get_level_values(level)) for level in range(2))
    if years.dtype.kind not in "iu" or numbers.dtype.kind not in "iu":
        return None
    return periods.within_years(years, parts[1], numbers.astype(np.int64))
