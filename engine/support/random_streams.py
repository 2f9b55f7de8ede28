"""Random streams. Each replicate and pass owns one, so no result depends on batching."""

from collections.abc import Iterable, Sequence

import numpy as np

from twistlab.engine.support.arrays import Array, Seed
from twistlab.engine.support.errors import InputError

# What a stream is for: the first entry of its key.
SIMULATION, FORWARD, BACKWARD, FINAL, PILOT, WINDOW, READING, SMOOTHING = range(8)
LADDER, LARGE_BOOTSTRAP, ENLARGED = range(8, 11)


def seed_sequence(seed: Seed) -> np.random.SeedSequence:
    """The root of a run's streams. A generator is advanced by one draw."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=2).tolist())
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed must be a whole number from 0 up, not {seed!r}.")
    return np.random.SeedSequence(int(seed))


def generator(root: np.random.SeedSequence, *key: int) -> np.random.Generator:
    child = np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, *key))
    return np.random.Generator(np.random.SFC64(child))


class Streams:
    """One generator for each row of a batch."""

    def __init__(self, generators: Sequence[np.random.Generator], shape: tuple[int, ...]) -> None:
        self.generators = generators
        self.shape = shape

    @classmethod
    def of(cls, root: np.random.SeedSequence, replicates: Iterable[int], *key: int) -> "Streams":
        generators = [generator(root, *key, replicate) for replicate in replicates]
        return cls(generators, (len(generators),))

    @classmethod
    def stack(cls, parts: Sequence["Streams"]) -> "Streams":
        generators = [each for part in parts for each in part.generators]
        return cls(generators, (len(parts), *parts[0].shape))

    def normal(self, count: int, dimension: int) -> Array:
        """(..., count, dimension), laid out with the particles adjacent in memory."""
        return normal_from(self.uniform(uniforms_for_normal(count, dimension)), count, dimension)

    def uniform(self, count: int) -> Array:
        """(..., count) on [0, 1)."""
        if count == 1:
            draws = np.array([each.random() for each in self.generators])
        else:
            draws = np.empty((len(self.generators), count))
            for row, each in enumerate(self.generators):
                each.random(out=draws[row])
        return draws.reshape(*self.shape, count)


def uniforms_for_normal(count: int, dimension: int) -> int:
    size = count * dimension
    return size + size % 2


def normal_from(uniforms: Array, count: int, dimension: int) -> Array:
    """Standard normals (..., count, dimension), by Box–Muller on the two halves of each row.

    Sine and cosine come from the tangent of the half angle, which NumPy vectorises. That makes
    this about twice as quick as `Generator.standard_normal`, the largest cost of a filter.
    """
    *rows, width = uniforms.shape
    half = width // 2
    radius = np.log(1.0 - uniforms[..., :half])
    radius *= -2.0
    np.sqrt(radius, out=radius)
    tangent = np.tan(np.pi * uniforms[..., half:])
    scale = np.square(tangent)
    scale += 1.0
    np.divide(radius, scale, out=scale)
    scale += scale
    draws = np.empty(uniforms.shape)
    np.subtract(scale, radius, out=draws[..., :half])
    np.multiply(scale, tangent, out=draws[..., half:])
    return draws[..., : count * dimension].reshape(*rows, dimension, count).mT
