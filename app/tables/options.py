"""What a reader can be told about a file, and the error that asks for it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from twistlab.engine import InputError


def _option(doc: str, *choices: str) -> Any:
    return field(default=None, metadata={"doc": doc, "choices": choices})


@dataclass(frozen=True)
class ReadOptions:
    """Answers to what a file leaves open; None means "work it out, or ask".

    `encoding`, `sheet` and `delimiter` say how to find the cells; `header`, `first_column`, `time`
    and `layout` which of them are labels; `decimal`, `date_order` and `gap` how they are written;
    `blank_lines`, `absent_dates`, `repeated_dates`, `short_rows`, `stray_text` and `stray_year`
    what to do with irregular ones.
    Each field's metadata has a `doc` and its `choices` (empty for free text); any
    other value is an `InputError`.
    """

    encoding: str | None = _option("Text encoding, such as cp1252.")
    sheet: str | None = _option("Sheet of a workbook, by name.")
    delimiter: str | None = _option(
        "What separates the columns.", "comma", "semicolon", "tab", "pipe", "space", "none"
    )
    decimal: str | None = _option("The decimal mark.", "point", "comma")
    header: str | None = _option("Whether the first row names the columns.", "yes", "no")
    first_column: str | None = _option(
        "Whether a first column of numbers labels the rows or is a series.", "labels", "values"
    )
    date_order: str | None = _option(
        "How to read 01/02/03.", "day-first", "month-first", "year-first"
    )
    gap: str | None = _option("One more way that a gap is written, such as -999.")
    blank_lines: str | None = _option(
        "What a blank line is in a file with no dates.", "gap", "skip"
    )
    absent_dates: str | None = _option("What a hole in a regular calendar is.", "gap", "skip")
    repeated_dates: str | None = _option(
        "Which rows of one date to keep, or whether they are several series or follow each other.",
        *("first", "last", "all", "series", "joined"),
    )
    short_rows: str | None = _option("What the cells that a row lacks are.", "gap")
    stray_text: str | None = _option("What text in a column of numbers is.", "gap")
    time: str | None = _option("The columns that give the time, by name or number, or none.")
    layout: str | None = _option(
        "Whether each column is a series, or they are the months of one.", "columns", "joined"
    )
    stray_year: str | None = _option(
        "What to do with a date that would be in order with another year.", "mend", "keep"
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value, choices = getattr(self, option.name), option.metadata["choices"]
            if value is not None and choices and value not in choices:
                raise InputError(f"{option.name} must be {' or '.join(choices)}, not {value!r}.")

    def choose(self, option: str, value: str | None) -> "ReadOptions":
        """These options with one more answer."""
        names = [known.name for known in fields(self)]
        if option not in names:
            raise InputError(f"There is no reading option {option!r}. Use {', '.join(names)}.")
        return replace(self, **{option: value})


class Ambiguity(InputError):
    """The file can be read in more than one way, or only with the user's consent.

    `message` asks the question. `option` names a field of `ReadOptions`, and `choices` maps each
    value for it to a description.
    """

    def __init__(self, message: str, option: str, choices: Mapping[str, str]) -> None:
        super().__init__(message)
        self.option = option
        self.choices = dict(choices)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.option, self.choices)
