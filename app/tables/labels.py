"""Which columns label the rows (dates, years, row numbers) and so are not series."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from twistlab.app.tables.dates import CLOCK, MONTHS, is_date, read_dates
from twistlab.app.tables.grid import Column
from twistlab.app.tables.layout import TIME_NAME
from twistlab.app.tables.numbers import holds_numbers, sample
from twistlab.app.tables.options import Ambiguity, ReadOptions
from twistlab.app.tables.wording import quote
from twistlab.engine.arrays import Array
from twistlab.engine.errors import InputError

_WHOLE = re.compile(r"(\d{1,15}|\d,\d{3})(?:[.,]0{1,2}|\.0{4,})?")
_ROW_NAME = re.compile(r"|unnamed: \d+|\.\.\.1|#|n|no\.?|i|id|obs|row|rownames?", re.I)
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30")


def find_times(
    columns: list[Column], options: ReadOptions, notes: list[str]
) -> tuple[Array | None, list[Column]]:
    """Each row's date or time index, if the file has them, and the columns that remain."""
    if len(columns) == 1:
        return None, columns
    columns = _join_date_parts(columns)
    first = columns[0]
    dated = [column for column in columns if _holds_dates(column)]
    times, used = None, None
    if dated:
        used = dated[0]
        times = read_dates(used, options.date_order, notes)
    else:
        # Years stand first, or anywhere if their name gives them away.
        long = not all(map(holds_numbers, columns))
        for column in columns[options.first_column == "values" :]:
            named = bool(TIME_NAME.fullmatch(column.name))
            if (named or column is first) and (
                times := _numeric_dates(column, named, long, notes)
            ) is not None:
                used = column
                break
    rest = [column for column in columns if column is not used]
    while len(rest) > 1 and options.first_column != "values":
        column = rest[0]
        if not _is_index(column, column is first, times is not None, options):
            break
        name = f"The column {quote(column.name)}" if column.name else "The first column"
        notes.append(f"{name} was read as labels of the rows, not as a series.")
        rest = rest[1:]
        if times is None and not _is_row_name(column):
            times = _time_index(column)
    return times, rest


def _holds_dates(column: Column) -> bool:
    cells = sample(column.cells)
    return 2 * sum(map(is_date, cells)) > len(cells)


def _join_date_parts(columns: list[Column]) -> list[Column]:
    """Make one column of year, month and day, or of a date and the time beside it."""
    by_name = {column.name.lower(): column for column in columns}
    parts = [by_name.get(name) for name in ("year", "month", "day")]
    if parts[0] and parts[1] and len(columns) > 2 and not any(map(_holds_dates, columns)):
        found = [part for part in parts if part]
        cells = [
            "-".join(MONTHS.get(cell.lower(), cell) for cell in row)
            for row in zip(*(part.cells for part in found), strict=True)
        ]
        joined = replace(found[0], name=", ".join(part.name for part in found), cells=cells)
        columns = [joined, *(column for column in columns if all(column is not p for p in found))]
    for position, (day, clock) in enumerate(pairwise(columns)):
        if CLOCK.fullmatch(clock.cells[0]) and is_date(day.cells[0]):
            cells = [" ".join(pair) for pair in zip(day.cells, clock.cells, strict=True)]
            return [*columns[:position], replace(day, cells=cells), *columns[position + 2 :]]
    return columns


def _whole_numbers(column: Column) -> Array | None:
    numbers = []
    for cell in column.cells:
        if not (found := _WHOLE.fullmatch(cell)):
            return None
        numbers.append(int(found[1].replace(",", "")))
    return np.array(numbers)


def _time_index(column: Column) -> Array | None:
    if (numbers := _whole_numbers(column)) is not None:
        return numbers
    try:
        times = np.array([cell.replace(",", ".") for cell in column.cells], dtype=float)
    except ValueError:
        return None
    return times if np.isfinite(times).all() else None


def _numeric_dates(column: Column, named: bool, long: bool, notes: list[str]) -> Array | None:
    """Years, 20240131, 202401 or a spreadsheet's day numbers."""
    numbers = _whole_numbers(column)
    if numbers is None:
        faults = [row for row, cell in enumerate(column.cells) if not _WHOLE.fullmatch(cell)]
        if named and len(faults) <= len(column.cells) / 20:
            raise InputError(f"{column.describe(faults[0])}, where a date or time should be.")
        return None
    low, high = numbers.min(), numbers.max()
    steps = np.diff(np.unique(numbers) if long else numbers)
    ordered = len(steps) > 1 and bool((steps > 0).all() or (steps < 0).all())
    counts_years = ordered and np.mean(np.abs(steps) == 1) >= 0.75
    if low >= 1000 and high <= 2200 and (named or counts_years):
        if not named:
            notes.append(f"The first column, {low} to {high}, was read as years.")
        return np.asarray((numbers - 1970).astype("M8[Y]"))
    if re.search("year", column.name, re.I) and low > 31 and high <= 2200:
        return np.asarray((numbers - 1970).astype("M8[Y]")) if high > 99 else None
    pattern = r"(1[6-9]\d\d|2[01]\d\d)(0[1-9]|1[0-2])([0-3]\d)?"
    if named or (ordered and len(steps) > 12):
        matches = [re.fullmatch(pattern, cell) for cell in column.cells]
        if all(matches):
            cells = ["-".join(filter(None, found.groups())) for found in matches if found]
            notes.append(f"Numbers like {column.cells[0]} were read as dates: {cells[0]}.")
            return read_dates(replace(column, cells=cells), None, notes)
    if re.search("dat|fecha", column.name, re.I) and named and low > 10_000 and high < 80_000:
        dates = _SPREADSHEET_EPOCH + numbers.astype("m8[D]")
        notes.append(f"Dates were read as spreadsheet day numbers: {numbers[0]} is {dates[0]}.")
        return np.asarray(dates)
    return None


def _is_index(column: Column, is_first: bool, dated: bool, options: ReadOptions) -> bool:
    if TIME_NAME.fullmatch(column.name) or (is_first and options.first_column == "labels"):
        return True
    if not is_first and not (column.name and _ROW_NAME.fullmatch(column.name)):
        return False
    numbers = _whole_numbers(column)
    if numbers is None:
        return False
    steps = np.diff(numbers)
    consecutive = bool((steps == 1).all() or (steps == -1).all())
    if consecutive and numbers.min() <= 1 and (len(numbers) > 4 or dated):
        return True
    ordered = bool((steps > 0).all() or (steps < 0).all())
    distinct = len(np.unique(numbers)) == len(numbers)
    if distinct and column.has_header and column.name.lower().partition(":")[0] in ("", "unnamed"):
        return True
    if consecutive and column.name and _ROW_NAME.fullmatch(column.name):
        return True
    if is_first and ordered and len(numbers) > 2 and np.ptp(steps) == 0:
        raise Ambiguity(
            f"The first column runs evenly from {numbers[0]} to {numbers[-1]}, so it could label "
            "the rows or be a series.",
            "first_column",
            {"labels": "It labels the rows", "values": "It is a series"},
        )
    return False


def _is_row_name(column: Column) -> bool:
    """Row names survive sorting and filtering, so unlike a time index they do not order rows."""
    if TIME_NAME.fullmatch(column.name):
        return False
    numbers = _whole_numbers(column)
    return numbers is None or set(np.diff(numbers)) != {-1}
