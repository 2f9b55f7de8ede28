"""pandas objects as observations and covariates, and what their dates tell."""

import io

import numpy as np
import pandas as pd
import pytest

from twistlab.app.tables import read_table
from twistlab.engine import MODELS, InputError, RowError, run
from twistlab.engine.data.calendars import dates_after, index_of, seasons_of
from twistlab.engine.exact import kalman
from twistlab.engine.models.checks import as_observations, prepare

Y = np.random.default_rng(0).normal(size=24)
KEPT = np.delete(np.arange(24), [5, 6, 17])
GAPPED = np.where(np.isin(np.arange(24), KEPT), Y, np.nan)
MONTHS = pd.date_range("2000", periods=24, freq="MS")
WEEKS = pd.date_range("2020-11-02", periods=24, freq="7D")
INDEXES = {
    "month starts": MONTHS,
    "month ends": pd.date_range("2000", periods=24, freq="ME"),
    "quarters": pd.period_range("2000Q1", periods=24, freq="Q"),
    "weekly periods": pd.period_range("2000-01-03", periods=24, freq="W"),
    "days over a change of clocks": pd.date_range("2024-03-20", periods=24, tz="Europe/Paris"),
    "hours over it": pd.date_range("2024-03-30 12:00", periods=24, freq="h", tz="Europe/Paris"),
    "date objects": pd.Index(MONTHS.date),
    "ISO text": MONTHS.strftime("%Y-%m-%d"),
    "ISO weeks": WEEKS.strftime("%G-W%V"),
    "quarters as text": pd.period_range("2000Q1", periods=24, freq="Q").astype(str),
    "years": pd.Index(range(1990, 2014), name="year"),
    "decimal years": pd.Index((2000 + np.arange(24) / 12).round(4)),
    "year and month": pd.MultiIndex.from_arrays(
        [MONTHS.year, MONTHS.month], names=["year", "month"]
    ),
    "a counter": pd.Index(range(1, 25), name="week"),
    "durations": pd.to_timedelta(np.arange(24), "s"),
}


@pytest.mark.parametrize("name", INDEXES)
def test_holes_in_the_index_are_gaps(name):
    series = pd.Series(Y, INDEXES[name]).iloc[KEPT]
    for form in (series, series.iloc[::-1], series.to_frame()):
        np.testing.assert_array_equal(as_observations(form)[:, 0], GAPPED)


def test_filters_see_the_gaps():
    series, model = pd.Series(Y, MONTHS).iloc[KEPT], MODELS["linear"]()
    assert kalman(model, series).log_z == kalman(model, GAPPED).log_z
    np.testing.assert_array_equal(*(run(model, y, seed=1).log_z for y in (series, GAPPED)))


def test_a_column_of_dates_serves_as_the_index():
    frame = pd.DataFrame({"date": MONTHS, "y": Y}).iloc[KEPT]
    np.testing.assert_array_equal(as_observations(frame)[:, 0], GAPPED)
    names, dates = index_of(frame)
    assert (names, str(dates[5])) == (("y",), "2000-06-01")


@pytest.mark.parametrize(
    "index",
    [pd.bdate_range("2024-01-01", periods=24), list("abcdefghijklmnopqrstuvwx"), np.argsort(Y)],
    ids=["trading days", "names", "row numbers after sorting"],
)
def test_other_indexes_leave_the_rows_as_they_are(index):
    np.testing.assert_array_equal(as_observations(pd.Series(Y, index).iloc[KEPT])[:, 0], Y[KEPT])


@pytest.mark.parametrize("dtype", ["Float64", "Int64", object])
def test_every_mark_of_a_missing_value_is_a_gap(dtype):
    frame = pd.DataFrame({"a": [1, pd.NA, 3], "b": [None, 5, 6]}, dtype=dtype)
    np.testing.assert_array_equal(as_observations(frame), [[1, np.nan], [np.nan, 5], [3, 6]])


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.Series([1.0, 2], MONTHS[[0, 0]]), "holds 2000-01-01 twice"),
        (pd.Series([1.0, 2], pd.DatetimeIndex(["2000", None])), "no time for row 2"),
        (pd.DataFrame({"y": [1.0], "site": ["north"]}), "column 'site'"),
        (pd.Series([], dtype=float), "shape"),
    ],
)
def test_a_faulty_frame_is_refused(frame, message):
    with pytest.raises(InputError, match=message):
        as_observations(frame)


def test_covariates_follow_the_observations_through_their_holes():
    frame = pd.DataFrame({"y": Y, "u": np.cos(np.arange(24))}, MONTHS)
    model, holed = MODELS["structural"](), frame.iloc[KEPT]
    truth = kalman(model.given({"u": frame.u.to_numpy()}), GAPPED).log_z
    for covariates in (frame[["u"]], holed[["u"]][::-1], holed.u.to_numpy(), frame.u.to_numpy()):
        assert kalman(model.given(covariates), holed.y).log_z == pytest.approx(truth)
    data = read_table(holed.to_csv().encode()).select(covariates=["u"])
    assert kalman(model, data).log_z == pytest.approx(truth)
    with pytest.raises(InputError, match="no row for 2000-06-01"):
        prepare(model.given(holed[["u"]]), frame.y)


def test_a_transition_needs_its_covariates_in_the_holes_too():
    class Driven(MODELS["linear"]):
        def transition_mean(self, x, t):
            return x + self.covariate("u", t)

    holed = pd.DataFrame({"y": Y, "u": Y}, MONTHS).iloc[KEPT]
    with pytest.raises(RowError, match="covariates for the gaps") as caught:
        prepare(Driven().given(holed[["u"]]), holed.y)
    assert caught.value.row == 6


@pytest.mark.parametrize(
    ("frequency", "seasons"),
    [
        *[("YS", ()), ("QE", (4,)), ("MS", (12,)), ("ME", (12,)), ("BME", (12,)), ("W", (52,))],
        *[("D", (7,)), ("B", (5,)), ("h", (24,)), ("30min", (48,))],
    ],
)
def test_the_calendar_goes_on_as_pandas_has_it(frequency, seasons):
    index = pd.date_range("2019-01-01", periods=130, freq=frequency)
    dates = index_of(pd.Series(0.0, index[:110]))[1]
    assert seasons_of(dates) == seasons
    np.testing.assert_array_equal(dates_after(dates, 20), index[110:].to_numpy())


DAYS = pd.date_range("2024-03-20", periods=24)
#: An index, and a type that stores the same labels in another way.
STORED = {
    "text": (DAYS.strftime("%Y-%m-%d"), lambda pa: pd.ArrowDtype(pa.string())),
    "long text": (DAYS.strftime("%Y-%m-%d"), lambda pa: pd.ArrowDtype(pa.large_string())),
    "nullable text": (DAYS.strftime("%Y-%m-%d"), lambda pa: "string[pyarrow]"),
    "text without Arrow": (DAYS.strftime("%Y-%m-%d"), lambda pa: "string[python]"),
    "text as objects": (DAYS.strftime("%Y-%m-%d"), lambda pa: object),
    "timestamps": (DAYS, lambda pa: pd.ArrowDtype(pa.timestamp("s"))),
    "timestamps in a zone": (
        DAYS.tz_localize("Europe/Paris"),
        lambda pa: pd.ArrowDtype(pa.timestamp("us", "Europe/Paris")),
    ),
    "date32": (pd.Index(DAYS.date), lambda pa: pd.ArrowDtype(pa.date32())),
    "date64": (pd.Index(DAYS.date), lambda pa: pd.ArrowDtype(pa.date64())),
    "dictionary": (
        DAYS.strftime("%Y-%m-%d"),
        lambda pa: pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string())),
    ),
    "categories of text": (DAYS.strftime("%Y-%m-%d"), lambda pa: "category"),
    "categories of dates": (DAYS, lambda pa: "category"),
    "categories of numbers": (pd.RangeIndex(24), lambda pa: "category"),
    "integers": (pd.RangeIndex(24), lambda pa: "int32[pyarrow]"),
    "nullable integers": (pd.RangeIndex(24), lambda pa: "Int64"),
    "floats": (pd.Index(np.arange(24) / 4), lambda pa: "double[pyarrow]"),
    "durations": (pd.to_timedelta(range(24), "D"), lambda pa: pd.ArrowDtype(pa.duration("s"))),
}


@pytest.fixture(params=STORED)
def stored(request):
    labels, kind = STORED[request.param]
    return labels.rename("time"), labels.rename("time").astype(kind(pytest.importorskip("pyarrow")))


def test_arrow_and_nullable_indexes_order_the_rows_and_show_the_gaps(stored):
    plain, series = (pd.Series(Y, index).iloc[KEPT[::-1]] for index in stored)
    np.testing.assert_array_equal(as_observations(series)[:, 0], GAPPED)
    np.testing.assert_array_equal(index_of(series)[1], dates := index_of(plain)[1])
    if dates is not None:
        np.testing.assert_array_equal(dates, DAYS)
        frame = series.rename("y").reset_index()
        np.testing.assert_array_equal(as_observations(frame)[:, 0], GAPPED)


def test_arrow_and_nullable_types_serve_for_covariates_and_times(stored):
    u = pd.Series(np.arange(24) % 5, stored[1], dtype="int64[pyarrow]", name="u")
    truth = kalman(MODELS["structural"]().given({"u": np.arange(24) % 5}), GAPPED).log_z
    y = pd.Series(Y, stored[1], dtype="double[pyarrow]").iloc[KEPT[::-1]]
    assert kalman(MODELS["structural"]().given(u[::-1]), y).log_z == pytest.approx(truth)
    if stored[0].dtype.kind != "m":
        plain, *others = (
            np.diff(MODELS["linear"]().given(times=times[KEPT])._inputs.times)
            for times in (*stored, pd.Series(stored[1]))
        )
        np.testing.assert_array_equal(others, [plain, plain])


def test_a_null_among_the_times_is_refused(stored):
    labels = pd.Series(stored[1]).mask(np.arange(24) == 3)
    with pytest.raises(InputError, match="no time for row 4"):
        as_observations(pd.Series(Y, pd.Index(labels)))


@pytest.mark.parametrize("options", [{}, {"parse_dates": True}, {"engine": "pyarrow"}])
def test_a_file_read_through_arrow_is_put_in_order(options):
    pytest.importorskip("pyarrow")
    counts = pd.Series(np.arange(24), DAYS.rename("date"), "Int64", "y").mask(np.arange(24) == 2)
    text = io.StringIO(counts.iloc[KEPT[::-1]].to_csv())
    frame = pd.read_csv(text, index_col=0, dtype_backend="pyarrow", **options)
    wanted = np.where(np.isnan(GAPPED) | (np.arange(24) == 2), np.nan, np.arange(24))
    np.testing.assert_array_equal(as_observations(frame)[:, 0], wanted)
