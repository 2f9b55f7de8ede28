"""Everything a schedule needs to run a few replicates side by side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twistlab.engine.fitting import Fitter
from twistlab.engine.ledger import Ledger
from twistlab.engine.methods.settings import Method, is_diagonal
from twistlab.engine.problem import Problem
from twistlab.engine.samplers import Sampler
from twistlab.engine.streams import Streams

# Numbers per array at which NumPy's call overhead is spread thin and the work still fits in cache.
CACHE_FRIENDLY_SIZE = 16_384


@dataclass(frozen=True)
class Batch:
    problem: Problem
    method: Method
    seed: np.random.SeedSequence
    replicates: range
    record: bool = False

    def streams(self, *key: int) -> Streams:
        return Streams.of(self.seed, self.replicates, *key)

    def sampler(self, streams: Streams, count: int, kind: type[Sampler] = Sampler) -> Sampler:
        return kind(streams, count, self.method.resampling, self.method.ess_threshold)

    def fitter(self, kind: type[Fitter] = Fitter) -> Fitter:
        diagonal = is_diagonal(self.method, self.problem.model)
        return kind(diagonal, self.method.name != "backward", self.method.tempering)

    def ledger(self, shape: Sequence[int]) -> Ledger:
        return Ledger(tuple(shape), len(self.replicates), self.problem.dimension, self.record)
