"""Small files in the shapes that statistical offices, weather services and loggers publish."""

import io
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.app.tables.workbooks import MAIN, unzipped, zipped
from twistlab.app.cli import main
from twistlab.app.tables import Ambiguity, ReadOptions, read_table
from twistlab.engine import InputError
from twistlab.engine.data import index_of

VALUES = np.random.default_rng(0).normal(20, 2, 60).round(2)


def read(*lines, **options):
    return read_table("\n".join(lines).encode(), options=ReadOptions(**options))


def dated(times, name="date", **options):
    rows = (f"{time},{value}" for time, value in zip(times, VALUES, strict=False))
    return read(f"{name},y", *rows, **options)


def noted(table, words):
    return any(words in note for note in table.notes)


@pytest.mark.parametrize("months", [["JAN", "FEB", "MAR", "APR"], []])
def test_of_years_quarters_and_months_in_one_column_the_finest_are_read(months):
    top = "Title,Price index", "CDID,AB12", "Unit,Index", "Release date,18-05-2022", "Notes,"
    quarters = [f"2001 Q{n},{n}.5" for n in (1, 2, 3)]
    table = read(*top, "2000,7.5", "2001,8.5", *quarters, *(f"2001 {m},0.25" for m in months))
    assert table.columns == ("Price index",) and table.date(2) == (
        "2001-02" if months else "2001-04"
    )
    assert table.values[:, 0].tolist() == ([0.25] * 4 if months else [1.5, 2.5, 3.5])
    assert noted(table, "2 years")


def test_a_weather_stations_prose_units_marks_and_remarks():
    rows = [f"   1990  {n:2}   {n + 0.5:4}    {3 - n / 4:5}" for n in range(1, 13)]
    rows[1], rows[2], rows[11] = rows[1] + "*", rows[2][:-5] + "  ---", rows[11] + "#  Provisional"
    table = read(
        "Somewhere (an airport)",
        "Missing data (more than 2 days in a month, of any year) is marked by ---.",
        "   yyyy  mm   tmax    tmin",
        "              degC    degC",
        *rows,
    )
    assert table.columns == ("tmax", "tmin") and table.date(12) == "1990-12"
    np.testing.assert_equal(table.values[[1, 2, 11], 1], [2.5, np.nan, 0])
    assert noted(table, "Provisional") and noted(table, "mark was dropped (2 such cells)")


def test_a_stations_number_is_no_series_unless_it_is_asked_for():
    table = read("site_no,date,flow,dose", *(f"0542,2024-01-0{n},{n % 3}.5,1" for n in range(1, 7)))
    assert table.columns == ("flow", "dose")
    assert table.select(["flow"], covariates=["site_no"]).covariates.values[0, 0] == 542


@pytest.mark.parametrize("order", [["sex", "age", "geo", "TIME_PERIOD"], ["TIME_PERIOD", "geo"]])
def test_each_combination_of_several_keys_is_a_series(order):
    keys = {
        "sex": "FM",
        "age": ["Y15", "Y65"],
        "geo": ["AT", "BE"],
        "TIME_PERIOD": range(2010, 2016),
    }
    frame = pd.MultiIndex.from_product(map(list, keys.values()), names=keys).to_frame(index=False)
    frame.insert(0, "freq", "A")
    frame.insert(0, "LAST UPDATE", "15/02/23 23:00:00")
    frame = frame.assign(OBS_VALUE=VALUES[:48], OBS_FLAG=["p", "e", "b"] * 16)
    table = read(frame.drop(index=47).sort_values(order).to_csv(index=False))
    assert table.values.shape == (6, 8) and table.date(1) == "2010"
    assert table.select(["F Y65 AT"]).values[:, 0].tolist() == VALUES[12:18].tolist()


@pytest.mark.parametrize(
    ("code", "is_noted"), [(-9.99, True), (999.9, True), (-99, True), (99, True), (19.99, False)]
)
def test_a_gap_code_gets_a_note(code, is_noted):
    table = read("y", *map(str, [*VALUES[:9], code, *VALUES[9:]]))
    assert noted(table, f"The value {code} was read as a number") == is_noted
    assert not noted(read("y", *map(str, range(0, 100, 3))), "The value")


def test_absent_rows_are_gaps_though_the_times_wobble():
    hours = pd.date_range("2024-03-01", periods=30, freq="h")
    wobbly = hours + pd.to_timedelta(np.random.default_rng(1).integers(-4, 5, 30), "ms")
    midnights = pd.date_range("2024-03-15", periods=30, tz="Europe/Paris").tz_convert(None)
    for times in wobbly, midnights:
        table = dated(times.delete([7, 20]).strftime("%Y-%m-%d %H:%M:%S.%f"))
        assert np.flatnonzero(np.isnan(table.values)).tolist() == [7, 20]
        assert len(index_of(pd.Series(1.0, times.delete([7, 20])))[1]) == 30
        assert not dated(times.strftime("%Y-%m-%d %H:%M:%S.%f")).notes


def test_text_dates_with_mixed_offsets_are_put_in_order_as_a_files_are():
    texts = pd.date_range("2024-03-30 20:00", periods=12, freq="h", tz="Europe/Paris").astype(str)
    frame = pd.Series(VALUES[:12], texts[::-1])
    assert index_of(frame)[1].tolist() == dated(texts[::-1]).dates.tolist()
    assert (np.diff(index_of(frame)[1]) == np.timedelta64(1, "h")).all()


@pytest.mark.parametrize("row", [0, 5, 6, 11])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("unit", "typed"), [("D", "2204"), ("M", "2004")])
def test_a_mistyped_year_is_a_question(row, order, unit, typed):
    right = np.datetime64("2023-12-26", unit) + np.arange(12).astype(f"m8[{unit}]")
    texts = right.astype(str).tolist()
    texts[row] = typed + texts[row][4:]
    with pytest.raises(
        Ambiguity, match=f"has {texts[row]}, where its neighbours suggest {right[row]}"
    ):
        dated(texts[::order])
    assert (dated(texts[::order], stray_year="mend").dates == right).all()
    assert texts[row] in dated(texts[::order], stray_year="keep").dates.astype(str)


def test_a_mistyped_year_among_years_is_a_question_too():
    with pytest.raises(Ambiguity, match="has 1591, where its neighbours suggest 1951"):
        dated([1950, 1591, *range(1952, 1965)], "year")


def test_a_long_pause_is_no_mistyped_year():
    years = [1900, *range(1950, 1965)]
    assert dated(years, "year").date(1) == "1900"
    assert (
        dated(["2019-06-03", *pd.date_range("2024-01-01", periods=12).astype(str)]).date(1)
        == "2019-06-03"
    )


@pytest.mark.parametrize("scale", [1, 1000])
def test_unix_times_are_dates_and_a_model_still_gets_their_numbers(scale):
    times = scale * (1_704_067_200 + 3600 * np.delete(np.arange(12), 4))
    table = dated(times, "timestamp")
    assert table.date(5) == "2024-01-01 04:00" and np.isnan(table.values[4, 0])
    assert table.select(times="timestamp").times.tolist() == times.tolist()
    assert len(table.select(end=3).values) == len(table.select(end="2024-01-01 02:00").values) == 3


@pytest.mark.parametrize("form", ["{}/{:02}", "{}-{:02}", "{}/20{:02}"])
def test_seasons_are_years_even_where_they_could_be_months(form):
    table = dated([form.format(2000 + n, n + 1) for n in range(9)], "season")
    assert table.dates.astype(str).tolist() == [str(2000 + n) for n in range(9)]
    assert dated([f"2003-{n:02}" for n in range(2, 7)]).date(3) == "2003-04"


def test_a_range_takes_dates_as_the_file_writes_them():
    table = dated(pd.date_range("2024-02-25", periods=9).strftime("%Y%m%d"))
    assert len(table.select(end="20240229").values) == len(table.select(end=202402).values) == 5
    with pytest.raises(InputError, match="needs a date"):
        table.select(end="2024022")


def test_a_column_with_no_values_is_refused(tmp_path, capsys):
    (file := tmp_path / "empty.csv").write_text("date,y\n2024-01-01,NA\n2024-01-02,NA\n")
    assert main(["run", str(file), "--model", "linear"]) == 2
    assert "There is no value of “y”" in capsys.readouterr().err


def workbook(rows, **settings):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, value in settings.items():
        setattr(book, name, value)
    for row in [("date", "y"), *rows]:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def test_day_numbers_count_from_the_workbooks_own_start():
    rows = [(43830 + n, n / 7) for n in range(5)]
    assert read_table(workbook(rows)).date(1) == "2019-12-31"
    assert read_table(workbook(rows, epoch=CALENDAR_MAC_1904)).date(1) == "2024-01-01"


def test_a_strict_workbook_is_read():
    rows = [(datetime(2024, 1, 1 + n), n / 8) for n in range(5)]
    usual = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    parts = {
        name: part.replace(MAIN.encode(), b"http://purl.oclc.org/ooxml/spreadsheetml/main")
        .replace(usual.encode(), b"http://purl.oclc.org/ooxml/officeDocument/relationships")
        .replace(b"<workbook ", b'<workbook conformance="strict" ')
        for name, part in unzipped(workbook(rows, iso_dates=True)).items()
    }
    table = read_table(zipped(parts))
    assert (table.date(5), table.values[4, 0]) == ("2024-01-05", 0.5)
