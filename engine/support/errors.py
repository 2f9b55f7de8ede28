"""Errors and notes. Each reads as a sentence, and carries what code needs to act on it."""

from collections.abc import Callable, Sequence
from typing import Any, Self


class InputError(ValueError):
    """Bad data, settings or model. The message names the cause and is fit to show a user."""


class RowError(InputError):
    """One row of the observations is at fault.

    Args:
        row: counted from 1.
        reason: the rest of the sentence, as in "the count 2.5 is not a whole number."
        noun: what the message calls a row.
    """

    def __init__(self, row: int, reason: str, noun: str = "Row") -> None:
        super().__init__(f"{noun} {row}: {reason}")
        self.row, self.reason, self._noun = int(row), reason, noun

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.row, self.reason, self._noun), vars(self)


class Note(str):
    """A warning or remark. It is a string, so a plain one can stand wherever a note can.

    Args:
        text: the sentence. If `series` is given, "{place}" in it stands for the first of the
            times and series, as in "t = 3 of series 2".
        kind: what it is about, such as "zero-return".
        times: the steps that it is about, counted from 1.
        cure: the setting that mends it, such as "demean", if there is one.
        series: the series at each of those times, counted from 1, if it is about single values.
    """

    kind: str
    times: tuple[int, ...]
    cure: str
    series: tuple[int, ...]
    _template: str

    def __new__(
        cls,
        text: str,
        kind: str = "",
        times: tuple[int, ...] = (),
        cure: str = "",
        series: tuple[int, ...] = (),
    ) -> Self:
        place = f"t = {times[0]} of series {series[0]}" if times and series else "{place}"
        note = super().__new__(cls, text.replace("{place}", place))
        note.kind, note.times, note.cure, note.series = kind, times, cure, series
        note._template = str(text)
        return note

    def named(self, label: Callable[[int], str], names: Sequence[str]) -> "Note":
        """The same note with its place in the user's words, which a model does not know.

        Args:
            label: words for a time, such as "t = 3 (2020-01-07)".
            names: of all the series.
        """
        if not (self.times and self.series):
            return self
        place = f"{label(self.times[0])} of {names[self.series[0] - 1]}"
        text = self._template.replace("{place}", place)
        return Note(text, self.kind, self.times, self.cure, self.series)


def as_note(text: str) -> Note:
    """A user's model may warn in plain strings."""
    return text if isinstance(text, Note) else Note(str(text))
