"""The base of the few widgets that have a script of their own."""

from importlib.resources import files
from typing import Any

from panel.custom import JSComponent


def script(name: str, package: str = "twistlab.app.web") -> str:
    return files(package).joinpath(name).read_text(encoding="utf-8")


def stylesheet(name: str) -> str:
    return files("twistlab.assets").joinpath(name).read_text(encoding="utf-8")


class Component(JSComponent):
    """Subclasses set `_esm` and `_stylesheets`. Their names may not begin with an underscore."""

    # Panel waits 50 ms for further changes; these scripts pace their own.
    _debounce = 0

    def __init__(self, **options: Any) -> None:
        super().__init__(**{"margin": 0} | options)  # type: ignore[no-untyped-call]
