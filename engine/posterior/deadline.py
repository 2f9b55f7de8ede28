"""The time limit, as a task sees it."""

import time

from twistlab.engine.inference.likelihoods import OutOfTimeError


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    @property
    def left(self) -> float:
        return self._end - time.monotonic()

    def check(self) -> None:
        if self.left < 0:
            raise OutOfTimeError
