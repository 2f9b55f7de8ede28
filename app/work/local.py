"""Worker processes for the command line."""

import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import TypeVar

from loky import ProcessPoolExecutor

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# An idle worker leaves after this long, so none outlives a parent that was killed outright.
IDLE_SECONDS = 10


@contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """Processes with one BLAS thread each, ended at once on leaving. Ctrl-C is the parent's."""
    executor = ProcessPoolExecutor(
        workers,
        timeout=IDLE_SECONDS,
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
        env=ONE_THREAD,
    )
    try:
        yield executor
    finally:
        executor.shutdown(kill_workers=True)


def map_in_order(
    function: Callable[[Item], Outcome], items: Sequence[Item], workers: int
) -> list[Outcome]:
    """In this process if one worker is enough."""
    workers = min(workers, len(items))
    if workers <= 1:
        return [function(item) for item in items]
    with process_pool(workers) as executor:
        return list(executor.map(function, items))
