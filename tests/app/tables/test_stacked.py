"""Series set one below another are several series, or a question, and never one."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from twistlab.app.tables import Ambiguity, ReadOptions, read_table
from twistlab.engine import InputError, Linear, run
from twistlab.engine.exact import kalman
from twistlab.engine.models.checks import as_observations

STACKED = Path(__file__).parents[2] / "fixtures" / "own-models" / "stacked.csv"
Y = np.random.default_rng(0).normal(size=(120, 3)).round(3)
TIMES = {
    "day": np.arange(1, 121),
    "t": np.arange(120),
    "week": np.arange(1, 121),
    "visit": np.arange(1, 121),
    "hr": np.cumsum(np.arange(120) % 7 + 1),
    "time": np.arange(120) / 4,
    "year": np.arange(1900, 2020),
    "season": np.arange(1900, 2020),
    "date": pd.date_range("2024-01-01", periods=120).strftime("%Y-%m-%d"),
}
KEYS = {"plot": [1, 2, 3], "tank": [1001, 20, 7], "site": [1001, 1002, 1003], "name": list("abc")}
LENGTHS = {"equal": (30, 30, 30), "unequal": (30, 19, 26)}


def read(frame, **options):
    text = frame if isinstance(frame, str) else frame.to_csv(index=False)
    return read_table(text.encode(), options=ReadOptions(**options))


def stacked(key="plot", time="day", lengths=LENGTHS["equal"]):
    parts = [
        pd.DataFrame({key: KEYS[key][n], time: TIMES[time][:length], "y": Y[:length, n]})
        for n, length in enumerate(lengths)
    ]
    wide = np.where(np.arange(max(lengths))[:, None] < lengths, Y[: max(lengths)], np.nan)
    return pd.concat(parts), wide


def as_series(frame):
    try:
        return read(frame)
    except Ambiguity as question:
        assert question.option == "repeated_dates"
        assert "series" in question.choices
        return read(frame, repeated_dates="series")


def test_three_plots_have_the_sum_of_their_likelihoods():
    data = read_table(STACKED).select(["y"])
    assert data.columns == ("plot 1", "plot 2", "plot 3")
    lags = np.abs(np.arange(30)[:, None] - np.arange(30))
    law = stats.multivariate_normal(cov=0.9**lags / (1 - 0.9**2) + 0.25 * np.eye(30))
    truth = law.logpdf(pd.read_csv(STACKED).y.to_numpy().reshape(3, 30)).sum()
    assert truth == pytest.approx(-165.418, abs=1e-3)
    assert kalman(Linear(), data).log_z == pytest.approx(truth)


@pytest.mark.slow
@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize("time", TIMES)
def test_a_key_tells_the_series_apart_in_any_order_of_rows_and_columns(key, time):
    for lengths in LENGTHS.values():
        frame, wide = stacked(key, time, lengths)
        for rows in (frame, frame.sort_index(kind="stable")):
            for order in ([key, time, "y"], [time, key, "y"], ["y", time, key]):
                np.testing.assert_array_equal(as_series(rows[order]).values, wide, str(order))
        np.testing.assert_array_equal(as_series(frame[::-1]).values, wide[:, ::-1])


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("lengths", LENGTHS.values(), ids=LENGTHS)
def test_without_a_key_it_is_a_question(time, lengths):
    frame, wide = stacked("plot", time, LENGTHS["equal"] if time == "hr" else lengths)
    frame = frame[[time, "y"]]
    with pytest.raises(Ambiguity, match=f"Lines 2 and 32 both hold .* in “{time}”"):
        read(frame)
    np.testing.assert_array_equal(read(frame, repeated_dates="series").values, wide)
    joined = read(frame, repeated_dates="joined").values
    np.testing.assert_array_equal(joined[~np.isnan(joined)], frame.y)


FRAME, WIDE = stacked()
FORMS = {
    "row numbers": FRAME.reset_index(drop=True).to_csv(),
    "row numbers that start again": FRAME.to_csv(),
    "a column of ids": FRAME.reset_index(drop=True).rename_axis("id").to_csv(),
    "a column of records": FRAME.reset_index(drop=True).rename_axis("record").to_csv(),
    "no header": FRAME.to_csv(index=False, header=False),
    "no header and no key": FRAME[["day", "y"]].to_csv(index=False, header=False),
    "a remark": FRAME.assign(remark=["dry", "wet", "", "dry", "dry"] * 18),
    "a remark and no key": FRAME[["day", "y"]].assign(unit="mm"),
    "days in words": FRAME.assign(day="Day " + FRAME.day.astype(str)),
    "two keys": FRAME.assign(site=np.repeat(list("aab"), 30), plot=np.repeat([1, 2, 1], 30)),
    "dates in turn with no key": stacked(time="date")[0].sort_index(kind="stable")[["date", "y"]],
    "day and hour": FRAME.assign(day=FRAME.index // 10 + 1, hour=FRAME.index % 10),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_of_the_same_table(form):
    np.testing.assert_array_equal(as_series(FORMS[form]).values, WIDE)


def test_a_row_that_is_repeated_within_a_series_is_asked_about():
    frame = FRAME.iloc[[*range(40), *range(39, 90)]]
    with pytest.raises(Ambiguity, match="both hold 10 for “plot 2”"):
        read(frame)
    np.testing.assert_array_equal(read(frame, repeated_dates="first").values, WIDE)


def test_shuffled_rows_are_put_in_order():
    table = as_series(FRAME.sample(frac=1, random_state=0))
    np.testing.assert_array_equal(table.select(["plot 1", "plot 2", "plot 3"]).values, WIDE)


@pytest.mark.parametrize("key", ["plot", "name"])
@pytest.mark.parametrize(("time", "cycle"), [("week", 52), ("hour", 24), ("month", 12)])
def test_a_key_outweighs_a_whole_cycle(key, time, cycle):
    times = np.tile(np.arange(1, cycle + 1), 3)
    wide = Y[:cycle]
    frame = pd.DataFrame({key: np.repeat(KEYS[key], len(wide)), time: times, "y": wide.T.ravel()})
    np.testing.assert_array_equal(as_series(frame).values, wide)


def test_a_cycle_beside_an_unknown_label_is_a_question():
    frame = pd.DataFrame({"fy": MONTHS.strftime("FY%y"), "m": MONTHS.month, "y": Y[:, 0]})
    with pytest.raises(Ambiguity, match="may hold several series"):
        read(frame)
    np.testing.assert_array_equal(read(frame, repeated_dates="joined").values, Y[:, :1])


def test_a_short_series_may_alternate_with_a_long_one():
    frame, wide = stacked("tank", "day", (60, 4, 3))
    np.testing.assert_array_equal(as_series(frame.sort_index(kind="stable")).values, wide)


def test_each_series_may_go_round_a_cycle_twice():
    frame = pd.DataFrame({"plot": np.repeat([1, 2, 3], 48), "hour": np.arange(144) % 24})
    np.testing.assert_array_equal(as_series(frame.assign(y=Y[:48].T.ravel())).values, Y[:48])


@pytest.mark.parametrize("key", [None, "plot", "name"])
def test_series_with_uneven_times_of_their_own_are_not_sorted_into_one(key):
    times = np.sort(np.random.default_rng(1).uniform(0, 50, (3, 30))).round(4)
    frame = stacked(key or "plot", "time")[0].assign(time=times.ravel())
    frame = frame if key else frame[["time", "y"]]
    with pytest.raises(Ambiguity, match="starts again at line 32"):
        read(frame)
    table = read(frame, repeated_dates="series")
    np.testing.assert_array_equal(table.values.T[~np.isnan(table.values.T)], frame.y)


HOURS = pd.date_range("2024-03-01", periods=120, freq="h")
DAYS = pd.date_range("2023-12-01", periods=120)
MONTHS = pd.date_range("2000", periods=120, freq="MS")
CYCLING = {
    "hours": {"hour": HOURS.hour},
    "hours beside a date": {"date": HOURS.date, "hour": HOURS.hour},
    "hours beside a day": {"day": HOURS.day, "hour": HOURS.hour},
    "office hours beside a day": {"day": np.arange(120) // 8 + 1, "hour": np.arange(120) % 8 + 9},
    "months beside a year": {"year": MONTHS.year, "month": MONTHS.month},
    "months": {"month": MONTHS.month},
    "months in words": {"month": MONTHS.strftime("%b")},
    "months beside a change of policy": {
        "month": MONTHS.month,
        "policy": (np.arange(120) > 50) * 1,
    },
    "days of the month": {"day": DAYS.day},
    "days and months over a new year": {"month": DAYS.month, "day": DAYS.day},
    "days of the week": {"dow": DAYS.day_of_week},
    "days of the week beside a week": {"week": np.arange(120) // 7, "dow": np.arange(120) % 7},
    "days beside a count": {"t": np.arange(120), "day": np.arange(120) % 30 + 1},
    "a phase beside a count": {"sample": np.arange(120), "step": np.arange(120) % 8},
    "minutes": {"minute": np.arange(120) % 60},
    "a counter that wraps": {"packet": (np.arange(120) + 20) % 32},
    "an index of prices": {"a": Y[:, 1], "index": (100 + np.cumsum(Y[:, 2] + 1.2)).round(1)},
}


@pytest.mark.parametrize("name", CYCLING)
def test_a_time_that_goes_round_a_cycle_is_one_series(name):
    frame = pd.DataFrame(CYCLING[name] | {"y": Y[:, 0]})
    np.testing.assert_array_equal(read(frame).select(["y"]).values[:, 0], frame.y)


@pytest.mark.parametrize("name", sorted(CYCLING.keys() - {"a phase beside a count"}))
def test_a_frame_may_have_columns_that_go_round_a_cycle(name):
    frame = pd.DataFrame(CYCLING[name] | {"y": Y[:, 0]})
    np.testing.assert_array_equal(as_observations(frame.select_dtypes("number"))[:, -1], frame.y)


def test_one_series_that_was_sorted_by_something_else_is_sorted_back():
    frame = pd.DataFrame(
        {"date": DAYS, "weather": np.where(Y[:, 1] > 0, "dry", "wet"), "y": Y[:, 0]}
    )
    table = read(frame.sort_values("weather", kind="stable"))
    np.testing.assert_array_equal(table.values, Y[:, :1])


@pytest.mark.parametrize("key", ["plot", "name"])
@pytest.mark.parametrize("time", ["day", "week", "visit", "date"])
def test_a_stacked_frame_is_refused_with_the_way_out(key, time):
    frame, wide = stacked(key, time, LENGTHS["unequal"])
    forms = [frame.set_index(time)[["y"]], frame.set_index([key, time]).y]
    if time != "visit":
        turns = frame.sort_index(kind="stable")
        forms += [frame.reset_index(drop=True), turns.set_index([time, key]).y]
    for form in forms:
        with pytest.raises(InputError, match=r"frame\.pivot\(index="):
            run(Linear(), form)
    pivoted = frame.pivot(index=time, columns=key, values="y")
    np.testing.assert_array_equal(as_observations(pivoted), wide)


def test_the_parts_of_one_series_may_keep_their_row_numbers():
    np.testing.assert_array_equal(as_observations(FRAME.y)[:, 0], FRAME.y)
