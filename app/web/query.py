"""Settings as text, for the URL and for the boxes beside the sliders.

A page declares its keys once, as the params of a class, and both directions follow:

    class Keys(param.Parameterized):
        steps = param.Integer(500, bounds=(1, 10_000), label="Steps")

    values, problems = read_query(context.query, table(Keys))
    context.set_query(write_query(values, table(Keys)))
"""

import math
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

import param

from twistlab.engine.errors import InputError
from twistlab.engine.models import PerCoordinate

Table = Mapping[str, Any]  # of param.Parameter, by URL key

_TRUTH = {"1": True, "true": True, "on": True, "0": False, "false": False, "off": False}
_KINDS = (param.Number, param.Boolean, param.Selector, param.String, param.NumericTuple)


def table(owner: type[param.Parameterized]) -> Table:
    """The params of a class, a model's for instance, that can be written as text."""
    return {
        name: owner.param[name]
        for name in owner.param
        if isinstance(owner.param[name], _KINDS) and not owner.param[name].constant
    }


def read_query(query: Mapping[str, str], keys: Table) -> tuple[dict[str, Any], list[str]]:
    """The valid values among `keys`, and a plain message for each of the others."""
    values, problems = {}, []
    for key, parameter in keys.items():
        if key in query:
            try:
                values[key] = parse_value(parameter, query[key])
            except InputError as error:
                problems.append(f"Ignored {key}={_shorten(query[key])} in the link. {error}")
    return values, problems


def write_query(values: Mapping[str, Any], keys: Table) -> dict[str, str]:
    """The values that differ from their defaults, without rounding."""
    texts = {key: format_value(values[key]) for key in keys if key in values}
    return {key: text for key, text in texts.items() if text != format_value(keys[key].default)}


def link(path: str, values: Mapping[str, Any]) -> str:
    """The address of a page with these settings: `link("/", {"model": "linear", "L": 2})`."""
    texts = {key: format_value(value) for key, value in values.items()}
    return f"{path}?{urlencode(texts, safe=',')}"


def format_value(value: Any) -> str:
    if value is None:
        return "none"
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, list | tuple):
        return ",".join(map(format_value, value))
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def parse_value(parameter: Any, text: str) -> Any:
    """The value that `text` stands for, or an `InputError` that says what is allowed."""
    text = text.strip()
    if parameter.allow_None and text.lower() in ("", "none"):
        return None
    if isinstance(parameter, param.Boolean):
        if text.lower() not in _TRUTH:
            raise InputError("It must be 1 or 0.")
        return _TRUTH[text.lower()]
    if isinstance(parameter, param.ListSelector):
        return list(dict.fromkeys(_choice(parameter, part) for part in text.split(",")))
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


def _shorten(text: str) -> str:
    return text if len(text) <= 30 else f"{text[:30]}…"
