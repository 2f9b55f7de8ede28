"""Progress and time remaining: as words for any page, and as a bar or lines on stderr."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

#: Seconds between lines where stderr is a file.
LOG_INTERVAL = 30


class Pace:
    """Work done out of `total`. What was `done` before this sitting says nothing about speed."""

    def __init__(self, total: int, done: int = 0) -> None:
        self.total, self.done = total, done
        self._done_before, self._began = done, time.monotonic()

    @property
    def percent(self) -> int:
        return 100 * self.done // self.total

    def __str__(self) -> str:
        elapsed, fresh = time.monotonic() - self._began, self.done - self._done_before
        if self.done == self.total:
            return f"100%, in {duration(elapsed)}"
        if not fresh:
            return f"{self.percent}%"
        left = elapsed * (self.total - self.done) / fresh
        return f"{self.percent}%, about {duration(left)} remaining"


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(1, round(seconds))} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 48 * 3600 else f"{seconds / 86400:.1f} days"


@contextmanager
def progress_display(title: str, pace: Pace) -> Iterator[Callable[[], None]]:
    """Gives a function to call whenever `pace` has moved."""
    console = Console(stderr=True, markup=False, highlight=False)
    if console.is_terminal:
        columns = TextColumn(title), BarColumn(), TextColumn("{task.description}")
        with Progress(*columns, console=console) as bar:
            line = bar.add_task(str(pace), total=pace.total, completed=pace.done)
            yield lambda: bar.update(line, completed=pace.done, description=str(pace))
        return
    due = 0.0

    def log() -> None:
        nonlocal due
        if time.monotonic() >= due or pace.done == pace.total:
            console.print(f"{title}: {pace}", soft_wrap=True)
            due = time.monotonic() + LOG_INTERVAL

    yield log
