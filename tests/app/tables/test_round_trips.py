from contextlib import suppress

import numpy as np
import pandas as pd
from hypothesis import example, given, settings, strategies as st
from hypothesis.extra.numpy import arrays

from twistlab.app.tables import ReadOptions, read_table, to_csv
from twistlab.engine.support.errors import InputError

NUMBERS = st.floats(allow_infinity=False) | st.integers(-2000, 2000).map(float)
TABLES = arrays(float, st.tuples(st.integers(2, 12), st.integers(1, 4)), elements=NUMBERS)


@given(
    values=TABLES,
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(["point", "comma"]),
    gap=st.sampled_from(["", "NA", "#N/A", "."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    step=st.sampled_from([1, -1]),
    index=st.booleans(),
)
def test_what_pandas_writes_comes_back(values, delimiter, decimal, gap, encoding, step, index):
    values[0] = 0.5
    names = ["débit", "b", "c d", "e"][: values.shape[1]]
    days = np.datetime64("2024-02-25") + np.arange(len(values))
    frame = pd.DataFrame(values, columns=names).assign(date=days)[["date", *names]]
    mark = "." if decimal == "point" else ","
    text = frame[::step].to_csv(sep=delimiter, decimal=mark, na_rep=gap, index=index)
    table = read_table(text.encode(encoding))
    assert table.columns == tuple(names)
    np.testing.assert_array_equal(table.values, values)
    np.testing.assert_array_equal(table.dates, days)


@given(TABLES)
def test_an_export_comes_back(values):
    values[0] = values[-1] = 0.5
    text = to_csv([list("abcd"[: values.shape[1]]), *values])
    table = read_table(text.encode(), options=ReadOptions(decimal="point"))
    np.testing.assert_array_equal(table.values, values)


PIECES = [*',,;\t \n\n\n"#.-', "1", "2", "0", "1.5", "1871", "NA", "a", "year", "t", "2024-01-02"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*PIECES, "1/2/03", "9:30", "é"]), max_size=30).map("".join))
@example("t,y\n")
def test_any_text_gives_a_table_or_a_message(text):
    with suppress(InputError):
        table = read_table(text.encode())
        assert table.values.size
        assert table.values.shape == (len(table.lines), len(table.columns))
        assert not np.isinf(table.values).any()
