"""The base of the few widgets that have a script of their own."""

import base64
from typing import Any

from panel.custom import JSComponent

from twistlab.app.style import web_source


class Component(JSComponent):
    """A subclass lists its scripts and stylesheets. Its name may not begin with an underscore."""

    _files = ""
    # Panel waits 50 ms for further changes; these scripts pace their own.
    _debounce = 0

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        names = cls._files.split()
        cls._esm = web_source(*(name for name in names if name.endswith(".js")))
        cls._stylesheets = [web_source(name) for name in names if name.endswith(".css")]

    def __init__(self, **options: Any) -> None:
        super().__init__(**{"margin": 0} | options)  # type: ignore[no-untyped-call]

    def download(self, name: str, content: str | bytes) -> None:
        """Hand the visitor a file. The script must pass its messages to download.js's `receive`."""
        if isinstance(content, str):
            self._send_msg({"name": name, "text": content})
        else:
            self._send_msg({"name": name, "base64": base64.b64encode(content).decode()})
