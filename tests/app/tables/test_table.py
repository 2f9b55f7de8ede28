import csv
import io
import pickle
from datetime import date

import numpy as np
import pytest

from twistlab.app.tables import read_table, to_csv
from twistlab.engine.errors import InputError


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
