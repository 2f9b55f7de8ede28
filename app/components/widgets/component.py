"""The base of the few widgets that have a script of their own."""

import base64
from typing import Any

from panel.custom import JSComponent

from twistlab.app.style import web_source

#: A proxy limits the size of a WebSocket's messages: jupyter-server-proxy to 10 MiB.
_PIECE_BYTES = 2**19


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
        whole = content.encode(errors="replace") if isinstance(content, str) else content
        for start in range(0, len(whole) or 1, _PIECE_BYTES):
            piece = base64.b64encode(whole[start : start + _PIECE_BYTES]).decode()
            self._send_msg({"name": name, "size": len(whole), "start": start, "piece": piece})
