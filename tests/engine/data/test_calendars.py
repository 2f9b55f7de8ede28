import numpy as np
import pandas as pd
import pytest

from twistlab.app.tables import read_table
from twistlab.engine import LocalLevel, Structural, estimate_states
from twistlab.engine.data.calendars import dates_after, seasons_of
from twistlab.engine.data.readings import readings_of
from twistlab.engine.models import as_observations

HOURS = pd.date_range("2024-01-01", periods=24 * 40, freq="h")
DAYS = pd.date_range("2021-01-01", "2024-03-01")
WEEKDAYS = DAYS[DAYS.day_of_week < 5]
CALENDARS = {
    "opening hours": (HOURS[(HOURS.day_of_week < 5) & (HOURS.hour >= 9) & (HOURS.hour <= 16)], 8),
    "short Saturdays": (
        HOURS[HOURS.hour.isin([9, 12, 15]) & (HOURS.day_of_week * 24 + HOURS.hour < 130)],
        16,
    ),
    "closed on Sundays": (DAYS[DAYS.day_of_week < 6], 6),
    "three days a week": (DAYS[DAYS.day_of_week.isin([0, 2, 4])], 3),
    "the 1st and 15th": (DAYS[DAYS.day.isin([1, 15])], 24),
    "the 15th and last": (DAYS[(DAYS.day == 15) | DAYS.is_month_end], 24),
    "never on 21 February": (WEEKDAYS[WEEKDAYS.strftime("%m%d") != "0221"], 5),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_future_dates_keep_to_the_calendar(name):
    index, season = CALENDARS[name]
    dates = index.to_numpy()
    np.testing.assert_array_equal(dates_after(dates[:-20], 20), dates[-20:])
    assert seasons_of(dates[:-20])[-1] == season


def test_dates_without_a_calendar_give_a_forecast_by_step():
    days = np.random.default_rng(0).integers(1, 20, 30).cumsum()
    y = pd.Series(np.sin(days), np.datetime64("2020-01-01") + days)
    states = estimate_states(LocalLevel(), y, forecast=2)
    assert states.date(30) and states.date(31) is None
    assert [note.kind for note in states.notes] == ["by-step"]


def weekly(index):
    pattern = np.array([60, 10, 0, -10, -60, 30, 0])[index.day_of_week]
    return pd.Series(200 + pattern + np.random.default_rng(0).normal(size=len(index)), index)


def mended(y):
    """From the same rows as a file and as a pandas object, which must agree."""
    data = read_table(y.rename("y").rename_axis("date").to_csv().encode()).select(mend=["calendar"])
    frame = readings_of(y, as_observations(y), None).observations(mend=["calendar"])
    np.testing.assert_allclose(data.values, frame)
    np.testing.assert_array_equal(data.dates, frame.dates)
    return data


def test_a_holiday_is_a_gap_only_where_the_week_has_a_pattern():
    index = WEEKDAYS[:100].delete([12, 40])
    assert np.flatnonzero(np.isnan(mended(weekly(index)).values)).tolist() == [12, 40]
    prices = pd.Series(np.random.default_rng(0).normal(size=98).cumsum(), index)
    assert len(mended(prices).values) == 98


def test_a_closed_day_is_no_step_once_mended_and_has_no_forecast_otherwise():
    y = weekly(DAYS[DAYS.day_of_week < 6][:62])
    assert len(mended(y).values) == 62
    states = estimate_states(Structural(season=7, sigma_y=1.0), y, forecast=7)
    blank = states.dates[np.isnan(states.original_predicted.mean[:, 0])]
    assert pd.DatetimeIndex(blank).day_of_week.tolist() == [6]


@pytest.mark.parametrize(("start", "gaps"), [("2024-03-26", 1), ("2024-10-22", 0)])
@pytest.mark.parametrize("clock", ["Europe/Paris", "UTC"])
def test_a_daily_pattern_keeps_to_whichever_clock_it_follows(start, gaps, clock):
    index = pd.date_range(start, periods=200, freq="h", tz="Europe/Paris")
    noise = np.random.default_rng(0).normal(0, 0.1, 200)
    data = mended(
        pd.Series(noise - 8 * np.cos((index.tz_convert(clock).hour - 3) * np.pi / 12), index)
    )
    hours, y = pd.DatetimeIndex(data.dates).hour, data.values[:, 0]
    assert np.isnan(y).sum() == gaps * (clock != "UTC")
    assert np.nanmax(np.abs(y + 8 * np.cos((hours - 3) * np.pi / 12))) < 0.5
    assert set(np.diff(data.dates)) == {np.timedelta64(1, "h")}
