"""Cells of text on their way from a file to a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twistlab.app.tables.wording import quote
from twistlab.engine.arrays import Array

WHOLE = re.compile(r"(-?\d{1,15}|\d,\d{3})(?:[.,]0{1,2}|\.0{4,})?")


@dataclass(frozen=True)
class CellGrid:
    """Rows of trimmed cells and their line numbers. A blank line is a row of no cells."""

    rows: list[list[str]]
    lines: list[int]
    delimiter: str | None = None


@dataclass(frozen=True, eq=False)
class Column:
    """One column below the header. `name` is empty where the file gives none.

    `levels` are the other names that it answers to, such as those of two header rows.
    """

    name: str
    cells: Sequence[str]
    lines: Sequence[int]
    has_header: bool = False
    levels: tuple[str, ...] = ()

    @cached_property
    def numbers(self) -> Array | None:
        """If every cell is a number as plain as a time is. They are integers if all are whole."""
        whole = []
        for cell in self.cells:
            if not (found := WHOLE.fullmatch(cell)):
                break
            whole.append(int(found[1].replace(",", "")))
        else:
            return np.array(whole)
        try:
            numbers = np.array([float(cell.replace(",", ".")) for cell in self.cells])
        except ValueError:
            return None
        return numbers if np.abs(numbers).max() < 1e300 else None

    @property
    def whole_numbers(self) -> Array | None:
        if not WHOLE.fullmatch(self.cells[0]) or self.numbers is None:
            return None
        return self.numbers if self.numbers.dtype.kind == "i" else None

    def describe(self, row: int) -> str:
        """The start of a message about one cell."""
        column = f" in column {quote(self.name)}" if self.name else ""
        return f"Line {self.lines[row]} has {quote(self.cells[row])}{column}"


@dataclass(frozen=True, eq=False)
class TimeColumns:
    """Each row's date or number in time, and the columns that give it."""

    times: Array
    columns: list[Column]

    @property
    def name(self) -> str:
        return ", ".join(column.name for column in self.columns if column.name)
