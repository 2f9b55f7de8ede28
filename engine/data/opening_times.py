"""The times of the week at which a series is recorded, and the holidays on which it is not."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from twistlab.engine.data.spacing import DAY, REGULAR, calendar_steps, steadied
from twistlab.engine.support.arrays import Array

#: A day of the week, or a time of day, is closed if it has a row less often than this.
SELDOM = 0.25
#: It takes so many days to tell a day that is closed each week from a gap.
TWO_WEEKS = 13
_MONDAY, _WEEK = np.datetime64("1970-01-05"), 7 * DAY


@dataclass(frozen=True, eq=False)
class OpeningTimes:
    slots: Array  # each as the time since Monday's midnight
    holidays: Array  # each as 100 × month + day: absent in every year, and in two at least

    @classmethod
    def of(cls, dates: Array) -> Self | None:
        """None unless these rising dates fill the same slots week after week."""
        if dates.dtype.kind != "M" or len(dates) < 3:
            return None
        dates = steadied(dates)
        if calendar_steps(dates)[1] not in ("day", "tick"):
            return None
        days = np.unique(dates.astype("M8[D]"))
        span = int((days[-1] - days[0]) // DAY) + 1
        clocks, counts = np.unique(dates - dates.astype("M8[D]"), return_counts=True)
        clocks = clocks[counts > SELDOM * len(days)]
        if len(days) < 2 or not len(clocks) or span * len(clocks) > 10 * len(dates):
            return None
        weekdays = np.arange(5 if np.is_busday(days).all() else 7)
        if span >= TWO_WEEKS:
            counts = np.bincount(time_of_week(days) // DAY, minlength=7)
            weekdays = np.flatnonzero(counts > SELDOM * span / 7)
        slots = (weekdays[:, None] * DAY + clocks).ravel()
        if span >= TWO_WEEKS:  # one day may have shorter hours
            slots = slots[np.isin(slots, time_of_week(dates))]
        if not len(slots):
            return None
        expected = cls(slots, np.zeros(0, int)).between(dates[0], dates[-1])
        met = np.isin(expected, dates).sum()
        if met < REGULAR * len(expected) or met < 0.95 * len(dates):
            return None
        absent = np.setdiff1d(expected.astype("M8[D]"), days)
        missed, counts = np.unique(_day_of_year(absent), return_counts=True)
        return cls(slots, np.setdiff1d(missed[counts > 1], _day_of_year(days)))

    def between(self, first: np.datetime64, last: np.datetime64) -> Array:
        """Every slot from the one time to the other, holidays included."""
        weeks = np.arange((first - _MONDAY) // _WEEK, (last - _MONDAY) // _WEEK + 1)
        times = (_MONDAY + weeks[:, None] * _WEEK + self.slots).ravel()
        return np.asarray(times[(first <= times) & (times <= last)])

    def after(self, last: np.datetime64, count: int) -> Array:
        times = self.between(last, last + (2 * count // len(self.slots) + 5) * _WEEK)
        return np.asarray(times[times > last])

    def is_open(self, times: Array) -> Array:
        return np.isin(time_of_week(times), self.slots) & ~self.is_holiday(times)

    def is_holiday(self, times: Array) -> Array:
        return np.isin(_day_of_year(times), self.holidays)

    @property
    def season(self) -> int:
        """The slots in a day, if there are several and every day has the same. Else in a week."""
        days, clocks = (len(np.unique(part)) for part in np.divmod(self.slots, DAY))
        return clocks if clocks > 1 and days * clocks == len(self.slots) else len(self.slots)


def time_of_week(times: Array) -> Array:
    return np.asarray((times - _MONDAY) % _WEEK)


def _day_of_year(times: Array) -> Array:
    months = times.astype("M8[M]")
    days = (times.astype("M8[D]") - months.astype("M8[D]")) // DAY
    return np.asarray(100 * (months.astype(int) % 12 + 1) + days + 1)
