"""How much memory a run may take, and how NumPy is set up to use it well."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from twistlab.engine.errors import InputError
from twistlab.engine.methods.batch import CACHE_FRIENDLY_SIZE
from twistlab.engine.methods.settings import (
    Method,
    is_diagonal,
    training_count,
    training_passes,
)
from twistlab.engine.models.base import Model
from twistlab.engine.regression import coefficient_count

MAX_BYTES = 6 * 2**30
BATCH_BYTES = 2**28


def batch_size(model: Model, length: int, method: Method, replicates: int, record: bool) -> int:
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
    # A fit makes many small calls, which larger batches spread over more replicates.
    by_cache = 2 * CACHE_FRIENDLY_SIZE // ((training or 2 * count) * size)
    return max(1, min(by_cache, BATCH_BYTES // working))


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
