"""Whatever the bytes and the options, the reader gives a table or an `InputError`."""

import io
from contextlib import suppress
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, strategies as st

from tests.app.tables.workbooks import SMALL, parts, zipped
from twistlab.app.tables import TRANSFORMS, Ambiguity, ReadOptions, read_table
from twistlab.assets import ASSETS
from twistlab.engine import InputError

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["", "y", "date", "year", "month", "day", "t", "id", "time", "total", "#", "name", "(m)"]
NAMES += ["week", "quarter", "hour", "doy", "minute", "Ticker", "Q1", "2001"]
ODD = [
    *("", " ", "NA", "-", ".", '"', '""', '"a\nb"', "#", "# a", "#N/A", "inf", "nan", "1e999"),
    *("1e308", "-1e308", "5e-324", "²", "٣", "１２", "1_0", "(1)", "1 kg", "$1", "5%", "1,5"),
    *("1.234", "1,234", "1 120", "9" * 30, "9" * 5000, "0000", "0000-00-00", "9999-12-31", "a"),
    *("2024-02-30", "٢٠٢٤-٠١-٠١", "2024Q1", "2024-01", "Jan-24", "1871 Jan", "12:30", "24:00"),
    *("2024-01-01 25:00", "2024-01-01T10:00+99:99", "0001-01-01 0:00:00.0000001", "31/12/99"),
    *("sep=;", "[1]", "```", "\x0b", "\x1c", "\x85", "\u2028", "\xa0", "é", "20240131", "45000"),
]
KINDS = [
    lambda n: f"{n}",
    lambda n: f"{n * 1.37:.3f}",
    lambda n: f"{n * 1.37:.2f}".replace(".", ","),
    lambda n: f"{1990 + n}",
    lambda n: f"{45000 + n}",
    lambda n: f"{10**14 * (n % 9)}",
    lambda n: f"2024{n % 12 + 1:02}",
    lambda n: f"{np.datetime64('2024-01-25') + np.timedelta64(n, 'D')}",
    lambda n: f"{2000 + n // 12}-{n % 12 + 1:02}-28",
    lambda n: f"{2000 + n}Q{n % 4 + 1}",
    lambda n: f"{n % 28 + 1}/{n % 12 + 1}/24",
    lambda n: f"2024-01-01 {n % 24}:30",
    lambda n: f"{n % 24}:00",
    lambda n: f"{2000 + n // 4}",
    lambda n: f"{n % 4 + 1}",
    lambda n: f"{2000 + n / 12:.3f}",
    lambda n: f"2020-W{n + 45}",
    lambda n: f"{2000 + n // 4}{n % 4 + 1}",
    lambda n: "abc"[n % 3],
    lambda n: "",
]
ENCODINGS = ["utf-8", "utf-16", "utf-16-be", "cp1252", "utf-7", "hex", "punycode", "a\0", "\ud800"]
BOUNDS = st.sampled_from(
    [None] * 20
    + [*ODD, "2", "1995", "NaT", "now", "2024-01-27T00:00Z", "9" * 18, "-5", "\0"]
    + ["2024-01-27T00:00:00." + "0" * digits for digits in (9, 12, 18)]
)


@st.composite
def options(draw):
    free = {"encoding": ENCODINGS, "sheet": ["Sheet", "", "?"], "gap": ODD}
    free["time"] = ["none", "1", "2", "1,2", "2,1,3", "year,month", "1,1", ",", "t", "9"]
    chosen = draw(st.lists(st.sampled_from(fields(ReadOptions)), max_size=3))
    return ReadOptions(
        **{f.name: draw(st.sampled_from(f.metadata["choices"] or free[f.name])) for f in chosen}
    )


@st.composite
def texts(draw):
    """A plausible table, with a few cells or lines gone wrong."""
    kinds = draw(st.lists(st.sampled_from(KINDS), min_size=1, max_size=4))
    steps = draw(st.lists(st.sampled_from([1, 1, 1, 1, 1, 0, 2, -1]), min_size=1, max_size=16))
    rows = [[kind(n) for kind in kinds] for n in np.cumsum(steps).tolist()]
    for _ in range(draw(st.integers(0, 2))):
        rows.insert(0, [draw(st.sampled_from(NAMES)) for _ in kinds])
    if draw(st.integers(0, 5)) == 5:
        rows = [list(column) for column in zip(*rows, strict=True)]
    for _ in range(draw(st.integers(0, 3))):
        row = draw(st.sampled_from(rows))
        at = draw(st.integers(0, len(row)))
        row[at : at + draw(st.integers(0, 4))] = draw(st.lists(st.sampled_from(ODD), max_size=2))
    delimiter = draw(st.sampled_from([",", ";", "\t", " ", "  ", "|"]))
    text = draw(st.sampled_from(["\n", "\r\n", "\r", "\n\n"])).join(map(delimiter.join, rows))
    return text.encode(draw(st.sampled_from(["utf-8"] * 4 + ENCODINGS[:4])), "replace")


@st.composite
def mutated(draw, content):
    pieces = st.binary(max_size=3) | st.sampled_from(ODD).map(str.encode)
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(content)))
        content = content[:at] + draw(pieces) + content[at + draw(st.integers(0, 8)) :]
    return content


@st.composite
def sheets(draw):
    cell = st.builds(
        '<c {} t="{}" s="{}">{}</c>'.format,
        st.sampled_from(["", "", "", 'r="B1"', 'r="XFD1"', 'r="1"']),
        st.sampled_from(["n"] * 8 + ["s", "b", "d", "e", "str", "inlineStr"]),
        st.sampled_from([0, 0, 0, 1, 99]),
        st.sampled_from(["<v>0</v>", "<v>1.5</v>", "<v>45000</v>", "<v>1e999</v>", "<v/>", ""])
        | st.sampled_from(["<f>A1</f>", "<is><t>a</t></is>", "<v>-1</v>", "<v>2024-01-31</v>"]),
    )
    line = st.builds(
        "<row {}>{}</row>".format,
        st.sampled_from([""] * 8 + ['r="9"', 'r="0"', 'r="5000000"', 'r="1e999"']),
        st.lists(cell, max_size=3).map("".join),
    )
    return zipped(parts("".join(draw(st.lists(line, max_size=6))), "<si><t>y</t></si>"))


@st.composite
def damaged_workbooks(draw):
    whole = parts(SMALL)
    name = draw(st.sampled_from([None, *whole]))
    if name is None:
        return draw(mutated(zipped(whole)))
    return zipped(whole | {name: draw(mutated(whole[name]))})


@st.composite
def arrays(draw):
    header = {
        "descr": draw(st.sampled_from(["<f8", ">f4", "<f2", "<f16", "|b1", "<u8", "|O", "<c8"])),
        "fortran_order": draw(st.booleans()),
        "shape": tuple(draw(st.lists(st.sampled_from([1, 2, 3, 0, -1, 10**12]), max_size=3))),
    }
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(file, header)
    content = file.getvalue() + draw(st.binary(min_size=16, max_size=16)) * 9
    return draw(st.just(content) | mutated(content))


def real_files():
    paths = sorted((ASSETS / "data").glob("*.csv"))
    return st.sampled_from([path.read_bytes()[:1500] for path in paths]).flatmap(mutated)


def read_and_select(content, chosen, data):
    """Each question gets one of its own answers."""
    table = None
    for _ in range(5):
        try:
            table = read_table(content, options=chosen)
            break
        except Ambiguity as question:
            answer = data.draw(st.sampled_from(list(question.choices)))
            chosen = chosen.choose(question.option, answer)
        except InputError:
            break
    if table is None:
        return
    assert table.values.size and not np.isinf(table.values).any()
    assert len(set(table.columns)) == table.values.shape[1]
    assert table.dates is None or len(table.dates) == len(table.values)
    "".join([*table.columns, *table.notes, *map("".join, table.preview())]).encode()
    columns = data.draw(st.none() | st.lists(st.sampled_from([*table.columns, "?"]), max_size=2))
    how = st.tuples(st.sampled_from(TRANSFORMS), st.booleans(), BOUNDS, BOUNDS)
    with suppress(InputError):
        dataset = table.select(columns, *data.draw(how))
        assert not np.isinf(dataset.values).any()
        dataset.locate(len(dataset.values))


@pytest.mark.parametrize(
    "files",
    [texts, real_files, sheets, damaged_workbooks, arrays, st.binary],
    ids=lambda files: files.__name__,
)
@given(data=st.data())
def test_any_file_gives_a_table_or_an_input_error(files, data):
    read_and_select(data.draw(files()), data.draw(options()), data)
