"""Work in short turns. When a task pauses depends on the clock, and what it gives does not."""

import json
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator

#: Arrays or numbers by name.
Part = Mapping[str, Any]
#: Seconds that a task holds a worker for, before others get a turn and the time limit is looked at.
TURN = 1.0
_PAUSED, _RANDOM = "paused", "random"


class PausedError(Exception):
    pass


class Turn:
    """After a pause the work is begun again, and skips whatever it finds `kept`, by name."""

    def __init__(self, seconds: float = math.inf, earlier: Mapping[str, Part] = {}) -> None:
        self.kept, self._earlier = dict(earlier), earlier
        self._seconds, self._began, self._end = seconds, time.monotonic(), math.inf
        self._rng: Generator | None = None

    def carried(self, rng: Generator) -> Generator:
        """Put where it was at the pause. Work that is not skipped must not draw from it twice."""
        if _RANDOM in self.kept:
            rng.bit_generator.state = json.loads(str(self.kept[_RANDOM]["state"]))
        self._rng = rng
        return rng

    def is_over(self) -> bool:
        """Never when first asked, nor before new work has had as long as the skipping took."""
        now = time.monotonic()
        if self._end == math.inf:
            self._end = now + (self._seconds and max(self._seconds, now - self._began))
            return False
        return now >= self._end

    def once(self, name: str, compute: Callable[[], Part]) -> Part:
        if name not in self.kept:
            if self.is_over():
                raise PausedError
            self.kept[name] = compute()
        return self.kept[name]

    def news(self) -> Part:
        """What this turn has added to `kept`, as one part."""
        added = {n: part for n, part in self.kept.items() if part is not self._earlier.get(n)}
        if self._rng is not None:
            state = json.dumps(self._rng.bit_generator.state, default=np.ndarray.tolist)
            added[_RANDOM] = {"state": state}
        return {f"{n}:{key}": value for n, part in added.items() for key, value in part.items()}


@dataclass(frozen=True)
class PosteriorTask:
    name: str
    work: Callable[[Turn], Part]
    pauses: int = 0
    kept: Mapping[str, Part] = field(default_factory=dict)

    @property
    def key(self) -> str:
        return f"{self.name}+{self.pauses}" if self.pauses else self.name

    def __call__(self) -> Part:
        """The result, or what its `sequel` needs, with the processor `seconds` of this turn."""
        began, turn = time.thread_time(), Turn(TURN, self.kept)
        try:
            with np.errstate(all="ignore"):
                part = self.work(turn)
        except PausedError:
            part = {**turn.news(), _PAUSED: True}
        return {**part, "seconds": time.thread_time() - began}

    def sequel(self, part: Part) -> "PosteriorTask | None":
        """What is left to do after this task gave that part."""
        if _PAUSED not in part:
            return None
        added: dict[str, dict[str, Any]] = {}
        for label in part.keys() - {_PAUSED, "seconds"}:
            name, key = label.split(":")
            added.setdefault(name, {})[key] = part[label]
        return replace(self, pauses=self.pauses + 1, kept={**self.kept, **added})
