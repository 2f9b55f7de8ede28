"""Time as people write it, and series that only look like it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from twistlab.app.tables import Ambiguity, ReadOptions, read_table
from twistlab.engine import MODELS, InputError
from twistlab.engine.data.calendars import index_of
from twistlab.engine.exact import kalman
from twistlab.engine.models.checks import as_observations

FULL = np.fromstring(
    """
    -0.047 1.821 2.293 1.741 1.449 0.184 1.429 0.908 1.858 -0.658 1.752 1.295 1.484 1.595 1.402
    2.054 1.08 1.919 1.41 1.698 0.197 -0.256 -1.032 -0.748 -2.198 -4.178 -3.659 -5.005 -5.285
    -4.073 -2.438 -4.227 -4.035 -2.636 -1.182 -1.864 -1.696 0.001 -0.348 -1.221 -1.027 -0.153
    0.941 -0.623 -1.291 -2.543 -3.687 -2.37 -2.243 -3.392 -0.352 0.17 1.596 0.92 1.525 -0.476
    1.499 2.641 -0.957 -0.469
    """,
    sep=" ",
)
HOLES = [7, 8, 30, 31, 32, 33, 50]
KEPT = np.delete(np.arange(60), HOLES)
GAPPED = np.where(np.isin(np.arange(60), KEPT), FULL, np.nan)

YEARS = pd.date_range("1950", periods=60, freq="YS")
QUARTERS = pd.date_range("2000", periods=60, freq="QS")
MONTHS = pd.date_range("2000", periods=60, freq="MS")
WEEKS = pd.date_range("2020-06-01", periods=60, freq="7D")  # through a week 53
DAYS = pd.date_range("2020-12-05", periods=60)  # through a day 366
HOURS = pd.date_range("2020-12-30", periods=60, freq="h")


def read(text, **options):
    return read_table(text.encode(), options=ReadOptions(**options))


def written(header, row, dates=None, rows=KEPT):
    """`row` is a format of the step `n`, the value `y`, and what `strftime` and the like give."""
    lines = [header] if header else []
    for n in rows:
        fields, form = {"n": n + 1, "m": n + 101, "k": 7 * n, "s": n / 10, "y": FULL[n]}, row
        if dates is not None:
            date = dates[n]
            form = date.strftime(row)
            fields |= {"q": date.quarter, "d": date.year + (date.month - 1) / 12}
            fields |= {"mid": fields["d"] + 1 / 24}
            fields |= {"e": date.year + (date.day_of_year - 0.5) / (365 + date.is_leap_year)}
        lines.append(form.format(**fields))
    return "\n".join(lines) + "\n"


FORMS = [
    *((f"{name},y", "{n},{y}", None) for name in ("week", "Woche", "sample", "x", "obs", "")),
    ("", "{n} {y}", None),
    ("run,y", "{m},{y}", None),
    ("y,run", "{y},{m},", None),
    ("age,y", "{k},{y}", None),
    ("secs,y", "{s},{y}", None),
    ("time,y", "{s},{y}", None),
    ("site,visit,y", "north,{n},{y}", None),
    ("wk,y", "Week {n},{y}", None),
    ("y,season", "{y},%Y", YEARS),
    ("date,week,y", "%F,{n},{y}", WEEKS),
    ("date,y,elapsed", "%F,{y},{k}", WEEKS),
    ("run,date,y", "{m},%F,{y}", DAYS),
    ("date,y,year,month,week", "%F,{y},%Y,%m,%V", WEEKS),
    ("", "%F,%Y,%j,{y}", DAYS),
    ("time,y", "{d:.4f},{y}", MONTHS),
    ("when,y", "{d:.2f},{y}", MONTHS),
    ("y,when", "{y},{mid:.3f}", MONTHS),
    ("", "{d:.2f} {y}", QUARTERS),
    ("", "{e:.4f} {y}", DAYS),
    ("decimal date,y", "{e:.4f},{y}", WEEKS),
    ("date,y", "%Y.%m,{y}", MONTHS),
    (",time,y", "{n},{d:.8f},{y}", MONTHS),
    ("year,quarter,y", "%Y,{q},{y}", QUARTERS),
    ("Qtr,Yr,y", "Q{q},%Y,{y}", QUARTERS),
    ("vuosi,nelj,y", "%Y,{q},{y}", QUARTERS),
    ("Year,Period,y", "%Y,M%m,{y}", MONTHS),
    ("Jahr;Monat;y", "%Y;%B;{y}", MONTHS),
    ("year,quarter,month,y", "%Y,{q},%m,{y}", MONTHS),
    ("year,week,y", "%G,%V,{y}", WEEKS),
    ("YEAR,DOY,y", "%Y,%j,{y}", DAYS),
    ("year,month,doy,y", "%Y,%m,%j,{y}", DAYS),
    ("yr,mo,dy,y", "%Y,%m,%d,{y}", DAYS),
    ("year,month,day,y", "%y,%m,%d,{y}", DAYS),
    ("year,month,day,hour,y", "%Y,%m,%d,%H,{y}", HOURS),
    ("date,hour,y", "%F,%H,{y}", HOURS),
    ("", "%Y,{q},{y}", QUARTERS),
    ("", "%Y %b {y}", MONTHS),
    ("", "%m,%Y,{y}", MONTHS),
    ("", "%Y;%m;{mid:.3f};{y}", MONTHS),
    ("", "%G,%V,{y}", WEEKS),
    ("", "%Y,%j,{y}", DAYS),
    ("", "%Y;%m;%d;{e:.3f};{y}", DAYS),
    ("", "%d,%m,%Y,{y}", DAYS),
    ("", "%Y %m %d %H {y}", HOURS),
    *(("week,y", f"{w},{{y}}", WEEKS) for w in ("%G-W%V", "%GW%V", "%G-W%V-1", "%G%V", "%G-%V")),
    ("when;y", "KW %V/%G;{y}", WEEKS),
    ("", "%G-W%V,{y}", WEEKS),
    ("", "%G%V,{y}", WEEKS),
    ("date,y", "%Y%j,{y}", DAYS),
    ("date,y", "%Y-%j,{y}", DAYS),
    *(("period,y", f"{q},{{y}}", QUARTERS) for q in ("%Y{q}", "%Y:Q{q}", "{q}Q%Y", "%Y.{q}")),
]


@pytest.mark.parametrize(("header", "row", "dates"), FORMS, ids=[f"{h}|{r}" for h, r, _ in FORMS])
def test_each_way_of_writing_time_leaves_one_series_with_its_gaps(header, row, dates):
    table = read(written(header, row, dates))
    assert table.columns == ("y",)
    np.testing.assert_array_equal(table.values[:, 0], GAPPED)
    if dates is None:
        assert table.dates is None
    else:
        np.testing.assert_array_equal(table.dates.astype("M8[s]"), dates.to_numpy("M8[s]"))


@pytest.mark.parametrize(
    "form",
    [
        ("week,y", "{n},{y}"),
        ("time,y", "{d:.4f},{y}", MONTHS),
        ("year,q,y", "%Y,{q},{y}", QUARTERS),
    ],
)
@pytest.mark.parametrize("rows", [KEPT, KEPT[::-1]], ids=["oldest first", "newest first"])
def test_the_likelihood_is_that_of_the_series_with_gaps(form, rows):
    data = read(written(*form, rows=rows)).select()
    assert kalman(MODELS["linear"](), data).log_z == pytest.approx(-85.407405, abs=1e-6)


@pytest.mark.parametrize(
    "form",
    [
        ("month,y", "%b,{y}", MONTHS),
        ("month,day,y", "%m,%d,{y}", DAYS + pd.Timedelta(days=10)),
        ("year,week,y", "%Y,{m},{y}", WEEKS),
    ],
)
def test_the_finest_count_is_the_time_where_there_is_no_date(form):
    np.testing.assert_array_equal(read(written(*form)).values, GAPPED[:, None])


def test_a_year_may_be_written_once_for_its_quarters():
    table = read("year,quarter,y\n2000,3,5\n,4,3\n2001,1,4\n,2,9")
    assert (table.values[:, 0].tolist(), table.date(4)) == ([5, 3, 4, 9], "2001-04")


def test_weeks_that_begin_again_each_year_are_counted_on():
    table = read(written("week,y", "%V,{y}", WEEKS + pd.Timedelta(weeks=53)))
    np.testing.assert_array_equal(table.values[:, 0], GAPPED)


def test_a_counter_with_holes_is_preferred_to_row_numbers():
    frame = pd.DataFrame({"id": np.arange(53) + 1, "visit": KEPT + 1, "y": FULL[KEPT]})
    for index in (True, False):
        np.testing.assert_array_equal(read(frame.to_csv(index=index)).values, GAPPED[:, None])


@pytest.mark.parametrize(("mark", "separator"), [(".", ","), (",", "."), (",", "\u00a0")])
def test_decimal_years_may_be_formatted_as_other_numbers_are(mark, separator):
    years = (f"{2000 + n / 12:,.2f}".translate({44: separator, 46: mark}) for n in KEPT)
    table = read("time;y\n-;-\n" + "".join(f"{year};7\n" for year in years))
    assert (table.values.shape, table.date(60)) == ((60, 1), "2004-12")


def test_a_long_table_may_count_its_time():
    text = written("visit,site,y", "{n},a,{y}") + written("", "{n},b,{y}")
    np.testing.assert_array_equal(read(text).values.T, [GAPPED, GAPPED])


def test_a_count_of_trading_days_is_no_series():
    days = pd.bdate_range("2024-01-01", periods=60)
    assert read(written("date,y,session", "%F,{y},{m}", days)).columns == ("y",)


def test_a_range_of_headerless_months_is_in_years():
    table = read(written("", "%Y;%m;{mid:.3f};{y};1", MONTHS))
    assert table.columns == ("y1", "y2")
    assert table.select(start="2003").date(1) == "2003-01"


def test_a_line_of_sizes_above_years_names_no_column():
    table = read("3 3 //year a_b c_d\n 1970\t 560\t 1055\n 1971\t 533\t 1143\n 1972\t 490\t 1156\n")
    assert (table.columns, table.values[0, 0], table.date(1)) == (("y1", "y2"), 560, "1970")


RANDOM = np.random.default_rng(0)
LOOKALIKES = {
    "cumulative count": np.cumsum(RANDOM.poisson(4, 60) + 1),
    "slow cumulative count": np.cumsum(RANDOM.poisson(0.8, 60)),
    "count that always rises": np.cumsum(RANDOM.integers(1, 3, 60)),
    "trending price": (100 + np.cumsum(RANDOM.uniform(0.3, 0.7, 60))).round(2),
    "price among the years": (1900 + np.cumsum(RANDOM.uniform(0.02, 2, 60))).round(2),
    "level among the years": RANDOM.integers(1990, 2000, 60),
    "rising level among the years": 1800 + np.cumsum(RANDOM.integers(1, 9, 60)),
    "stepped level among the years": np.repeat([1999, 2000, 2001, 2002], 15),
    "rating": RANDOM.integers(1, 5, 60),
}


@pytest.mark.parametrize("name", LOOKALIKES)
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("dated", [True, False])
def test_a_series_that_looks_like_time_stays_a_series(name, header, dated):
    frame = pd.DataFrame({"a": LOOKALIKES[name], "b": LOOKALIKES["rating"], "y": FULL}, DAYS)
    for order in (["a", "b", "y"], ["y", "a"]):
        table = read(frame[order].to_csv(index=dated, header=header))
        np.testing.assert_array_equal(table.values, frame[order])


def test_a_column_alone_is_a_series_however_it_runs():
    assert read(written("week", "{n}")).values[:, 0].tolist() == (KEPT + 1).tolist()
    assert read(written("date,n", "%F,{n}", DAYS, range(60))).columns == ("n",)


@pytest.mark.parametrize("name", ["doy", "Q", "mm"])
def test_a_yearly_series_may_be_named_like_a_part_of_the_year(name):
    values = LOOKALIKES["rating"] + (90 if name == "doy" else 0)
    table = read(pd.DataFrame({"year": YEARS.year, name: values, "y": FULL}).to_csv(index=False))
    assert table.columns == (name, "y")


def test_the_members_of_a_panel_are_not_quarters():
    with pytest.raises(Ambiguity, match="both hold 2000"):
        read(written("year,store,y", "%Y,{q},{y}", QUARTERS, range(60)))


@pytest.mark.parametrize(
    ("form", "answer", "columns"),
    [
        (("week,y", "{n},{y}"), "time=none", ("week", "y")),
        (("date,run,y", "%F,{m},{y}", DAYS), "time=date", ("run", "y")),
        (("", "%Y;%m;{mid:.3f};{y}", MONTHS), "time=1,2", ("y1", "y2")),
        (("year,quarter,y", "%Y,{q},{y}", QUARTERS), "time=none", ("year", "quarter", "y")),
    ],
)
def test_a_note_tells_how_to_overrule_each_decision(form, answer, columns):
    assert answer in " ".join(read(written(*form)).notes)
    assert read(written(*form), **dict([answer.split("=")])).columns == columns


def test_an_uneven_counter_is_a_series_until_it_is_named():
    text = pd.DataFrame({"at": LOOKALIKES["cumulative count"], "y": FULL}).to_csv(index=False)
    assert "time=at" in read(text).notes[0]
    data = read(text, time="at").select(times="at")
    assert data.columns == ("y",)
    np.testing.assert_array_equal(data.times, LOOKALIKES["cumulative count"])


def test_a_counter_that_was_left_out_can_be_asked_for():
    table = read(written("date,y,trend", "%F,{y},{n}", DAYS, KEPT[::-1]))
    data = table.select(covariates=["trend"])
    assert (data.columns, data.covariates.columns) == (("y",), ("trend",))
    np.testing.assert_array_equal(data.covariates.values[KEPT, 0], KEPT + 1)
    assert table.select(["trend"]).columns == ("trend",)


def test_uneven_times_need_no_steps_for_the_holes():
    data = read(written("secs,y", "{s},{y}")).select(times="secs")
    np.testing.assert_array_equal(data.values[:, 0], FULL[KEPT])
    np.testing.assert_allclose(data.times, KEPT / 10)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("year,month,y\n2001,12,1\n2001,13,2", {}, "Line 3 has “13” in column “month”"),
        ("year,month,day,y\n2001,2,28,1\n2001,2,30,2", {}, "Line 3 has “30” in column “day”"),
        ("week,y\n2020-W01,1\n2020-W02,1\n2020-W61,2", {}, "Line 4 has “2020-W61”"),
        (written("run,y", "{n},{y}").replace("\n3,", "\n,"), {}, "Line 4 has “” in column “run”"),
        ("a,y\n1,1\n2,2", {"time": "b"}, "cannot come from “b”. The columns are “a”, “y”"),
        ("a,b,y\n1,7,1\n2,9,2", {"time": "a,b"}, "no time in “a” and “b”"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_faulty_time_is_named(text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@settings(max_examples=60)
@given(
    frequency=st.sampled_from(["YS", "QE", "MS", "ME", "BME", "W", "D", "B", "h", "15min", None]),
    lost=st.sets(st.integers(0, 29), max_size=12),
)
def test_a_frame_has_the_steps_of_its_file(frequency, lost):
    index = pd.date_range("2019-11-01", periods=30, freq=frequency) if frequency else range(30)
    series = pd.Series(FULL[:30], pd.Index(index, name="time"), name="y")
    series = series.iloc[sorted(set(range(30)) - lost)]
    table = read(series.to_csv())
    np.testing.assert_array_equal(as_observations(series), table.values)
    np.testing.assert_array_equal(index_of(series)[1], table.dates)
