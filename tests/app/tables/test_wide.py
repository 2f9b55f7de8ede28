"""Tables with time across the page, and headers of several rows."""

import calendar
import io

import numpy as np
import pandas as pd
import pytest

from twistlab.app.tables import Ambiguity, ReadOptions, read_table
from twistlab.engine import InputError

GAP = np.nan
BANK = """\ufeff"Data Source","World Development Indicators",

"Last Updated Date","2018-01-25",

"Country Name","Country Code","Indicator Name","Indicator Code","1960","1961","1962","1963",
"Aruba","ABW","Population, total","SP.POP.TOTL","54211","55438","56225","",
"Nowhere","NOW","Population, total","SP.POP.TOTL","","","","",
"Korea, Rep.","KOR","Population, total","SP.POP.TOTL","25","","27","28",
"""


def read(text, **options):
    return read_table(text.encode(), options=ReadOptions(**options))


def test_each_country_is_a_series():
    table = read(BANK)
    assert (table.columns, table.date(1)) == (("Aruba", "Korea, Rep."), "1960")
    np.testing.assert_array_equal(table.values.T, [[54211, 55438, 56225, GAP], [25, GAP, 27, 28]])
    assert table.select(["KOR"]).columns == ("Korea, Rep.",)
    assert table.locate(2) == "t = 2 (1961)"
    assert "“Nowhere”: no values" in " ".join(table.notes)


@pytest.mark.parametrize(
    ("head", "first"),
    [
        ("1990 [YR1990],1991 [YR1991],1992 [YR1992]", "1990"),
        ("X1990,X1995,X2000", "1990"),
        ("2020Q4,2021Q1,2021Q2", "2020-10"),
        ("2020-W52,2020-W53,2021-W01", "2020-12-21"),
        ("1/22/2020,1/23/2020,1/24/2020", "2020-01-22"),
    ],
)
def test_lines_are_named_by_as_many_labels_as_it_takes(head, first):
    rows = "A,m,9.5,1,5,2,8\nA,f,9.5,4,..,6,10\nB,m,3.5,7,3,9,19\n"
    table = read(f"Country,Sex,Lat,{head},Total\n{rows}Total,,,12,8,17,37\n\nSource: a census\n")
    assert (table.columns, table.date(1)) == (("A m", "A f", "B m"), first)
    np.testing.assert_array_equal(table.values.T, [[1, 5, 2], [4, GAP, 6], [7, 3, 9]])
    assert table.select(["A"]).columns == ("A m", "A f")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("  2001 2002 2003\na 5 3 8\nb 1 2 1", ("a", "b")),
        ("store,2001,2002,2003\n17,5,3,8\n23,1,2,1", ("17", "23")),
        ("state,country,2001,2002,2003\n,A,5,3,8\nX,B,1,2,1", ("A", "B")),
    ],
)
def test_other_labels_of_lines(text, names):
    table = read(text)
    assert (table.columns, table.values.T.tolist()) == (names, [[5, 3, 8], [1, 2, 1]])


def test_a_short_line_is_asked_about():
    text = "name,2001,2002,2003\na,1,5,2\nb,4,3\n"
    with pytest.raises(Ambiguity, match="Line 3 has 2 values for 3 dates"):
        read(text)
    np.testing.assert_array_equal(read(text, short_rows="gap").values[:, 1], [4, 3, GAP])


def test_years_that_name_series_or_are_values_stay_so():
    assert read("date,2001,2002,2003\n2024-01-01,1,5,2\n2024-01-02,4,3,6").values.shape == (2, 3)
    assert read("1990,1991,1992\n1993,1989,1990\n1991,1995,1987").values.shape == (3, 3)
    text = "a,1990,1991,1992\nb,1993,1989,1990"
    assert read(text, layout="columns").values.shape == (2, 3)


VALUES = np.random.default_rng(0).normal(size=(3, 12)).round(2)
BY_MONTH = pd.DataFrame(VALUES, pd.Index([1880, 1881, 1882], name="Year"), calendar.month_abbr[1:])
BY_MONTH.iloc[-1, 8:] = GAP


@pytest.mark.parametrize(
    "text",
    [
        BY_MONTH.to_csv(na_rep="***"),
        "Global Means\n" + BY_MONTH.assign(**{"J-D": 0.1, "DJF": 0.2}).to_csv(na_rep="***"),
        BY_MONTH[::-1].set_axis(range(1, 13), axis=1).to_csv(),
        BY_MONTH.T.to_csv(),
        BY_MONTH.rename_axis(None).to_string(),
    ],
)
def test_the_months_of_each_year_are_one_series(text):
    table = read(text)
    np.testing.assert_array_equal(table.values[:, 0], VALUES.ravel()[:32])
    assert (table.date(1), table.date(32)) == ("1880-01", "1882-08")
    assert "layout=columns" in " ".join(table.notes)


def test_the_months_can_still_be_had_apart():
    text = BY_MONTH.to_csv()
    np.testing.assert_array_equal(read(text, layout="columns").values, BY_MONTH)
    np.testing.assert_array_equal(read(text).select(["Feb"]).values[:, 0], VALUES[:, 1])


def test_months_without_names_are_offered():
    text = BY_MONTH.to_csv(header=False)
    assert "layout=joined" in " ".join(read(text).notes)
    assert read(text, layout="joined").values.shape == (32, 1)
    with pytest.raises(InputError, match="needs a row for each year"):
        read("a,b\n1,5\n4,3", layout="joined")


def test_the_quarters_of_each_year_are_one_series():
    table = read("year,Qtr1,Qtr2,Qtr3,Qtr4\n2000,,2,7,4\n2001,5,3,8,1\n")
    assert (table.values[:, 0].tolist(), table.date(1)) == ([2, 7, 4, 5, 3, 8, 1], "2000-04")


PRICES = pd.DataFrame(
    100 + VALUES[:, :6],
    pd.Index(pd.bdate_range("2024-01-02", periods=3), name="Date"),
    pd.MultiIndex.from_product(
        [["Adj Close", "Close", "Open"], ["AAA", "BBB"]], names=["Price", "Ticker"]
    ),
)


def workbook(frame):
    file = io.BytesIO()
    frame.to_excel(file)
    return file.getvalue()


@pytest.mark.parametrize("save", [lambda frame: frame.to_csv().encode(), workbook])
@pytest.mark.parametrize(
    "frame",
    [PRICES, PRICES.swaplevel(axis=1).sort_index(axis=1), PRICES.rename_axis(None)],
    ids=["by price", "by ticker", "no name for the dates"],
)
def test_both_header_rows_name_the_columns(frame, save):
    table = read_table(save(frame))
    assert table.columns == tuple(map(" ".join, frame.columns))
    np.testing.assert_allclose(table.select(["close"]).values, PRICES["Close"])
    assert table.select(["BBB"]).values.shape == (3, 3)


@pytest.mark.parametrize(
    ("columns", "names"),
    [([2, 4], ("Close", "Open")), ([2, 3], ("AAA", "BBB")), ([2], ("Close AAA",))],
)
def test_one_row_is_enough_where_it_tells_the_columns_apart(columns, names):
    table = read(PRICES.iloc[:, columns].to_csv())
    assert table.columns == names
    assert table.select(["Close"]).values[0, 0] == table.select(["Close AAA"]).values[0, 0]
