"""Names for the array types the engine passes around, and the header of a stored array."""

from typing import IO, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Float, index and boolean arrays alike: shapes matter more here, and docstrings give them.
Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator


def read_npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and type that an npy file claims. A damaged header fails in many ways."""
    old = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def like(model: Array, stored: Array) -> Array:
    """The stored numbers in the memory layout of `model`, whose shape they must have."""
    if stored.shape != model.shape:
        raise ValueError(f"Expected shape {model.shape}, not {stored.shape}.")
    values = np.empty_like(model)
    values[...] = stored
    return values
