"""Guarded training: forward passes that search when lost, then weighted backward passes.

Training adapts freely, since the particles that enter Ẑ are drawn after it has ended.
"""

from twistlab.engine.arrays import Array
from twistlab.engine.ledger import Entry
from twistlab.engine.methods.backward import backward_pass
from twistlab.engine.methods.batch import Batch
from twistlab.engine.methods.forward import forward_passes
from twistlab.engine.methods.frozen import frozen_pass
from twistlab.engine.methods.settings import training_count
from twistlab.engine.mode_search import SearchingFitter
from twistlab.engine.problem import moments_of
from twistlab.engine.samplers import LatticeSampler, Sampler
from twistlab.engine.smc import Cloud
from twistlab.engine.streams import BACKWARD, FINAL
from twistlab.engine.twists import Twists

FORWARD_PASSES = 2


def guarded_passes(batch: Batch, observations: Array, start: Twists | None) -> list[Entry]:
    method, moments = batch.method, moments_of(observations)
    kind = LatticeSampler if batch.problem.dimension == 1 else Sampler
    fitter = batch.fitter(SearchingFitter)
    forward = min(FORWARD_PASSES, method.iterations)
    clouds: list[Cloud] = []
    entries = forward_passes(
        batch, observations, range(1, forward + 1), start, fitter, kind, clouds
    )
    twists = entries[-1].result.twists if entries else start
    final = batch.sampler(batch.streams(FINAL), method.particles, kind)
    if forward == method.iterations:
        return [*entries, frozen_pass(batch, moments, twists, final, forward)]
    for iteration in range(forward + 1, method.iterations + 1):
        sampler = batch.sampler(batch.streams(BACKWARD, iteration), training_count(method), kind)
        if iteration == method.iterations:
            sampler = final
        entries.append(backward_pass(batch, moments, clouds, twists, fitter, sampler, iteration))
        twists = entries[-1].result.twists
    return entries
