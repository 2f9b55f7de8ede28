"""Where the table lies among a file's rows: titles, header, data and footer."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from twistlab.app.tables.dates import is_date
from twistlab.app.tables.grid import Grid
from twistlab.app.tables.numbers import GAPS, is_number
from twistlab.app.tables.options import Ambiguity, ReadOptions
from twistlab.app.tables.wording import count, quote
from twistlab.engine.errors import InputError

TIME_NAME = re.compile(
    r"(.*[ _])?(dates?|datum|fecha|datetime|timestamp|year|yr|jahr|année|año|month|day|period)"
    r"|time|t|step|index",
    re.I,
)
_SUMMARY = re.compile(
    r"(grand )?total|sum|mean|av(era)?ge?|count|min|max|median|s(t)?d|gesamt|.*:$", re.I
)
_UNITS = re.compile(r"[(\[].*[)\]]|units?:?|", re.I)
_STARTS_LIKE_A_NUMBER = re.compile(r"[-+]?([.,]?\d\S*$|inf(inity)?$)|#[A-Z/0]+[!?]$|=", re.I)


@dataclass(frozen=True)
class Layout:
    """Rows `start` to `stop` of the grid are data, and `header` names their columns."""

    header: list[str] | None
    start: int
    stop: int
    width: int


def is_comment(row: Sequence[str]) -> bool:
    return bool(row) and row[0][:1] == "#" and not re.fullmatch(r"#[A-Z/0]+[!?]?|#n/a", row[0])


def find_layout(grid: Grid, options: ReadOptions, notes: list[str]) -> Layout:
    rows = grid.rows
    filled = [position for position, row in enumerate(rows) if any(row)]
    width, telling = _shape([rows[position] for position in filled[:: len(filled) // 200 + 1]])

    def is_data(row: list[str]) -> bool:
        """Its first telling cell is a value or a gap; past that, text is a fault in the data."""
        if is_comment(row) or not any(row):
            return False
        cells = [row[position] for position in telling if position < len(row)] or row
        values = [cell for cell in cells if _is_value(cell)]
        if not values:
            return all(cell in GAPS for cell in cells) and any(cells)
        return cells[0] in GAPS or _is_value(cells[0])

    start = next((position for position in filled if is_data(rows[position])), None)
    if start is None:
        raise InputError("The file holds no rows of numbers.")
    stop = 1 + next(
        p for p in reversed(filled) if is_data(rows[p]) or _is_damaged(rows[p], telling)
    )
    start = _pass_numeric_titles(rows, filled, start, width)
    above = [position for position in filled if position < start]
    while (
        above
        and _is_damaged(rows[above[-1]], telling)
        and (len(above) > 1 or width > 1)
        and _has_fraction(rows[above[-1]])
    ):
        start = above.pop()
    if options.header != "no" and _first_row_is_header(grid, start, stop, above, options):
        notes.append(f"Line {grid.lines[start]} was read as the names of the columns.")
        above.append(start)
        start += 1

    named = _header_position(rows, above, width) if options.header != "no" else None
    header = None if named is None else _names(rows[named])
    skipped = [position for position in above if position != named]
    below = [position for position in filled if position >= stop]
    for positions, side in ((skipped, "above"), (below, "below")):
        if positions:
            text = " ".join(filter(None, rows[positions[0]]))
            notes.append(
                f"Skipped {count(len(positions), 'line')} {side} the data, "
                f"from line {grid.lines[positions[0]]}: {quote(text)}."
            )
    # Empty rows at either edge may be gaps, which is for the caller to settle.
    if above and (header or len(rows[start - 1]) == width == 1):
        start = above[-1] + 1
    elif not above:
        start = next(position for position, row in enumerate(rows) if row)
    return Layout(header, start, stop if below else len(rows), width)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _shape(rows: list[list[str]]) -> tuple[int, list[int]]:
    """The usual width of a data row, and the columns that mostly hold values."""
    rows = [row for row in rows if not is_comment(row) and any(map(_is_value, row))]
    if not rows:
        raise InputError("The file holds no rows of numbers.")
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    telling = []
    for position, cells in enumerate(zip(*rows, strict=True)):
        present = [cell for cell in cells if cell not in GAPS]
        if present and 2 * sum(map(_is_value, present)) >= len(present):
            telling.append(position)
    return width, telling


def _is_damaged(row: list[str], telling: list[int]) -> bool:
    """A data row with a typing error, which must not pass for a title or a footer."""
    if is_comment(row) or not telling or len(row) <= telling[0]:
        return False
    return bool(_STARTS_LIKE_A_NUMBER.match(row[telling[0]])) or (
        len(telling) > 1 and _has_fraction(row) and not _SUMMARY.match(row[telling[0]] or row[0])
    )


def _has_fraction(row: list[str]) -> bool:
    return any(is_number(cell) and not cell.isdigit() for cell in row)


def _pass_numeric_titles(rows: list[list[str]], filled: list[int], start: int, width: int) -> int:
    """A title such as "2024" is no data if a full header follows it."""
    if width == 1:
        return start
    for position, following in pairwise(p for p in filled[:200] if p >= start):
        cells = [cell for cell in rows[position] if cell]
        if len(cells) > 1 and not any(map(_is_value, cells)) and position > start:
            return following
        if len(cells) > 1:
            break
    return start


def _first_row_is_header(
    grid: Grid, start: int, stop: int, above: list[int], options: ReadOptions
) -> bool:
    """Names can be numbers: pandas calls its columns 0, 1, 2."""
    first, rest = grid.rows[start], grid.rows[start + 1 : min(stop, start + 50)]
    if above and len(grid.rows[above[-1]]) >= len(first) - 1 and (all(grid.rows[above[-1]][1:])):
        return False
    if options.header == "yes":
        return True
    names = first[1:] if not first[0] else first
    if not rest or names != [str(position) for position in range(len(names))]:
        return False
    if not first[0] and all(row[0] for row in rest if row):
        return True
    if len(rest) < 10 or not all(_has_fraction(row) for row in rest if set(row) - GAPS):
        return False
    if len(names) > 2:
        return True
    raise Ambiguity(
        f"Line {grid.lines[start]} has {quote(', '.join(first))}, which could be data or the "
        "column names that pandas writes.",
        "header",
        {"yes": "It names the columns", "no": "It is the first observation"},
    )


def _names(row: list[str]) -> list[str]:
    if not is_comment(row):
        return row
    return [row[0].lstrip("# "), *row[1:]]


def _header_position(rows: list[list[str]], above: list[int], width: int) -> int | None:
    """Of the rows above the data, the one that names the most columns; the lowest on a tie."""

    def merit(position: int) -> tuple[bool, bool, int, int]:
        names = _names(rows[position])
        named = {name for name in names if not _UNITS.fullmatch(name)}
        fits = width - 1 <= len(names) and len(named) >= min(2, width - 1)
        return fits, fits and any(map(TIME_NAME.fullmatch, named)), len(named), position

    best = max(above[-10:], key=merit, default=None)
    if best is None:
        return None
    names = _names(rows[best])
    lone_title = width > 2 and sum(map(bool, names)) == 1 and names[0]
    prose = is_comment(rows[best]) and len(names) not in (width, width + 1)
    return None if lone_title or prose else best
