"""What a run returns. Arrays have the replicates on their first axis."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from twistlab.engine.arrays import Array
from twistlab.engine.display import Displayed, Overview, dataframe
from twistlab.engine.errors import InputError, Note, as_note
from twistlab.engine.methods.settings import Method
from twistlab.engine.models.base import Model
from twistlab.engine.models.simulators import as_stepped, step_of
from twistlab.engine.result_tables import by_replicate, by_time, pass_facts, result_overview
from twistlab.engine.run_warnings import run_warnings
from twistlab.engine.smc.feynman_kac import FeynmanKac, Target, TimeStep
from twistlab.engine.twisting.twists import Twists, concatenated, twist_at
from twistlab.engine.wording import count

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Failure:
    """Where a replicate diverged, and why.

    Attributes:
        replicate: its number, counted from 0.
        iteration: that of the pass in which it diverged.
        time: the step, counted from 1.
        cause: in words, such as "every particle has zero weight".
        kind: the same for code: "state", "density", "all_zero" or "overflow".
    """

    replicate: int
    iteration: int
    time: int
    cause: str
    kind: str = ""

    def __str__(self) -> str:
        return f"diverged at t = {self.time} in iteration {self.iteration}: {self.cause}"


@dataclass(frozen=True, eq=False)
class Fits(Displayed):
    """How each twist's regression went. All are (R, T), and all but the first are true or false.

    Attributes:
        training_ess: the ESS of the training weights, before tempering.
        tempered: those weights were flattened.
        projected: the matrix A had a negative eigenvalue, which was set to zero.
        failed: there was no finite solution, so the previous twist stayed.
        searched: a search for the mode replaced the regression.
        misfit: a quadratic was found to be the wrong shape.
        mixed: the twist is a sum of several terms.
    """

    training_ess: Array
    tempered: Array
    projected: Array
    failed: Array
    searched: Array
    misfit: Array
    mixed: Array

    def _overview(self) -> Overview:
        marks = [field.name for field in fields(self)[1:]]
        facts = {mark: f"{np.count_nonzero(getattr(self, mark)):,}" for mark in marks}
        return Overview(f"Fits: {_sizes(*self.training_ess.shape)}", facts)


@dataclass(frozen=True, eq=False)
class Checks(Displayed):
    """What `guarded` found when it checked its own work. All are (R,).

    Attributes:
        doubted: there were signs of a wrong peak, so it trained again from other starts.
        restarted: its first training was wrong, and other twists took its place.
        unconfirmed: no two starts agreed on the highest log Ẑ.
        enlargement: log Ẑ comes from a filter of this many times N particles. The pass's `ess` is
            that filter's, divided by this, and its `history` that of a filter of N.
        least_log_z: what the training passes and pilots show log Z to be at least.
        expected_sd: of log Ẑ, going by the weights alone.
        iterations: how many it trained for: under L if its twists settled sooner. None for
            `guarded-online`, which always takes L.
    """

    doubted: Array
    restarted: Array
    unconfirmed: Array
    enlargement: Array
    least_log_z: Array
    expected_sd: Array
    iterations: Array | None = None

    def _overview(self) -> Overview:
        flags = {name: getattr(self, name) for name in ("doubted", "restarted", "unconfirmed")}
        flags["enlarged"] = self.enlargement > 1
        facts = {name: f"{np.count_nonzero(rows):,}" for name, rows in flags.items()}
        return Overview(f"Checks: {count(len(self.doubted), 'replicate')}", facts)


@dataclass(frozen=True, eq=False)
class History(Displayed):
    """The particles of one pass, kept when a run is asked to `record`. Weights sum to 1.

    Attributes:
        particles: (R, T, N, d), before resampling.
        weights: (R, T, N), those that resampling used, with η_t in them.
        filtering_weights: (R, T, N), with η_t divided out: they target p(x_t | y_1:t).
        ancestors: (R, T, N). Particle n of the next step is a child of ancestors[r, t, n].
        training_particles: (R, T, M, d), those that this pass's twists were fitted on, if any.
        training_weights: (R, T, M), as the regression used them.
    """

    particles: Array
    weights: Array
    filtering_weights: Array
    ancestors: Array
    training_particles: Array | None
    training_weights: Array | None

    def _overview(self) -> Overview:
        shapes = {name: str(array.shape) for name, array in vars(self).items() if array is not None}
        return Overview(f"History: {_sizes(*self.particles.shape[:2])}", shapes)


@dataclass(frozen=True, eq=False)
class Pass(Displayed):
    """One filter through the data.

    Attributes:
        iteration: the number of training passes behind its twists.
        kind: "bootstrap", "forward", "backward", or "frozen" for twists learned earlier.
        particle_count: N.
        increments: (R, T), the log mean weight of each step. They sum to log Ẑ, and are NaN from
            a replicate's failure on.
        ess: (R, T), the effective sample size before resampling.
        twists: those it drew from, if any. A `Diffusion` has one for each Euler step.
        lookahead: those whose η it aimed at: the previous iteration's, if it is forward.
        fits: how its regressions went, if it ran any.
        history: its particles, if the run recorded them.
        fell_back: (R,), whether the twists were judged worse than none, and dropped.
        predictive: (R, T), rough estimates of log p(y_t | past), where the first pass's
            increments are not that.
        checks: in the last pass of `guarded`, what it made of its own training.
    """

    iteration: int
    kind: str
    particle_count: int
    increments: Array
    ess: Array
    twists: Twists | None
    lookahead: Twists | None
    fits: Fits | None
    history: History | None
    fell_back: Array
    predictive: Array | None = None
    checks: Checks | None = None

    @property
    def log_z(self) -> Array:
        """(R,), NaN where the replicate failed."""
        return np.asarray(self.increments.sum(axis=1))

    @property
    def weight_variance(self) -> Array:
        """(R,): the paper's relative variance of the weights, averaged over time."""
        return np.asarray((self.particle_count / self.ess - 1).mean(axis=1))

    def _overview(self) -> Overview:
        sizes = f"N = {self.particle_count:,}, {_sizes(*self.ess.shape)}"
        return Overview(f"Pass: {self.kind}, iteration {self.iteration}, {sizes}", pass_facts(self))


@dataclass(frozen=True, eq=False)
class Result(Displayed):
    """A run of one method. `log_z`, `ess` and the like describe its last pass.

    Attributes:
        model: as completed from the data.
        observations: (T, k).
        method: with its settings.
        seed: the root of the random streams.
        replicates: the numbers of the R independent runs.
        passes: every filter that ran, in order. Once the twists of a `guarded` replicate have
            settled, its later training passes repeat its latest.
        failures: one for each replicate that diverged.
        seconds: the time that it took.
    """

    model: Model
    observations: Array
    method: Method
    seed: np.random.SeedSequence
    replicates: range
    passes: tuple[Pass, ...]
    failures: tuple[Failure, ...]
    seconds: float

    @property
    def log_z(self) -> Array:
        """log Ẑ, (R,), NaN where the replicate failed."""
        return self.passes[-1].log_z

    @property
    def iterations(self) -> tuple[int, ...]:
        """The iterations that have an estimate: 1 to L; 0 for bootstrap; L for fast-online."""
        return tuple(sorted({each.iteration for each in self.passes} - {0})) or (0,)

    @property
    def log_z_by_iteration(self) -> Array:
        """(R, len(iterations)). The last column is `log_z`."""
        latest = {each.iteration: each for each in self.passes}
        return np.stack([latest[number].log_z for number in self.iterations], axis=1)

    @property
    def increments(self) -> Array:
        """(R, T), the log mean weight of each step. They sum to `log_z`."""
        return self.passes[-1].increments

    @property
    def ess(self) -> Array:
        """(R, T), the effective sample size before resampling."""
        return self.passes[-1].ess

    @property
    def weight_variance(self) -> Array:
        """(R,), N / ESS − 1 averaged over time: the paper's relative variance of the weights."""
        return self.passes[-1].weight_variance

    @property
    def twists(self) -> Twists | None:
        """Those that the last pass drew from. None if it was untwisted."""
        return self.passes[-1].twists

    @property
    def warnings(self) -> list[Note]:
        """What makes the estimate doubtful: sentences, each with its `kind` and `times`."""
        return [*self._model_notes, *filter_warnings(self)]

    @cached_property
    def _model_notes(self) -> list[Note]:
        """Found when first asked for, since a diffusion's take two more filters."""
        from twistlab.engine.cross_checks import model_notes  # which calls `run`

        return model_notes(self.model, self.observations)

    def log_target(self, of: Pass, t: int, x: ArrayLike, replicate: int = 0) -> Array:
        """log f_t = log G_t η_t, the function that a pass fitted its twist to.

        Args:
            of: one of `passes`.
            t: the time, counted from 1.
            x: points (n, d), or (n,) for a scalar state.
            replicate: a row of this result, counted from 0.

        Returns:
            (n,).

        Raises:
            InputError: if `t` is outside the series.
        """
        length = len(self.observations)
        if not 1 <= t <= length:
            raise InputError(f"The time must be between 1 and {length}, not {t}.")
        following, step = None, step_of(self.model, t)
        if of.lookahead is not None and t < length:
            following = twist_at(of.lookahead, (step, replicate))
        time_step = TimeStep.at(step, self.observations[t - 1])
        target = Target(FeynmanKac(as_stepped(self.model)), time_step, following)
        with np.errstate(all="ignore"):
            return target(np.asarray(x, dtype=float).reshape(-1, self.model.dimension))

    def to_dataframe(self, by: Literal["replicate", "step"] = "replicate") -> "pd.DataFrame":
        """The last pass as a pandas table.

        Args:
            by: "replicate" gives `log_z`, `weight_variance`, `mean_ess`, `least_ess`, `fell_back`
                and `failure` for each. "step" gives, for each `t`, the `observation`, and over
                the replicates that reached it `increment_mean`, `increment_sd` and `mean_ess`.

        Raises:
            InputError: if `by` is neither.
        """
        if by == "replicate":
            return dataframe(by_replicate(self), "replicate")
        if by == "step":
            return dataframe(by_time(self), "t")
        raise InputError(f"A result's rows are by 'replicate' or by 'step', not {by!r}.")

    def _overview(self) -> Overview:
        return result_overview(self)

    @staticmethod
    def join(parts: Sequence["Result"]) -> "Result":
        """One result from several.

        Args:
            parts: runs of the same settings over consecutive ranges of replicates.

        Raises:
            InputError: if their methods differ or their replicates are not consecutive.
        """
        replicates = range(parts[0].replicates.start, parts[-1].replicates.stop)
        consecutive = [number for part in parts for number in part.replicates] == list(replicates)
        if not consecutive or any(part.method != parts[0].method for part in parts):
            raise InputError("Only runs of one method over consecutive replicates can be joined.")
        return replace(
            parts[0],
            replicates=replicates,
            passes=tuple(map(stacked, zip(*(part.passes for part in parts), strict=True))),
            failures=tuple(failure for part in parts for failure in part.failures),
            seconds=sum(part.seconds for part in parts),
        )


def filter_warnings(result: Result) -> list[Note]:
    """Its `warnings` about the data and the filter, without those about the model's code."""
    first, last = result.passes[0], result.passes[-1]
    predictive = first.predictive
    if predictive is None:
        # A pass that looks ahead has moved each observation's surprise to earlier steps.
        unknown = np.full_like(first.increments, np.nan)
        predictive = first.increments if first.lookahead is None else unknown
    return [
        *map(as_note, result.model.data_warnings(result.observations)),
        *run_warnings(predictive, last, FeynmanKac(as_stepped(result.model)).nearly_still),
    ]


def _sizes(replicates: int, length: int) -> str:
    return f"{count(replicates, 'replicate')} of {count(length, 'step')}"


def stacked(parts: Sequence[Any]) -> Any:
    """Like records as one, with their arrays concatenated along the replicate axis."""
    return parts[0] if len(parts) == 1 else _gathered(parts, slice(None))


def with_replicates(ours: Any, rows: Array, theirs: Any) -> Any:
    """Our record, with theirs in the replicates marked."""
    if rows.all() or not rows.any():
        return theirs if rows.all() else ours
    return _gathered([ours, theirs], np.arange(len(rows)) + len(rows) * rows)


def _gathered(parts: Sequence[Any], rows: Any) -> Any:
    """Some `rows` of all the parts' replicates together."""
    first = parts[0]
    if any(part is None for part in parts):
        return None
    if isinstance(first, np.ndarray):
        return np.concatenate(parts)[rows]
    if isinstance(first, Twists):
        return concatenated(parts, rows)
    if is_dataclass(first) and not isinstance(first, type):
        columns = {f.name: [getattr(part, f.name) for part in parts] for f in fields(first)}
        return replace(first, **{name: _gathered(own, rows) for name, own in columns.items()})
    return first
