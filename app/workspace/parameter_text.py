"""A parameter's value as text and back: for the URL, the boxes beside sliders, and --set."""

import csv
import math
from typing import Any

import param

from twistlab.engine import InputError
from twistlab.engine.methods import own_methods
from twistlab.engine.models import PerCoordinate

_TRUTH = {"1": True, "true": True, "on": True, "0": False, "false": False, "off": False}


class Names(param.Parameter):  # type: ignore[type-arg]
    """A tuple of names, written with commas between and quotes where need be. None if unset."""

    __slots__ = ()


class MethodName(param.Selector):  # type: ignore[type-arg]
    """One of its `objects`, or a user's own method, which is loaded after this was declared."""

    __slots__ = ()

    @property
    def objects(self) -> Any:
        return list(dict.fromkeys([*self._objects, *map(str, own_methods())]))

    @objects.setter
    def objects(self, names: Any) -> None:
        vars(param.Selector)["objects"].fset(self, names)


class MethodNames(param.ListSelector):
    __slots__ = ()
    objects = vars(MethodName)["objects"]


def format_value(value: Any) -> str:
    if value is None:
        return "none"
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, list | tuple):
        return ",".join(_quoted(format_value(each)) for each in value)
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""')) if {",", '"'} & set(text) else text


def parse_value(parameter: Any, text: str) -> Any:
    """The value that `text` stands for, or an `InputError` that says what is allowed."""
    text = text.strip()
    if isinstance(parameter, Names):
        try:
            return tuple(next(csv.reader([text], skipinitialspace=True))) or None
        except csv.Error:
            raise InputError("It must be names on one line, with commas between.") from None
    if parameter.allow_None and text.lower() in ("", "none"):
        return None
    if isinstance(parameter, param.Boolean):
        if text.lower() not in _TRUTH:
            raise InputError("It must be 1 or 0.")
        return _TRUTH[text.lower()]
    if isinstance(parameter, param.ListSelector):
        return list(dict.fromkeys(_choice(parameter, part.strip()) for part in text.split(",")))
    if isinstance(parameter, param.Selector):
        return _choice(parameter, text)
    if isinstance(parameter, param.NumericTuple):
        numbers = tuple(_number(parameter, part) for part in text.split(","))
        if len(numbers) != parameter.length:
            raise InputError(f"It must be {parameter.length} numbers, with commas between.")
        return numbers
    if isinstance(parameter, PerCoordinate) and "," in text:
        return tuple(_number(parameter, part) for part in text.split(","))
    if isinstance(parameter, param.Number):
        return _number(parameter, text)
    return text


def _choice(parameter: Any, text: str) -> Any:
    choices = {format_value(choice): choice for choice in parameter.objects}
    if text not in choices:
        raise InputError(f"The choices are: {', '.join(choices)}.")
    return choices[text]


def _number(parameter: Any, text: str) -> float:
    whole = isinstance(parameter, param.Integer)
    low, high = getattr(parameter, "bounds", None) or (None, None)
    low_allowed, high_allowed = getattr(parameter, "inclusive_bounds", (True, True))
    try:
        value = (int if whole else float)(text.replace("−", "-"))
        valid = (
            math.isfinite(value)
            and (low is None or value > low or (low_allowed and value == low))
            and (high is None or value < high or (high_allowed and value == high))
        )
    except (ValueError, OverflowError):
        valid = False
    if valid:
        return value
    limits = [
        f"{words} {bound:,}"
        for words, bound in (
            ("at least" if low_allowed else "above", low),
            ("at most" if high_allowed else "below", high),
        )
        if bound is not None
    ]
    kind = "a whole number" if whole else "a number"
    raise InputError(f"It must be {kind}{', ' if limits else ''}{' and '.join(limits)}.")
