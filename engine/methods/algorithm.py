"""What a method's file declares: its schedule, its cost and what it can do."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Any

from twistlab.engine.support.display import Displayed, Overview
from twistlab.engine.support.errors import InputError

if TYPE_CHECKING:
    from twistlab.engine.methods.batch import Batch
    from twistlab.engine.methods.collector import CollectedPass
    from twistlab.engine.methods.schedule import Schedule
    from twistlab.engine.methods.settings import Method
    from twistlab.engine.support.arrays import Array
    from twistlab.engine.twisting.twists import Twists

PAPER = "the paper (Procope-Mamert, Chopin, Delattre and Kon Kam King)"
#: A name goes into links, file names and tables as it is.
NAME = r"[^\W\d_][\w-]{0,39}"
_OF_SCHEME = ("sweeps", "lookahead", "takes_twists", "continues", "nested", "keeps_clouds")


@dataclass(frozen=True)
class Algorithm(Displayed):
    """A method apart from its settings. A method's file assigns one to `ALGORITHM`.

    `Algorithm("mine", forward(fit))` is a whole method: `forward` and `backward` fill in the
    fields that describe the scheme.

    Attributes:
        name: as in `Method(name)`, `--method` and links.
        passes: `forward(fit)` or `backward(fit)`. For any other scheme, a function that takes a
            `Batch`, the (T, k) observations, the twists to start from and how many iterations
            gave them, and returns the passes that it ran.
        summary: one plain sentence, fit for a tooltip.
        source: a citation, which says whether the method is the paper's.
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
        checks_itself: whether it searches where its particles miss, and restarts its training.
        steadiness: the highest among those chosen is used to tune PMMH.
        revision: raised whenever its seeded numbers change.
        position: its place in `METHODS`. Those without one come last, by name.
        steps: its file's docstring, which is filled in when the file is loaded.

    Raises:
        InputError: if the name is not a plain word, or `passes` is not a scheme.
    """

    name: str
    passes: Callable[[Batch, Array, Twists | None, int], list[CollectedPass]]
    summary: str = "A method of your own."
    source: str = "not given."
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
        if not (isinstance(self.name, str) and re.fullmatch(NAME, self.name)):
            raise InputError(
                f"A method's name is up to 40 letters, digits, - and _, beginning with a letter, "
                f"not {self.name!r}."
            )
        if not takes(self.passes, 4):
            raise InputError(f"The passes of {self.name} must be forward(fit) or backward(fit).")
        for name, value in self._implied().items():
            if getattr(self, name) is getattr(Algorithm, name):
                object.__setattr__(self, name, value)
        # So that help() and a notebook's ? describe this method, not the class.
        object.__setattr__(self, "__doc__", f"{self.steps}\n\nSource: {self.source}")

    def _implied(self) -> dict[str, Any]:
        """The defaults of the fields that describe a scheme."""
        like = getattr(self.passes, "like", Algorithm)
        return {name: getattr(like, name) for name in _OF_SCHEME}

    def _contents(self) -> dict[str, Any]:
        implied = self._implied()
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not implied.get(name)}

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the implied fields, which are lambdas."""
        return partial(Algorithm, **self._contents()), ()

    def _overview(self) -> Overview:
        return Overview(f"Algorithm: {self.name}", {"source": self.source}, text=self.steps)


def takes(function: Any, count: int) -> bool:
    """Whether it can be called with so many arguments."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    return True
