import io
import pickle
import zipfile

import numpy as np
import openpyxl
import pytest

from twistlab.app.tables import (
    MAX_BYTES,
    MAX_COLUMNS,
    MAX_ROWS,
    Ambiguity,
    ReadOptions,
    read_table,
)
from twistlab.engine.support.errors import InputError

GAP = np.nan


def read(content, **options):
    content = content if isinstance(content, bytes) else content.encode()
    return read_table(content, options=ReadOptions(**options))


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "series"),
    [
        ("7", [[7]]),
        ("0\n0\n10000\n0\n", [[0, 0, 10000, 0]]),
        ("NA\nNA\n1\nNA\n2", [[GAP, GAP, 1, GAP, 2]]),
        ("y\nNA\nNA\n", [[GAP, GAP]]),
        ("a,b\n1,\n,2\n", [[1, GAP], [GAP, 2]]),
        ("a,b\n1,5\n,\n3,4\n,\n", [[1, GAP, 3], [5, GAP, 4]]),
        ("a,b\n1,5\n\n3,4\n", [[1, 3], [5, 4]]),
        ("a,b\n1.5,2\n", [[1.5], [2]]),
        ("y\n1\n\n2\n\n3\n\n4\n", [[1, 2, 3, 4]]),
        ("1.5 2.5 -3", [[1.5, 2.5, -3]]),
        ("1,5 2,5 3", [[1.5, 2.5, 3]]),
        ("1, 2, NA, 4,", [[1, 2, GAP, 4]]),
        ("flow;1,5;2;3", [[1.5, 2, 3]]),
        ("Counts,,,\n,,,\n1,3,1,0\nSource: lab", [[1, 3, 1, 0]]),
        ("[1.5, 2,\n 3]", [[1.5, 2, 3]]),
        ("c(1,2,3)", [[1, 2, 3]]),
        ("[1] 1.5 2.0\n[3] 3.0", [[1.5, 2, 3]]),
        ("y\n1,5\n2,25\n", [[1.5, 2.25]]),
        ("1,5\n2\n3,25\n", [[1.5, 2, 3.25]]),
        ("# a b\n1.5 2\n2.5 1\n", [[1.5, 2.5], [2, 1]]),
        ("y\n−1.5\n(2.5)\n1D2\n１２\n", [[-1.5, -2.5, 100, 12]]),
        ('y\n"$1,234.50"\n$2.25\n', [[1234.5, 2.25]]),
        ("y\n1.5%\n2%\n", [[1.5, 2]]),
        ("a;b\n1.234;0,5\n2.345;1,5\n", [[1234, 2345], [0.5, 1.5]]),
        ("a,b\n1.234,5\n2.345,4\n", [[1.234, 2.345], [5, 4]]),
        (",0\n0,5\n1,7\n2,6\n", [[5, 7, 6]]),
        ('"x"\n"1" 5\n"2" 7\n"3" 6\n', [[5, 7, 6]]),
        ("t,y\n3,30\n2,20\n1,10\n", [[10, 20, 30]]),
        ("t,y\n1,5\n2,4\n3,5\n4,4\n6,7\n", [[5, 4, 5, 4, GAP, 7]]),
        ("time,y\n0.3,5\n0.2,4\n0.1,3\n", [[3, 4, 5]]),
        ("sales per year,y\n5,1\n3,2\n9,4", [[5, 3, 9], [1, 2, 4]]),
        ("year,k,v\n2001,a,1\n2001,b,2\n2002,A,3\n2002,b,4\n2003,a,5", [[1, 3, 5], [2, 4, GAP]]),
        ("year,k,v\n2001,m,1\n2001,M,2\n2002,m,3\n2002,M,4", [[1, 3], [2, 4]]),
        (npy(np.arange(3)), [[0, 1, 2]]),
        (npy(np.array([[1, GAP], [3, 4], [5, 6]])), [[1, 3, 5], [GAP, 4, 6]]),
        (
            workbook(about=[["Read me"]], data=[["y"], [1.234], ["#N/A"], [2.5]]),
            [[1.234, GAP, 2.5]],
        ),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_values(content, series):
    np.testing.assert_array_equal(read(content).values.T, series)


@pytest.mark.parametrize(
    ("content", "dates"),
    [
        ("q,y\n2001Q4,1\n2002Q1,2", ["2001-10", "2002-01"]),
        ("m,y\nDec-01,1\nJan-02,2", ["2001-12", "2002-01"]),
        ("m,y\n2001M12,1\n2002M01,2", ["2001-12", "2002-01"]),
        ("year,month,y\n2001,12,1\n2002,1,2", ["2001-12", "2002-01"]),
        ("2024-01-31 09:30 1.5\n2024-01-31 21:00 2", ["2024-01-31 09:30", "2024-01-31 21:00"]),
        (
            "when,y\n2024-10-27T02:30+02:00,1\n2024-10-27T02:30+01:00,2",
            ["2024-10-27 00:30", "2024-10-27 01:30"],
        ),
    ],
)
def test_dates(content, dates):
    table = read(content)
    assert [table.date(1), table.date(2)] == dates
    assert table.values.shape == (2, 1)


def test_weekends_are_not_gaps():
    days = np.busday_offset("2024-01-01", np.arange(30))
    table = read("".join(f"{day},1.5\n" for day in days))
    np.testing.assert_array_equal(table.dates, days)


@pytest.mark.parametrize(
    ("content", "option", "answers"),
    [
        ("1.234\n2.345", "decimal", {"point": [[1.234, 2.345]], "comma": [[1234, 2345]]}),
        ('y\n"1,234"\n"2,345"', "decimal", {"point": [[1234, 2345]], "comma": [[1.234, 2.345]]}),
        ("1,5\n7,2", "delimiter", {"none": [[1.5, 7.2]], "comma": [[1, 7], [5, 2]]}),
        (
            "d,y\n01/02/2024,1\n02/01/2024,2",
            "date_order",
            {"day-first": [[2, 1]], "month-first": [[1, 2]]},
        ),
        ("y\n1\n\n2\n3", "blank_lines", {"gap": [[1, GAP, 2, 3]], "skip": [[1, 2, 3]]}),
        ("0\n" + "1.5\n" * 10, "header", {"yes": [[1.5] * 10], "no": [[0] + [1.5] * 10]}),
        (
            "a,b\n10,5\n20,3\n30,4",
            "first_column",
            {"labels": [[5, 3, 4]], "values": [[10, 20, 30], [5, 3, 4]]},
        ),
        ("a,b\n1,2\n7\n5,6", "short_rows", {"gap": [[1, 7, 5], [2, GAP, 6]]}),
        ("y\n1\noops\n3", "stray_text", {"gap": [[1, GAP, 3]]}),
        (workbook(a=[[1], [2]], b=[[3], [4]]), "sheet", {"a": [[1, 2]], "b": [[3, 4]]}),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_each_choice_settles_the_ambiguity(content, option, answers):
    with pytest.raises(Ambiguity) as caught:
        read(content)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.option, set(error.choices)) == (option, set(answers))
    for choice, series in answers.items():
        np.testing.assert_array_equal(read(content, **{option: choice}).values.T, series)


def test_code_page_is_asked_for():
    content = "год,расход\n1871,1120\n1872,1160\n1873,963\n".encode("cp1251")
    with pytest.raises(Ambiguity) as caught:
        read(content)
    encoding = next(name for name, text in caught.value.choices.items() if "расход" in text)
    assert read(content, encoding=encoding).columns == ("расход",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows of numbers"),
        ("y\n1\n2x\n3", "Line 3 has “2x” in column “y”"),
        ("y\ninf\n1\n2", "Line 2 has “inf”"),
        ("y\n#DIV/0!\n1\n2", "Line 2 has “#DIV/0!”"),
        ("y\nabout 12\n1\n2", "Line 2 has “about 12”"),
        ("y\n1\n2\noops", "Line 4 has “oops”"),
        ("y\n1\n1_0\n2", "Line 3 has “1_0”"),
        ("y\n1\n10²\n2", "Line 3 has “10²”"),
        ("a,b\noops,1.5\n2,2.5\n1,3.5", "Line 2 has “oops”"),
        ("a,b\n2,2\n1,3\n5,1\noops,4", "Line 5 has “oops”"),
        ("y;z\n1.5;3\n2.5;1\n3,5;2", "Line 4 has “3,5”.*decimal point"),
        ("a,b\n1,2\n3,4,5\n6,7", "Line 3 has 3 cells"),
        ("year,y\n1871,1,120\n1872,1,160\n1873,963", "header has 2 names"),
        ('a,b\n1,"2\n3,4\n5,6\n', "Line 2 has a quotation mark"),
        ("d,y\n2024-01-31,1\n2024-02-31,2", "Line 3 has “2024-02-31”"),
        ("d,y\n01/13/2024,1\n01/14/2024,2\n15/01/2024,3", "Line 4 has “15/01/2024”"),
        ("d,y\nDec-68,1\nJan-69,2", "century"),
        (b"\xd0\xcf\x11\xe0...", "old xls"),
        (bytes(range(256)), "not a text file"),
        (npy(np.array([{}], dtype=object)), "holds object"),
        (npy(np.zeros((2, 2, 2))), "shape"),
        (npy(np.array([1, np.inf])), "Row 2, column 1"),
        (npy(np.zeros(9))[:-8], "cut short"),
        (workbook(a=[[1], [2]])[:-99], "cut short"),
        (workbook(a=[["y"], [1], ["=A2+1"], [3]]), r"Line 3 has “=A2\+1”"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_refusals_name_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_missing_file_and_wrong_options(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="point or comma"):
        ReadOptions().choose("decimal", "dot")
    with pytest.raises(InputError, match="no text encoding"):
        read("1", encoding="klingon")


def test_decisions_are_noted():
    notes = " ".join(
        read("Flow\nyear;y;y;by\n1873;1,5;-999;me\n1872;2;1;me\n1871;;1;me\nEnd").notes
    )
    for part in ("“Flow”", "“End”", "reversed", "decimal", "-999", "“by”", "“y (2)”", "1 gap"):
        assert part in notes
    assert read("year,y\n1871,1\n1872,2").notes == ()


def test_a_gap_of_ones_own():
    np.testing.assert_array_equal(read("1\n-999.0\n2", gap="-999").values[:, 0], [1, GAP, 2])


@pytest.mark.parametrize("name", ["<img src=x onerror=alert(1)>", "=1+1", "10y", 'a, "b"'])
def test_names_stay_as_written(name):
    quoted = '"' + name.replace('"', '""') + '"'
    assert read(f"{quoted}\n1\n2\n").columns == (name,)
    assert read(f"year,{quoted}\n1871,1\n1872,2\n").columns == (name,)
    assert read(workbook(a=[[name], [1], [2]])).columns == (name,)


def test_a_hundred_thousand_rows():
    values = np.random.default_rng(0).normal(size=100_000)
    days = np.datetime64("1750-01-01") + np.arange(len(values))
    table = read("".join(f"{d},{v}\n" for d, v in zip(days.astype(str), values, strict=True)))
    np.testing.assert_array_equal(table.values[:, 0], values)
    np.testing.assert_array_equal(table.dates, days)


def test_limits(monkeypatch):
    with pytest.raises(InputError, match="limit of 50 MB"):
        read(bytes(MAX_BYTES + 1))
    with pytest.raises(InputError, match="500,000 rows"):
        read(b"1\n" * 2 * MAX_ROWS)
    with pytest.raises(InputError, match="1,000 columns"):
        read((b"1," * MAX_COLUMNS + b"1\n") * 3)
    with pytest.raises(InputError, match="5,000,000 cells"):
        read((b"1," * 99 + b"1\n") * 60_000)
    monkeypatch.setattr("twistlab.app.tables.workbook.MAX_UNPACKED_BYTES", 10**6)
    file = io.BytesIO(workbook(a=[[1]]))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding", bytes(2 * 10**6))
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read(file.getvalue())
