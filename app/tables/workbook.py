"""From an xlsx workbook to cells."""

import datetime
import io
import re
import warnings
import zipfile
from contextlib import closing
from typing import Any

from twistlab.app.tables.grid import Grid
from twistlab.app.tables.limits import MAX_CELLS, MAX_ROWS, MAX_UNPACKED_BYTES, check_limit
from twistlab.app.tables.numbers import is_number
from twistlab.app.tables.options import Ambiguity
from twistlab.app.tables.wording import quote, quote_some
from twistlab.engine.errors import InputError

_UNCALCULATED = re.compile(rb'<c(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')


def read_workbook(data: bytes, sheet: str | None, notes: list[str]) -> Grid:
    try:
        uncalculated = _inspect(data)
        with warnings.catch_warnings(action="ignore"):  # openpyxl's remarks on styles
            with closing(_open(data, results=True)) as book:
                sheet = _choose_sheet(book, sheet, notes)
                rows = _rows(book[sheet])
            if uncalculated:
                # A formula with no stored result shows as its text, not as a gap.
                with closing(_open(data, results=False)) as book:
                    rows = [
                        [value or formula for value, formula in zip(*pair, strict=True)]
                        for pair in zip(rows, _rows(book[sheet]), strict=True)
                    ]
    except InputError:
        raise
    except (
        Exception
    ) as error:  # A damaged archive fails in zipfile, zlib, the XML parser or openpyxl.
        raise InputError("The workbook is damaged or cut short. Save it again.") from error
    while rows and not any(rows[-1]):
        rows.pop()
    width = max(
        (position + 1 for row in rows for position, cell in enumerate(row) if cell), default=0
    )
    check_limit(width * len(rows), MAX_CELLS, "cells")
    # An empty row is a blank line in one column, and a row of empty cells in several.
    rows = [(row + [""] * width)[:width] if any(row) or width > 1 else [] for row in rows]
    return Grid(rows, list(range(1, len(rows) + 1)))


def _inspect(data: bytes) -> bool:
    """Refuse what is no workbook or too large; say whether a formula lacks its result."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("This archive is not an xlsx workbook. Unpack it, or save as CSV.")
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            limit = MAX_UNPACKED_BYTES // 10**6
            raise InputError(f"The workbook unpacks to more than the limit of {limit} MB.")
        uncalculated = False
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                xml = archive.read(name)
                check_limit(xml.count(b"</row>") - 1, MAX_ROWS, "rows")
                uncalculated |= b"<f" in xml and bool(_UNCALCULATED.search(xml))
        return uncalculated


def _open(data: bytes, results: bool) -> Any:
    import openpyxl  # Slow to import, and most files are text.

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)


def _choose_sheet(book: Any, wanted: str | None, notes: list[str]) -> str:
    names: list[str] = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        if wanted not in names:
            raise InputError(f"There is no sheet {quote(wanted)}, only {quote_some(names)}.")
        return wanted
    numeric = [name for name in names if len(names) > 1 and _has_numbers(book[name])] or names[:1]
    if len(numeric) > 1:
        choices = {name: f"Read the sheet {quote(name)}" for name in numeric}
        raise Ambiguity("The workbook has several sheets with numbers.", "sheet", choices)
    if len(names) > 1:
        notes.append(f"The sheet {quote(numeric[0])} was read: no other holds numbers.")
    return numeric[0]


def _has_numbers(sheet: Any) -> bool:
    sheet.reset_dimensions()
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return any(is_number(_text(value)) for row in rows for value in row)


def _rows(sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # Some programs store a wrong size, and rows past it would be lost.
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        cells += len(row)
        check_limit(cells, MAX_CELLS, "cells")
        rows.append(list(map(_text, row)))
    return rows


def _text(value: object) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from looking like a thousand.
        text = repr(value)
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()
