"""Progress toward an end that is only estimated."""

import math

from twistlab.engine.posterior.deadline import Deadline
from twistlab.engine.progress import Pace
from twistlab.engine.wording import duration


class Outlook(Pace):
    """The steps done among those expected, and the time left, which the limit caps."""

    def __init__(self, deadline: Deadline) -> None:
        super().__init__(1000)
        self._deadline, self._steps, self.steps_left = deadline, 0, math.inf
        self._guess, self._timed_steps, self._timed_seconds = math.inf, 0, 0.0

    def guess(self, seconds: float) -> None:
        """What a step of all the chains may take, until one has been timed."""
        self._guess = seconds

    def advance(self, steps: int, seconds: float | None) -> None:
        self._steps, self.steps_left = self._steps + steps, max(self.steps_left - steps, steps)
        self.done = min(int(self.total * self._steps / (self._steps + self.steps_left)), 999)
        if seconds is not None:  # recent rounds count most, since the estimator may have changed
            self._timed_steps = int(0.8 * self._timed_steps) + steps
            self._timed_seconds = 0.8 * self._timed_seconds + seconds

    def finish(self) -> None:
        self.done = self.total

    def __str__(self) -> str:
        if self.done == self.total:
            return super().__str__()
        each = self._timed_seconds / self._timed_steps if self._timed_steps else self._guess
        needed, allowed = each * self.steps_left, max(self._deadline.left, 0)
        if needed < allowed:
            return f"{self.percent}%, about {duration(needed, rough=True)} remaining"
        if math.isinf(allowed):
            return f"{self.percent}%"
        text = f"{self.percent}%, at most {duration(allowed, rough=True)} remaining"
        return text if math.isinf(needed) else f"{text}, of {duration(needed, rough=True)} needed"
