"""Models by name or from the user's own file."""

import sys
import traceback
from functools import cache
from pathlib import Path
from types import ModuleType

from twistlab.app.work.neighbours import loading_fault, located, module_name, with_neighbours
from twistlab.engine import MODELS, InputError, Model

__all__ = ["load_model_class"]


@cache
def load_model_class(spec: str) -> type[Model]:
    """A model's class, as --model finds it.

    Args:
        spec: a built-in model's name, or "file.py:Class". The file is run as Python.

    Raises:
        InputError: if there is no such model, or the file or the class raises an error.
    """
    if spec in MODELS:
        return MODELS[spec]
    file, _, name = spec.rpartition(":")
    if not file.lower().endswith(".py"):
        raise InputError(
            f"There is no model {spec!r}. Choose from {', '.join(MODELS)}, or give file.py:Class."
        )
    module = _run_file(Path(file))
    models = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Model)
    }
    if name not in models:
        own = [key for key, value in models.items() if value.__module__ == module.__name__]
        raise InputError(
            f"{file} has no subclass of twistlab.engine.Model named {name!r}."
            + (f" It has: {', '.join(own)}." if own else "")
        )
    located(_try_out, name, models[name])
    return models[name]


def _try_out(name: str, model_class: type[Model]) -> None:
    try:
        model_class()
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name}() raised {type(error).__name__}: {error}. A model takes its settings as "
            "params with defaults, and needs no __init__ of its own."
        ) from error


def _run_file(path: Path) -> ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the model file {path}: {error.strerror}.") from None
    if package := with_neighbours(path, source):
        return package.run()
    module = ModuleType(module_name(source))
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up while it runs
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{path}{where}: {loading_fault(error)}") from None
    finally:
        # Workers cannot import it, and a class from a module that is not listed travels by value.
        del sys.modules[module.__name__]
    return module
