"""Dates from numbers: decimal years, and a year with its quarter, month, week or day."""

import re
from collections.abc import Sequence

import numpy as np

from twistlab.engine.data.spacing import DAY, later
from twistlab.engine.support.arrays import Array

_YEAR = r"(.*[ _])?years?|yr|yyyy|jahr|année|annee|año|ano|anno|jaar|år"
_PARTS = {
    "quarter": r"quarter|qtr|qrt|q|quartal|trimestre|kwartaal",
    "month": r"month|mon|mo|mth|mnth|mm|monat|mois|mes|mese|maand",
    "week": r"(iso|epi|mmwr|calendar)?[ _]?(week|wk)|woy|kw|woche|semaine|semana",
    "day": r"day|dy|dd|doy|yday|jday|julian([ _]?day)?|tag|jour|d[ií]a",
    "hour": r"hour|hr|hh",
    "minute": r"minute",
}
_NAMES = {"year": re.compile(rf"(?!.*per[ _])(iso|epi|mmwr)?({_YEAR})", re.I)} | {
    part: re.compile(rf"({names})([ _.]?(no\.?|nr|num|number|name|of[ _]?(year|month)))?", re.I)
    for part, names in _PARTS.items()
}
#: Names that only a column of dates or times has.
TIME_NAME = re.compile(
    r"(?!.*per[ _])(.*[ _])?(dates?|datetime|timestamp|year)|dec(imal)?[ _.]?(date|year)"
    r"|datum|fecha|yr|jahr|année|año|month|day|(time_)?period|time|t|step|index",
    re.I,
)
ISO_WEEK = re.compile(
    r"(?:(?P<year>\d{4})[-/ _]?)?(?:k?w|wk|week) ?(?P<week>\d\d?)"
    r"(?(year)(?:-?(?P<day>[1-7]))?|[-/ ,]+(?P<last>\d{4}))",
    re.I,
)
MOST_IN_A_YEAR = {"quarter": 4, "month": 12, "week": 53, "day": 366}
#: The shortest and the longest of each cycle in which a part of a date may count.
CYCLES: dict[str | None, list[tuple[int, int]]] = {
    "quarter": [(4, 4)],
    "month": [(12, 12)],
    "week": [(52, 53)],
    "day": [(7, 7), (28, 31), (365, 366)],
    "hour": [(24, 24)],
}
_ELAPSED = re.compile(r"(time|timestamp|elapsed|sec(ond)?s?)([ _]*[(\[].*|_.*)?", re.I)


def part_named(name: str) -> str | None:
    """Which part of a date a column of this name holds, such as "month" for "Mo"."""
    return next((part for part in reversed(_NAMES) if _NAMES[part].fullmatch(name)), None)


def has_time_name(name: str) -> bool:
    return bool(TIME_NAME.fullmatch(name) or part_named(name))


def names_unit_of_time(name: str) -> bool:
    name = name if len(name) > 2 else ""  # "Q" is as often a flow, and "mm" rain
    return bool(part_named(name) or _ELAPSED.fullmatch(name))


def are_years(numbers: Array) -> bool:
    return bool(numbers.min() >= 1000 and numbers.max() <= 2200)


def as_years(numbers: Array) -> Array:
    return np.asarray((numbers.astype(np.int64) - 1970).astype("M8[Y]"))


def within_years(years: Array, part: str, numbers: Array) -> Array:
    """The start of each year's quarter, month, week or day of that number; NaT if it has none."""
    first = as_years(years)
    if part == "week":
        dates = _weeks(first, numbers)
    elif part == "day":
        dates = later(first.astype("M8[D]"), numbers - 1)
    else:
        dates = later(first.astype("M8[M]"), (numbers - 1) * (3 if part == "quarter" else 1))
    exists = (numbers >= 0) & (numbers <= 53) if part == "week" else dates.astype("M8[Y]") == first
    return np.where(exists, dates, np.array("NaT", dates.dtype))


def iso_weeks(texts: Sequence[str]) -> Array:
    """The Monday of each week like 2024-W05, or the day of 2024-W05-3; NaT for other text."""
    found = [ISO_WEEK.fullmatch(text) for text in texts]
    parts = [
        (int(f["year"] or f["last"]), int(f["week"]), int(f["day"] or 1)) if f else (1970, 99, 1)
        for f in found
    ]
    years, weeks, days = np.array(parts).T
    first = as_years(years)
    dates = _first_week(first, "Mon") + 7 * (weeks - 1) * DAY
    if weeks.min() < 1 or (dates >= _first_week(later(first, 1), "Mon")).any():
        dates = within_years(years, "week", weeks)
    return np.asarray(dates + (days - 1) * DAY)


def _first_week(years: Array, weekday: str) -> Array:
    """The start of the week that holds 4 January."""
    return np.asarray(np.busday_offset(years.astype("M8[D]") + 3 * DAY, 0, "backward", weekday))


def _weeks(years: Array, weeks: Array) -> Array:
    """By ISO's numbering, or else by the first other one in which all these weeks exist."""
    new_year, days = years.astype("M8[D]"), 7 * (weeks - 1) * DAY
    if weeks.min() == 0:  # strftime's, in which days before the first Monday are week 0
        monday = np.busday_offset(new_year, 0, "forward", "Mon")
        return np.asarray(np.maximum(monday + days, new_year))
    for weekday in ("Mon", "Sun"):  # epidemiologists' weeks begin on Sunday
        dates, following = _first_week(years, weekday) + days, _first_week(later(years, 1), weekday)
        skips_53 = (weeks == 52) & (dates + 7 * DAY < following) & np.isin(following, dates)
        if weeks.max() < 53 and skips_53.any():
            break  # every year has 52
        if (dates < following).all():
            return np.asarray(dates)
    return np.asarray(new_year + days)


def decimal_years(numbers: Array) -> Array | None:
    """Years like 1949.083 as the months, weeks or days that they step through, if they do.

    They may mark the start or the middle of a period, be rounded, and have holes.
    """
    years, slots = np.unique(numbers, return_inverse=True)
    if len(years) < 3 or not (years[0] >= 1500 and years[-1] <= 2200):
        return None
    decimals = next((n for n in range(1, 7) if np.abs(years.round(n) - years).max() < 1e-9), 7)
    rounding = 0.5 * 10.0**-decimals
    for read in (_numbered_after_the_point, _in_months, _in_days):
        if (dates := read(years, rounding)) is not None:
            return np.asarray(dates[slots])
    return None


def _steps_by_one(steps: Array) -> bool:
    strides = np.diff(steps)
    return bool(strides.min() == 1 and np.mean(strides == 1) >= 0.5)


def _numbered_after_the_point(years: Array, rounding: float) -> Array | None:
    """1871.01 to 1871.12 are months, and 1871.1 to 1871.4 quarters."""
    whole = np.floor(years)
    for part, scale, months in (("quarter", 10, 3), ("month", 100, 1)):
        numbers = ((years - whole) * scale).round(6)
        if np.ptp(whole) and np.isin(numbers, np.arange(12 // months) + 1).all():
            dates = within_years(whole, part, numbers.astype(int))
            if _steps_by_one(dates.astype(int) // months):
                return np.asarray(dates)
    return None


def _in_months(years: Array, rounding: float) -> Array | None:
    for months in (12, 6, 4, 3, 2, 1):
        periods = (years - 1970) * 12 / months
        phase = np.angle(np.exp(2j * np.pi * periods).mean()) / (2 * np.pi)
        phase += phase < -0.1  # how far into its period a number lies
        steps = np.round(periods - phase).astype(int)
        slack = min(0.08 / months + rounding * 12 / months, 0.26)
        if _steps_by_one(steps) and np.abs(periods - phase - steps).max() <= slack:
            return np.asarray(
                steps.astype("M8[Y]") if months == 12 else (steps * months).astype("M8[M]")
            )
    return None


def _in_days(years: Array, rounding: float) -> Array | None:
    first = as_years(np.floor(years))
    start = first.astype("M8[D]").astype(int)
    days = start + years % 1 * (later(first, 1).astype("M8[D]").astype(int) - start)
    for length in (7, 1):
        strides = np.diff(years) * 365.25 / length
        steps = np.cumsum([0, *strides.round().astype(int)])
        slack = 0.05 + 0.004 * strides + 2 * rounding * 365.25 / length
        if not _steps_by_one(steps) or (np.abs(strides - np.diff(steps)) > slack).any():
            continue
        drift = days - length * steps
        if length == 7 and np.ptp(drift) > 2 + 2 * rounding * 365.25:  # years of 52 weeks
            weeks = np.floor(years * 52 + 0.3).astype(int)
            if np.array_equal(np.diff(weeks), np.diff(steps)):
                return np.asarray(as_years(weeks // 52).astype("M8[D]") + 7 * (weeks % 52) * DAY)
        return np.asarray((int(np.floor(drift[:20].mean() + 0.3)) + length * steps).astype("M8[D]"))
    return None
