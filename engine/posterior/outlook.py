"""Progress toward an end that is only estimated, within a time limit."""

import math
import time

from twistlab.engine.progress import Pace
from twistlab.engine.wording import duration


class Outlook(Pace):
    """The steps done among those expected, and the time left, which the `limit` caps."""

    def __init__(self, limit: float) -> None:
        super().__init__(1000)
        self.limit, self._steps, self.steps_left = limit, 0, math.inf
        self._timed_steps = self._timed_seconds = 0.0
        self.tunings_left, self.tuning_seconds = 0, 0.0

    @property
    def seconds_allowed(self) -> float:
        return max(self._began + self.limit - time.monotonic(), 0.0)

    def advance(self, steps: int, seconds: float | None) -> None:
        self._steps, self.steps_left = self._steps + steps, max(self.steps_left - steps, steps)
        self.done = min(int(self.total * self._steps / (self._steps + self.steps_left)), 999)
        if seconds is not None:  # recent rounds count most, since the estimator may have changed
            self._timed_steps = 0.8 * self._timed_steps + steps
            self._timed_seconds = 0.8 * self._timed_seconds + seconds

    def finish(self) -> None:
        self.done = self.total

    def __str__(self) -> str:
        if self.done == self.total:
            return super().__str__()
        each = self._timed_seconds / self._timed_steps if self._timed_steps else math.inf
        needed = each * self.steps_left + self.tunings_left * self.tuning_seconds
        if needed < (allowed := self.seconds_allowed):
            return f"{self.percent}%, about {duration(needed, rough=True)} remaining"
        if math.isinf(allowed):
            return f"{self.percent}%"
        text = f"{self.percent}%, at most {duration(allowed, rough=True)} remaining"
        return text if math.isinf(needed) else f"{text}, of {duration(needed, rough=True)} needed"
