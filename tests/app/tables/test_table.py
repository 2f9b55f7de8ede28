import csv
import io
import pickle
from datetime import date

import numpy as np
import pytest

from twistlab.app.tables import read_table, to_csv
from twistlab.engine.support.errors import InputError


@pytest.fixture
def table():
    return read_table(
        b"date,a,b\n2003-11-30,1,0\n2003-12-31,2,4\n2004-01-31,8,NA\n2004-02-29,4,16\n", "rates"
    )


def test_log_returns_take_the_later_date(table):
    data = pickle.loads(pickle.dumps(table.select(["A"], "log-returns")))
    np.testing.assert_allclose(data.values[:, 0], np.log([2, 4, 0.5]))
    assert (data.name, data.columns) == ("rates", ("a",))
    assert data.label(1) == "t = 1 (2003-12-31)"
    assert data.locate(3) == "line 5, t = 3 (2004-02-29)"


def test_demeaning_ignores_gaps(table):
    data = table.select(["b", "a"], "log", demean=True, start="2003-12")
    np.testing.assert_allclose(data.values / np.log(2), [[-1, -1], [np.nan, 1], [1, 0]], atol=1e-12)


@pytest.mark.parametrize(
    ("start", "end", "kept"),
    [(None, "2003", [1, 2]), (2004, "", [8, 4]), (date(2003, 12, 31), "2004-01", [2, 8])],
)
def test_ranges_include_both_ends(table, start, end, kept):
    assert table.select(start=start, end=end).values[:, 0].tolist() == kept


def test_without_dates_the_range_counts_rows():
    data = read_table(b"5\n7\n6\n9").select(start=2, end="3")
    assert data.values[:, 0].tolist() == [7, 6]
    assert data.locate(1) == "line 2, t = 1"


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"transform": "log"}, "“b” is 0 at line 2"),
        ({"transform": "sqrt"}, "none or log or log-returns"),
        ({"transform": "log-returns", "start": "2004-02"}, "two rows"),
        ({"columns": ["c"]}, "The table has “a”, “b”"),
        ({"columns": ["a", "a"]}, "twice"),
        ({"columns": []}, "at least one"),
        ({"start": "2005"}, "runs from 2003-11-30 to 2004-02-29"),
        ({"end": "May"}, "needs a date"),
    ],
)
def test_bad_choices(table, choice, message):
    with pytest.raises(InputError, match=message):
        table.select(**choice)


def test_preview_shows_both_ends(table):
    assert table.preview()[3] == ["2004-01-31", "8", "gap"]
    shown = read_table(to_csv([[2 * n] for n in range(100)]).encode()).preview(4)
    assert shown == [["t", "y"], ["1", "0"], ["2", "2"], ["3", "4"], ["…", "…"], ["100", "198"]]


def test_exported_text_stays_text():
    text = to_csv(
        [["=1+1", " @x", "-a", "a;=1", "b\n=1"], [-1.5, np.float64(0.1), 2, np.nan, None]]
    )
    assert list(csv.reader(io.StringIO(text))) == [
        ["'=1+1", "' @x", "'-a", "a;=1", "b\n=1"],
        ["-1.5", "0.1", "2", "", ""],
    ]
    assert '"a;=1"' in text


RATES = b"""date,a,b
2024-01-01,1,8
2024-01-02,2,4
2024-01-03,,
2024-01-04,8,4
2024-01-05,8,4
2024-01-06,8,
2024-01-07,4,16
"""


@pytest.mark.parametrize(
    ("drop", "columns", "days"),
    [
        ("none", None, [1, 2, 3, 4, 5, 6, 7]),
        ("empty", None, [1, 2, 4, 5, 6, 7]),
        ("stale", None, [1, 2, 4, 7]),
        ("empty", ["b"], [1, 2, 4, 5, 7]),
        ("stale", ["b"], [1, 2, 7]),
    ],
)
def test_rows_are_dropped_by_the_chosen_columns(drop, columns, days):
    data = read_table(RATES).select(columns, drop=drop)
    assert data.origin.rows.tolist() == days
    assert [data.date(t + 1) for t in range(len(days))] == [f"2024-01-0{day}" for day in days]


def test_dropping_a_holiday_keeps_the_return_across_it():
    kept, dropped = (
        read_table(RATES).select(["a"], "log-returns", drop=drop) for drop in ("none", "empty")
    )
    assert np.isnan(kept.values[1:3]).all() and "drop the empty rows" in kept.notes[-1]
    np.testing.assert_allclose(np.exp(dropped.values[:, 0]), [2, 4, 1, 1, 0.5])
    assert dropped.locate(2) == "line 5, t = 2 (2024-01-04)"
    assert "Dropped 1 empty row." in dropped.notes


@pytest.mark.parametrize(
    ("gaps", "transform", "missing"),
    [
        (["2004-02-29"], "none", [[3, 0]]),
        (["A@2003"], "none", [[0, 0], [1, 0]]),
        (["b@2003-11-30"], "none", []),
        ("2003-12-31", "log-returns", [[0, 0]]),
    ],
)
def test_a_gap_blanks_what_it_names(table, gaps, transform, missing):
    assert (
        np.argwhere(np.isnan(table.select(["a"], transform, gaps=gaps).values)).tolist() == missing
    )


def test_a_gap_is_made_before_the_logarithm_and_the_mean(table):
    data = table.select(["b"], "log", demean=True, gaps=["2003-11-30"])
    np.testing.assert_allclose(data.origin.centre, np.log([8]))
    returns = table.select(["b"], "log-returns", gaps=["2003-11-30"])
    assert np.isnan(returns.values).all()  # a price of 0 has no return on either side


def test_without_dates_a_gap_is_a_row_of_the_table():
    data = read_table(b"5\n7\n6\n9").select(start=2, gaps=["3"])
    np.testing.assert_array_equal(data.values[:, 0], [7, np.nan, 9])


def test_only_the_gaps_in_the_selection_are_counted(table):
    notes = table.select(["a"], start="2004", gaps=["2003", "b@2004-01", "2004-02"]).notes
    assert "Made 1 step a gap, as asked." in notes


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"drop": "all"}, "none or empty or stale"),
        ({"drop": "empty", "columns": ["b"], "start": "2004-01", "end": "2004-01"}, "Every row"),
        ({"gaps": ["2009"]}, "“2009” names no date"),
        ({"gaps": ["a@"]}, "“a@” names no date"),
        ({"gaps": ["c@2004"]}, "no column of numbers named “c”"),
    ],
)
def test_bad_drops_and_gaps(table, choice, message):
    with pytest.raises(InputError, match=message):
        table.select(**choice)


def test_the_origin_undoes_the_transform():
    table = read_table(RATES)
    data = table.select(["a"], "log-returns", demean=True, drop="stale")
    origin = data.origin
    rebuilt = origin.prices[0] * np.exp(np.cumsum(data.values + origin.centre, axis=0))
    assert origin.transform == "log-returns"
    np.testing.assert_allclose(rebuilt[:, 0], table.values[origin.rows - 1, 0])
