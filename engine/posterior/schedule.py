"""The course of a posterior: stages of warm-up, then draws until they have converged.

It comes as rounds of tasks, which the caller runs anywhere, and may keep to resume from. Their
sizes follow from formulas and earlier results. The clock decides only where a task pauses.
"""

import itertools
import math
import time
from collections.abc import Generator, Sequence
from functools import partial
from typing import Any

import numpy as np

from twistlab.engine.inference.chains import ESS_NEEDED, R_HAT_LIMIT, Outcome
from twistlab.engine.inference.space import ParameterSpace
from twistlab.engine.posterior.choosing import is_too_noisy
from twistlab.engine.posterior.results import Posterior
from twistlab.engine.posterior.tasks import LESSONS, PosteriorSampler, review
from twistlab.engine.posterior.transport import MOST_PAIRS
from twistlab.engine.posterior.turns import Part, PosteriorTask
from twistlab.engine.support.arrays import Array, Seed
from twistlab.engine.support.errors import InputError, Note
from twistlab.engine.support.limits import check_count
from twistlab.engine.support.progress import Pace
from twistlab.engine.support.random_streams import seed_sequence
from twistlab.engine.support.wording import duration, figure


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


#: Raise it when the parts or their order change, so that no older run is resumed.
REVISION = 1
CHAINS, MINUTES, MOST_CHAINS, MOST_ESS = 4, 10.0, 64, 100_000
#: A chain's share of a round: about this many seconds, and at most so many steps.
ROUND_SECONDS, ROUND_STEPS = 1.0, 250
#: Stages of warm-up, each twice the one before, until one has `SETTLED` effective samples.
FEWEST_STAGES, MOST_STAGES, SETTLED = 3, 5, 50
#: The draws are judged whenever they have grown by this factor.
GROWTH = 1.1
#: A share of failed estimates that may have bent the posterior.
MANY_FAILURES = 0.01

Rounds = Generator[list[PosteriorTask], list[Part], Any]


class PosteriorRun:
    """While it `is_going`, run any of the `tasks` and `accept` their parts."""

    def __init__(
        self,
        space: ParameterSpace,
        notes: Sequence[Note] = (),
        chains: int = CHAINS,
        ess: int = ESS_NEEDED,
        minutes: float = MINUTES,
        seed: Seed = 0,
    ) -> None:
        check_count("The number of chains", chains, 2, MOST_CHAINS)
        check_count("The effective sample size", ess, ESS_NEEDED, MOST_ESS)
        if not isinstance(minutes, int | float | np.number) or not minutes > 0:
            raise InputError(f"The time limit, in minutes, must be positive, not {minutes!r}.")
        self.space, self.chains, self.ess, self._notes = space, chains, ess, tuple(notes)
        self._sampler, size = PosteriorSampler(space, seed_sequence(seed)), space.layout.size
        self.outlook = Outlook(60 * minutes)
        self._thinning = max(1, size // 4)
        self._first_stage = max(20, (160 + 24 * size) // chains)
        self._draws: list[list[Part]] = []  # of the newest stage, by round and chain
        self._lessons: list[Part] = []  # of the latest rounds
        self._tuning: Part = {}
        self._estimator, self._warming, self._warmup, self._steps = "", True, 0, 0
        self._seconds, self._last = 0.0, time.monotonic()
        self._took: float | None = None  # by the last round
        self.tasks: list[PosteriorTask] = []
        self._parts: dict[str, Part] = {}  # of this round, by name
        self._rounds = self._course()
        self._begin(next(self._rounds))

    @property
    def is_going(self) -> bool:
        return bool(self.tasks) and self.outlook.seconds_allowed > 0

    def accept(self, task: PosteriorTask, part: Part, fresh: bool = True) -> None:
        """A stored part is not `fresh`, and tells no speed."""
        self._seconds += float(part["seconds"])
        self.tasks = [each for each in self.tasks if each is not task]
        if sequel := task.sequel(part):
            self.tasks.append(sequel)
        self._parts[task.name] = part
        if self.tasks:
            return
        began, self._last = self._last, time.monotonic()
        self._took = self._last - began if fresh else None
        try:
            self._begin(self._rounds.send(list(self._parts.values())))
        except StopIteration:
            self.outlook.finish()

    def _begin(self, tasks: list[PosteriorTask]) -> None:
        self.tasks, self._parts = tasks, {task.name: {} for task in tasks}

    def _course(self) -> Rounds:
        (tuning,) = yield [
            PosteriorTask("tuning/0", partial(self._sampler.first_tuning, self.chains))
        ]
        size, settled = self.space.layout.size, False
        # Steps for each chain. R-hat asks for more draws, the more parameters must pass it.
        needed = (3 + size) * max(self.ess, 350 + 20 * size) / self.chains
        for stage in itertools.count():
            length = max(self._first_stage * 2**stage, self._steps)
            warming = stage < FEWEST_STAGES or (stage < MOST_STAGES and not settled)
            ahead = max(FEWEST_STAGES - stage, 1) if warming else 0
            self.outlook.steps_left = length * (2**ahead - 1) + needed
            self.outlook.tunings_left, self.outlook.tuning_seconds = ahead, self._took or 0.0
            states, found = yield from self._stage(stage, tuning, length, warming)
            if not warming and self._has_converged(found):
                return
            settled = found["ess"] >= SETTLED or not warming
            lessons = {n: np.concatenate([each[n] for each in self._lessons]) for n in LESSONS}
            positions = np.array([state["position"] for state in states])
            work = partial(self._sampler.next_tuning, stage + 1, tuning, lessons, positions)
            (tuning,) = yield [PosteriorTask(f"tuning/{stage + 1}", work)]

    def _stage(self, stage: int, tuning: Part, length: int, warming: bool) -> Rounds:
        """Warm-up runs for `length` steps. Draws end when converged, or if they mix too slowly."""
        estimator, thinning = self._sampler.estimator(tuning), self._thinning
        steps = min(ROUND_SECONDS / estimator.cost(self.space.model), ROUND_STEPS, length)
        steps = thinning * math.ceil(length / math.ceil(length / max(steps, 1)) / thinning)
        states: list[Part] = [{"position": position} for position in tuning["positions"]]
        due = length if warming else min(length, 2 * ESS_NEEDED // self.chains)
        for number in itertools.count():
            parts = yield [
                PosteriorTask(
                    f"steps/{stage}/{number}/{chain}",
                    partial(self._sampler.advance, tuning, (stage, number, chain), state, steps),
                )
                for chain, state in enumerate(states)
            ]
            if not number:
                self._warmup, self._steps, self._draws = self._warmup + self._steps, 0, []
                self._tuning, self._estimator, self._warming = tuning, estimator.describe(), warming
            self._steps += steps
            self.outlook.advance(steps, self._took)
            states = [{n: part[n] for n in ("position", "log_z", "memory")} for part in parts]
            self._draws.append([_thinned(part, thinning) for part in parts])
            self._lessons += [{name: part[name] for name in LESSONS} for part in parts]
            del self._lessons[: -math.ceil(max(2 * self._steps, 2 * length) / steps) * self.chains]
            del self._lessons[: -math.ceil(2 * MOST_PAIRS / steps)]
            if self._steps < due:
                continue
            (found,) = yield [
                PosteriorTask(f"review/{stage}/{number}", partial(review, self._all("values")))
            ]
            shortfall = max(self.ess / found["ess"], (found["r_hat"] - 1) / (R_HAT_LIMIT - 1))
            hopeless = self._steps > 4 * length and found["ess"] < SETTLED
            if warming or hopeless or self._has_converged(found):
                return states, found
            due = int(GROWTH * self._steps)
            self.outlook.steps_left = self._steps * min(max(shortfall - 1, GROWTH - 1), 1e3)

    def _has_converged(self, found: Part) -> bool:
        return bool(found["r_hat"] < R_HAT_LIMIT and found["ess"] >= self.ess)

    def _all(self, name: str) -> Array:
        return np.concatenate([np.stack([part[name] for part in row]) for row in self._draws], 1)

    @property
    def has_draws(self) -> bool:
        return bool(self._draws)

    def posterior(self) -> Posterior:
        """The draws so far."""
        if not self._draws:
            raise InputError(
                f"Not converged: the time limit of {duration(self.outlook.limit)} passed before "
                "the chains had set out. Allow more time, or use fewer observations."
            )
        log_z, outcomes, space = self._all("log_z"), self._all("outcomes"), self.space
        notes = list(self._notes)
        if (failed := (outcomes == Outcome.FAILED).mean()) > MANY_FAILURES:
            text = (
                f"The estimate failed at {failed:.0%} of the proposals. Unless the likelihood is "
                "next to zero there, the posterior is wrong."
            )
            notes.append(Note(text, "failures"))
        if is_too_noisy(self._tuning):
            variance = figure(float(self._tuning["variance"]))
            text = (
                f"Even the steadiest filter's log Ẑ has a variance of {variance}, so chains stick."
            )
            notes.append(Note(text, "noisy-estimate"))
        return Posterior(
            space.columns,
            self._all("values"),
            log_z,
            outcomes,
            np.full(log_z.shape, np.nan),
            self._seconds,
            priors=space.priors,
            fixed={n: v for n, v in space.model.values().items() if n not in space.priors},
            estimator=self._estimator,
            warmup=self._warmup,
            thinning=self._thinning,
            warming=self._warming,
            notes=tuple(notes),
        )


def _thinned(part: Part, thinning: int) -> Part:
    return {n: part[n][thinning - 1 :: thinning].copy() for n in ("values", "log_z", "outcomes")}
