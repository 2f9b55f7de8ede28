"""Errors in a model's own code, reported as bad input that names the method."""

from collections.abc import Callable
from typing import Any, NoReturn

from twistlab.engine.models.base import Model
from twistlab.engine.support.errors import InputError

#: A model that calls `sys.exit` must end its own run, and not the process.
MODEL_ERRORS = Exception, SystemExit


def called(model: Model, method: str, call: Callable[[], Any], when: str = "") -> Any:
    try:
        return call()
    except MODEL_ERRORS as error:
        blame(model, method, error, when)


def blame(model: Model, method: str, error: BaseException, when: str = "") -> NoReturn:
    if isinstance(error, InputError | MemoryError):
        raise error
    if isinstance(error, SystemExit):
        raise fault(model, method, f"tried to end the program{when}, by sys.exit") from error
    raise fault(model, method, f"raised {type(error).__name__}{when}: {error}") from error


def fault(model: Model, method: str, what: str) -> InputError:
    return InputError(f"{model._title()}.{method} {what.rstrip('.')}.")
