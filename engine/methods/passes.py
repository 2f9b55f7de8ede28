"""What a method records of each pass through the data. Arrays have the replicates first."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from twistlab.engine.support.arrays import Array
from twistlab.engine.support.display import Displayed, Overview
from twistlab.engine.support.wording import count, figure, fixed
from twistlab.engine.twisting.twists import Twists, concatenated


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


def pass_facts(of: Pass) -> dict[str, str]:
    finished = np.isfinite(of.log_z)
    if not finished.any():
        return {"log Ẑ": "diverged"}
    mean, sd = map(float, mean_and_sd(of.log_z))
    estimate = fixed(mean, 3)
    if finished.sum() > 1:
        estimate += f" on average, sd {figure(sd)}"
    if not finished.all():
        estimate += f", leaving out {np.count_nonzero(~finished):,} that diverged"
    ess = of.ess[finished]
    return {"log Ẑ": estimate, "ESS": f"median {figure(np.median(ess))}, least {figure(ess.min())}"}


def mean_and_sd(values: Array) -> tuple[Array, Array]:
    """Over the replicates that have a value. NaN, and no warning, where too few have."""
    known = np.isfinite(values)
    number = known.sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.sum(values, axis=0, where=known) / number
        squares = np.sum((values - mean) ** 2, axis=0, where=known)
        return mean, np.sqrt(squares / np.maximum(number - 1, 0))
