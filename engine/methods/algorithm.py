"""What a method's file declares: its schedule, its cost and what it can do."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from twistlab.engine.support.display import Displayed, Overview

if TYPE_CHECKING:
    from twistlab.engine.methods.batch import Batch
    from twistlab.engine.methods.collector import CollectedPass
    from twistlab.engine.methods.schedule import Schedule
    from twistlab.engine.methods.settings import Method
    from twistlab.engine.support.arrays import Array
    from twistlab.engine.twisting.twists import Twists

PAPER = "the paper (Procope-Mamert, Chopin, Delattre and Kon Kam King)"


@dataclass(frozen=True)
class Algorithm(Displayed):
    """A method apart from its settings. A file in this package assigns one to `ALGORITHM`.

    Attributes:
        name: as in `Method(name)`, `--method` and links.
        summary: one plain sentence, fit for a tooltip.
        source: a citation, which says whether the method is the paper's.
        passes: the schedule. It takes a `Batch`, the (T, k) observations, the twists to start
            from and how many iterations gave them, and returns the passes that it ran.
        overhead: microseconds in the interpreter for one step of one training pass: see `cost`.
        sweeps: how often it goes through the data, a sweep of fits and a filter counting one
            each. It paces the progress bar, so a rough number will do.
        lookahead: the observations that each twist sees, or None for the whole future.
        trains: whether it learns twists.
        weighted: whether its regressions weigh the particles.
        ignores: the fields of `Method` that mean nothing to it.
        stream: the schedule that takes one observation at a time, if it has one.
        takes_twists: whether it can start from given twists.
        continues: whether, with these settings, a run can go on from one with fewer iterations.
        nested: whether pass l of a long run is what L = l returns, without `train_particles`.
        keeps_clouds: whether it holds a whole pass's particles, in memory that grows with T.
        checks_itself: whether it searches where its particles miss, and takes second opinions.
        steadiness: the highest among those chosen is used to tune PMMH.
        revision: raised whenever its seeded numbers change.
        position: its place in `METHODS`. Those without one come last, by name.
        steps: its file's docstring, which the registry fills in.
    """

    name: str
    summary: str
    source: str
    passes: Callable[[Batch, Array, Twists | None, int], list[CollectedPass]]
    overhead: float = 150
    sweeps: Callable[[Method], int] = lambda method: 2 * method.iterations + 1
    lookahead: Callable[[Method], int | None] = lambda method: None
    trains: bool = True
    weighted: bool = True
    ignores: tuple[str, ...] = ()
    stream: type[Schedule] | None = None
    takes_twists: bool = False
    continues: Callable[[Method], bool] = lambda method: False
    nested: bool = False
    keeps_clouds: bool = False
    checks_itself: bool = False
    steadiness: int = 0
    revision: int = 1
    position: float = math.inf
    steps: str = ""

    def __post_init__(self) -> None:
        # So that help() and a notebook's ? describe this method, not the class.
        object.__setattr__(self, "__doc__", f"{self.steps}\n\nSource: {self.source}")

    def _overview(self) -> Overview:
        return Overview(f"Algorithm: {self.name}", {"source": self.source}, text=self.steps)
