"""Models by name, and models and methods from the user's own files."""

import sys
import traceback
from dataclasses import replace
from functools import cache
from os import PathLike
from pathlib import Path
from types import ModuleType

from twistlab.app.work.neighbours import loading_fault, located, module_name, with_neighbours
from twistlab.engine import METHODS, MODELS, Algorithm, InputError, Model
from twistlab.engine.methods import own_methods, register
from twistlab.engine.support import digest

__all__ = ["load_method", "load_model_class"]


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
    module = _run_file(Path(file), "model")[0]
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


def load_method(file: str | PathLike[str]) -> Algorithm:
    """The method of a file, as --method finds it. From then on, `Method` takes its name too.

    Args:
        file: it is run as Python, and must assign an `Algorithm` to `ALGORITHM`.

    Raises:
        InputError: if it does not, or if it raises an error.
    """
    module, sources = _run_file(Path(file), "method")
    if not isinstance(found := vars(module).get("ALGORITHM"), Algorithm):
        lines = sources[0].splitlines()
        line = next((n for n, each in enumerate(lines, 1) if each.startswith(b"ALGORITHM")), 0)
        fault = f"ALGORITHM is of type {type(found).__name__}" if line else "ALGORITHM is missing"
        raise InputError(
            f"{file}, line {line or len(lines) or 1}: {fault}. A method's file ends with a line "
            'such as ALGORITHM = Algorithm("mine", forward(fit)).'
        )
    if found.name in METHODS:
        raise InputError(f"{file}: {found.name} is a built-in method. Give yours another name.")
    for other in own_methods():
        if other == found.name and other.file and Path(other.file).name != Path(file).name:
            raise InputError(f"{file} and {other.file} both name their method {found.name}.")
    algorithm = replace(found, steps=found.steps or (module.__doc__ or "").strip())
    register(algorithm, digest(*sources), str(file))
    return algorithm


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


def _run_file(path: Path, kind: str) -> tuple[ModuleType, list[bytes]]:
    """Its module, and the source of it and of the files beside it that it imports."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the {kind} file {path}: {error.strerror}.") from None
    if package := with_neighbours(path, source):
        return package.run(), [file.source for file in package.files.values()]
    module = ModuleType(module_name(source))
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up while it runs
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        lines += [error.lineno] if isinstance(error, SyntaxError) else []
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{path}{where}: {loading_fault(error)}") from None
    finally:
        # Workers cannot import it, and a class from a module that is not listed travels by value.
        del sys.modules[module.__name__]
    return module, [source]
