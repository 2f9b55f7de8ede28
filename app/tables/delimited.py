"""From text to cells: which character separates the columns."""

import csv
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from statistics import fmean
from typing import Any

from twistlab.app.tables.dates import CLOCK, is_date
from twistlab.app.tables.grid import CellGrid
from twistlab.app.tables.limits import (
    MAX_CELL_LENGTH,
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_ROWS,
    ROOM_FOR_TITLES,
    check_limit,
    check_lines,
)
from twistlab.app.tables.numbers import GAPS, is_number
from twistlab.app.tables.options import Ambiguity
from twistlab.app.tables.wording import quote
from twistlab.engine import InputError

# "none" splits on NUL, which decoded text never holds.
_CHARACTERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " ", "none": "\0"}
_BRACKETED = re.compile(r"\s*+(?:(?:np\.)?array\()?(?:\[|c\()([^][()]*)[])]\)?\s*")
_R_POSITION = re.compile(r"^ *+\[\d+\] ", re.M)


def split_text(text: str, delimiter: str | None) -> CellGrid:
    check_lines(text.count("\n"))
    lines = _unwrap(text).split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I):
        names = {character: name for name, character in _CHARACTERS.items()}
        delimiter, lines[0] = delimiter or names.get(declared[1]), ""
    delimiter = delimiter or _find_delimiter(lines)
    _check_cells(lines, delimiter)
    rows, numbers = _split(lines, delimiter)
    if delimiter == "space":
        _rejoin_names(rows, numbers, lines)
    return CellGrid(rows, numbers, delimiter)


def _unwrap(text: str) -> str:
    """Drop what pasting brings along: a code fence, Python's brackets, R's [1]."""
    text = re.sub(r"^```.*$", "", text, flags=re.M) if "```" in text else text
    if listed := _BRACKETED.fullmatch(text):
        return ", ".join(_words(listed[1].replace(",", " ")))
    if _R_POSITION.match(text):
        return ", ".join(_words(_R_POSITION.sub("", text)))
    return text


def _words(text: str) -> list[str]:
    words = text.split(maxsplit=MAX_ROWS + ROOM_FOR_TITLES)
    check_lines(len(words))
    return words


def _check_cells(lines: Sequence[str], delimiter: str) -> None:
    """Counted before splitting, so that a huge table is refused at once."""
    character, cells = _CHARACTERS[delimiter], 0
    for line in lines:
        count = len(_words(line)) - 1 if delimiter == "space" and line else line.count(character)
        cells += count
        check_limit(cells, MAX_CELLS, "cells")
        check_lines(count)  # one line can be a series


def _reader(lines: Sequence[str], delimiter: str) -> Any:
    if delimiter == "space":
        lines = [line.replace("\t", " ").strip() for line in lines]
    ended = (line + "\n" for line in lines)
    return csv.reader(ended, delimiter=_CHARACTERS[delimiter], skipinitialspace=True)


def _split(lines: Sequence[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    # A quotation mark in a comment must not swallow the lines below it.
    lines = [
        line.replace('"', "") if line[:1] == "#" and line.count('"') % 2 else line for line in lines
    ]
    reader = _reader(lines, delimiter)
    rows, numbers, line = [], [], 1
    try:
        for row in reader:
            spanned = lines[line - 1 : reader.line_num]
            if len(spanned) > 1 and "".join(spanned).count('"') % 2:
                raise csv.Error
            blank = len(row) == 1 and not lines[line - 1].strip()
            rows.append([] if blank else list(map(str.strip, row)))
            numbers.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"Line {line} has a quotation mark that is never closed, or a cell of more than "
            f"the limit of {MAX_CELL_LENGTH:,} characters."
        ) from None
    return rows, numbers


def _rejoin_names(rows: list[list[str]], numbers: list[int], lines: Sequence[str]) -> None:
    """In aligned columns, a name may hold single spaces."""
    for position, number in enumerate(numbers[:ROOM_FOR_TITLES]):
        if any(map(_is_value, rows[position][:MAX_COLUMNS])):
            break
        names = re.split(r"\s{2,}", lines[number - 1].strip())
        if len(names) == len(rows[len(rows) // 2]) != len(rows[position]):
            rows[position] = names


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or bool(CLOCK.fullmatch(cell))


def _find_delimiter(lines: Sequence[str]) -> str:
    filled = [line for line in lines if line.strip()]
    numeric = [line for line in filled[:: len(filled) // 200 + 1] if re.search(r"\d", line)]
    numeric = [line[:2000] for line in numeric if not re.match(r"#(?!N)", line)]
    if not numeric:
        return "comma"

    def merit(delimiter: str, total: Callable[[list[bool]], float] = fmean) -> float:
        """The share of cells that are values, in lines that the delimiter splits."""
        shares = []
        for line in numeric:
            row = [c.strip() for c in next(_reader([line], delimiter))]
            usable = len(row) > 1 or (row and delimiter == "none")
            shares.append(total([c in GAPS or _is_value(c) for c in row]) if usable else 0)
        return fmean(shares)

    for delimiter in ("tab", "semicolon", "pipe"):
        if fmean(_CHARACTERS[delimiter] in line for line in numeric) > 0.5 and merit(delimiter):
            return delimiter
    whole = [line.strip() for line in numeric if len(line) < 2000 and is_number(line.strip())]
    if len(whole) > len(numeric) / 2:
        for delimiter in ("comma", "space"):
            if any(_CHARACTERS[delimiter] in line[1:] for line in whole):
                return _one_column_or_two(lines, delimiter)
    best = max(("comma", "space", "none"), key=merit)
    # The space within a date and time may beat the commas between many columns of text.
    return "comma" if best == "space" and merit("comma", sum) > merit("space", sum) + 1 else best


def _one_column_or_two(lines: Sequence[str], delimiter: str) -> str:
    """Lines like 1,5 or 1 120 are one number, or two."""
    character = _CHARACTERS[delimiter]
    stripped = [line.strip() for line in lines]
    first = next(n for n, line in enumerate(stripped) if character in line[1:] and is_number(line))
    line = stripped[first]
    words = [text for text in stripped[:first] if text and (text[0] == "," or not is_number(text))]
    words = [text for text in words if text not in GAPS]
    names = len(next(_reader([text[:2000] for text in words[-1:]], delimiter), []))
    top = stripped.index(words[-1]) + 1 if words else 0
    rows = [text.split(character) for text in stripped[top : first + 1000] if is_number(text)]
    labels = [int(row[0]) for row in rows if row[0].isdecimal() and len(row[0]) < 9]
    counts = len(labels) == len(rows) > 4 and {b - a for a, b in pairwise(labels)} in ({1}, {-1})
    if (names > 1 and delimiter == "comma") or (counts and names != 1):
        return delimiter
    uneven = len({len(row) for row in rows}) > 1
    padded = any(re.match(r"0\d", cell) for row in rows for cell in row[1:])
    if uneven or padded or (names == 1 and not counts):
        return "none"
    cells = " and ".join(line.split(character))
    raise Ambiguity(
        f"Line {first + 1} has {quote(line)}, which could be one number or several.",
        "delimiter",
        {"none": f"One number: {line}", delimiter: f"Separate numbers: {cells}"},
    )
