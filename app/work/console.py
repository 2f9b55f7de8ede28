"""Text on its way out, whatever the locale and whoever is reading."""

import codecs
import errno
import io
import sys
from contextlib import suppress
from typing import Any

from twistlab.engine import InputError

#: The `errors` for writing text, which may hold a file name that the locale could not decode.
ESCAPE = "twistlab-escape"


def readable(text: str) -> str:
    """With the bytes that the locale could not decode read as UTF-8, or else escaped."""
    try:
        return text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
    except UnicodeEncodeError:
        return text.encode("utf-8", "backslashreplace").decode()


def _escape(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = readable(error.object[error.start : error.end])
    return text.encode(
        "utf-8" if error.encoding == "utf-8" else "ascii", "backslashreplace"
    ), error.end


codecs.register_error(ESCAPE, _escape)


class _Outlet(io.FileIO):
    """A reader that leaves, as `head` does, is no reason to abandon work that ends in files."""

    _abandoned = False

    def write(self, data: Any, /) -> int:
        if not self._abandoned:
            try:
                return super().write(data)
            except OSError as error:
                self._abandoned = True
                if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is Windows' word
                    raise InputError(f"Cannot write the output: {error.strerror}.") from None
        return len(data)


def prepare_streams() -> None:
    """Make stdout and stderr UTF-8 if redirected. A terminal gets escapes for what it lacks."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if not isinstance(stream, io.TextIOWrapper):
            continue
        if stream.isatty():
            stream.reconfigure(errors=ESCAPE)
        elif stream is getattr(sys, f"__{name}__"):
            stream.flush()
            outlet = io.BufferedWriter(_Outlet(stream.fileno(), "w", closefd=False))
            setattr(sys, name, io.TextIOWrapper(outlet, "utf-8", ESCAPE, line_buffering=True))
        else:
            stream.reconfigure(encoding="utf-8", errors=ESCAPE)


def _outlet(stream: Any) -> _Outlet | None:
    outlet = getattr(getattr(stream, "buffer", None), "raw", None)
    return outlet if isinstance(outlet, _Outlet) else None


def reader_has_left() -> bool:
    """Whether stdout is a pipe that nobody reads any more."""
    return (outlet := _outlet(sys.stdout)) is not None and outlet._abandoned


def drop_unsent_output() -> None:
    """Or Python's exit would wait for a full pipe, or fail on a terminal that has gone."""
    for stream in (sys.stdout, sys.stderr):
        outlet = _outlet(stream)
        if outlet is not None:
            before, outlet._abandoned = outlet._abandoned, True
        try:
            stream.flush()
        except OSError:
            with suppress(OSError):
                stream.close()
        if outlet is not None:
            outlet._abandoned = before
