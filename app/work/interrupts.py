"""Stops a worker's task that nobody waits for any more, and keeps its process."""

import signal
import traceback
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from types import FrameType
from typing import TypeVar

import psutil

T = TypeVar("T")

#: Windows has no signal to spare, so there a task runs on.
_SIGNAL: int | None = getattr(signal, "SIGUSR1", None)


class Interrupted(BaseException):
    """Like Ctrl-C, it passes through code that catches errors."""


def interruptibly(task: Callable[[], T]) -> T:
    """Run in a worker."""
    if _SIGNAL is not None:
        signal.signal(_SIGNAL, _stop)
    with suppress(Interrupted):
        # A copy, so that a stop cannot leave NumPy's error state changed.
        return copy_context().run(task)
    raise Interrupted  # afresh: loky keeps the last error, and so the arrays in its traceback


def interrupt(process: psutil.Process) -> None:
    """For one that has run a task `interruptibly`. It may be missed, so ask until it stops."""
    if _SIGNAL is not None:
        with suppress(psutil.Error):
            process.send_signal(_SIGNAL)


def _stop(_number: int, frame: FrameType | None) -> None:
    """Only within a task, and never half way through an import."""
    for each, _ in traceback.walk_stack(frame):
        if each.f_code is interruptibly.__code__:
            raise Interrupted
        if each.f_code.co_filename.startswith("<frozen importlib"):
            return
