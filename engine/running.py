"""`run`: checks the input, splits the replicates into batches, and assembles the result."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from twistlab.engine.arrays import Array, Seed
from twistlab.engine.errors import InputError
from twistlab.engine.ledger import settle
from twistlab.engine.methods.batch import CACHE_FRIENDLY_SIZE, Batch
from twistlab.engine.methods.online import SCHEDULES
from twistlab.engine.methods.plans import run_batch
from twistlab.engine.methods.settings import (
    Method,
    check_fit_size,
    is_diagonal,
    training_count,
    training_passes,
)
from twistlab.engine.models.base import Model
from twistlab.engine.models.checks import check_count, prepare
from twistlab.engine.problem import Problem
from twistlab.engine.regression import coefficient_count
from twistlab.engine.results import Failure, Result, stacked
from twistlab.engine.streams import seed_sequence
from twistlab.engine.twists import Twists

MAX_REPLICATES = 1_000_000
MAX_BYTES = 6 * 2**30
BATCH_BYTES = 2**28


def run(
    model: Model,
    observations: ArrayLike,
    method: Method | str = "guarded",
    *,
    replicates: int | range = 1,
    seed: Seed = 0,
    record: bool = False,
    start: Result | Twists | None = None,
) -> Result:
    """Estimate log Z for observations (T,) or (T, k), in which NaN means missing.

    replicates: how many independent runs, or which of them. Replicate r gives the same numbers
        in whatever company it runs.
    record: keep every pass's particles, as `Pass.history`.
    start: `Twists` to begin training from, or to use as they are if there is no training; or the
        `Result` of the same run with fewer iterations, whose work is then not done again.
    """
    method = Method(method) if isinstance(method, str) else method
    model, data = prepare(model, observations)
    check_fit_size(method, model)
    numbers = _replicate_range(replicates)
    size = _batch_size(model, len(data), method, len(numbers), record)
    whole = Batch(Problem(model), method, seed_sequence(seed), numbers, record)
    if isinstance(start, Result):
        earlier = _reusable(start, whole, data)
        twists, done = (earlier.twists, earlier.method.iterations) if earlier else (None, 0)
    else:
        earlier, twists, done = None, _checked_twists(start, whole, len(data)), 0

    began = time.perf_counter()
    batches, failures = [], []
    with quiet_numpy():
        for first in range(0, len(numbers), size):
            rows = slice(first, first + size)
            batch = replace(whole, replicates=numbers[rows])
            entries = run_batch(batch, data, twists and twists[rows], done)
            lost = _failures_among(earlier, batch.replicates)
            passes, lost = settle(
                [e for e in entries if not done or e.result.iteration > done],
                batch.replicates,
                lost,
            )
            batches.append(passes)
            failures += lost
    passes = [*(earlier.passes if earlier else ()), *map(stacked, zip(*batches, strict=True))]
    seconds = time.perf_counter() - began + (earlier.seconds if earlier else 0.0)
    return Result(
        model.replace(), data, method, whole.seed, numbers, tuple(passes), tuple(failures), seconds
    )


@cache
def _keep_freed_memory() -> None:
    """Once a large block has been freed, glibc stops handing smaller ones back to the system.

    Without this, page faults on temporaries take a third of the time.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


@contextmanager
def quiet_numpy() -> Iterator[None]:
    """Overflow is a result here, not a warning. A small buffer stops NumPy copying broadcasts."""
    _keep_freed_memory()
    with np.errstate(all="ignore"):
        np.setbufsize(128)
        yield


def _replicate_range(replicates: int | range) -> range:
    if not isinstance(replicates, range):
        check_count("The number of replicates", replicates, 1, MAX_REPLICATES)
        return range(replicates)
    if replicates.step != 1 or replicates.start < 0 or not 0 < len(replicates) <= MAX_REPLICATES:
        raise InputError(f"The replicates must be consecutive numbers from 0 up, not {replicates}.")
    return replicates


def _batch_size(model: Model, length: int, method: Method, replicates: int, record: bool) -> int:
    """Replicates to run side by side. Refuses a run that would not fit in memory."""
    size, depth = model.dimension, training_passes(method)
    training = training_count(method) if depth else 0
    count = max(method.particles, training)
    features = coefficient_count(size, is_diagonal(method, model))
    working = 8 * (12 * count * size + 2 * training * features)
    if method.name in {"backward", "backward-weighted", "guarded"}:
        working += 8 * length * training * (2 * size + 2)
    per_step = 4 + (size + 1) ** 2 + record * count * (2 * size + 4)
    kept = 16 * (depth + 1) * length * per_step
    needed = working + kept * replicates
    if needed > MAX_BYTES:
        raise InputError(
            f"This run needs about {needed / 2**30:.0f} GiB, and the limit is "
            f"{MAX_BYTES // 2**30}. Use fewer particles, iterations or replicates; for a long "
            "series, fewer training particles or a forward method."
        )
    by_cache = CACHE_FRIENDLY_SIZE // ((training or count) * size)
    return max(1, min(by_cache, BATCH_BYTES // working))


def _checked_twists(twists: Twists | None, batch: Batch, length: int) -> Twists | None:
    """The starting twists with one row for each replicate."""
    if twists is None:
        return None
    if batch.method.name == "bootstrap" or batch.method.name in SCHEDULES:
        raise InputError(
            f"{batch.method.name} cannot start from twists. Use forward, backward or guarded, "
            "with L = 0 to use the twists as they are."
        )
    rows, *shape = twists.centre.shape
    if shape != [length, batch.problem.dimension]:
        raise InputError(
            f"The twists are for T = {shape[0]} and d = {shape[1]}, but this run has "
            f"T = {length} and d = {batch.problem.dimension}."
        )
    wanted = len(batch.replicates)
    if rows not in {1, wanted}:
        raise InputError(
            f"The twists come from {rows} replicates and this run has {wanted}. "
            "Pick one set for all, as in twists[0]."
        )
    return twists if rows == wanted else stacked([twists] * wanted)


def _reusable(earlier: Result, batch: Batch, data: Array) -> Result | None:
    """The earlier run's training passes, or None if this method has to begin again."""
    method, seed = batch.method, batch.seed
    if not (
        replace(earlier.method, iterations=method.iterations) == method
        and earlier.replicates == batch.replicates
        and (earlier.seed.entropy, earlier.seed.spawn_key) == (seed.entropy, seed.spawn_key)
        and repr(earlier.model) == repr(batch.problem.model)
        and np.array_equal(earlier.observations, data, equal_nan=True)
    ):
        raise InputError(
            "A run continues only with the same model, data, settings, replicates and seed. "
            "To begin from what another run learned, pass start=result.twists."
        )
    continues = method.name == "forward" or (
        method.name.startswith("backward") and method.train_particles is None
    )
    recorded = earlier.passes[0].history is not None
    if (
        not continues
        or not 0 < earlier.method.iterations < method.iterations
        or recorded != batch.record
    ):
        return None
    if method.train_particles is None:
        return earlier
    training = earlier.passes[:-1]
    failed = np.isnan(training[-1].log_z)
    failures = [f for f in earlier.failures if failed[earlier.replicates.index(f.replicate)]]
    return replace(earlier, passes=training, failures=tuple(failures))


def _failures_among(earlier: Result | None, replicates: range) -> list[Failure]:
    return [f for f in (earlier.failures if earlier else ()) if f.replicate in replicates]
