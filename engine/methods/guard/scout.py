"""A start from a bootstrap filter of many particles, which keeps peaks that a few would lose."""

from collections.abc import Sequence

import numpy as np

from twistlab.engine.linalg import gather
from twistlab.engine.methods.batch import Batch
from twistlab.engine.methods.guard.fit import GuardedFitter
from twistlab.engine.methods.guard.ladders import keeping
from twistlab.engine.methods.guard.pilots import Pilot
from twistlab.engine.methods.settings import training_count
from twistlab.engine.smc.feynman_kac import Target, TimeStep, plus
from twistlab.engine.smc.resampling import row_starts
from twistlab.engine.smc.step import Cloud, twisted_steps
from twistlab.engine.smc.weights import weigh
from twistlab.engine.streams import SCOUT, Streams
from twistlab.engine.twisting.mixture import Twist

# It takes this many times the training particles, if all its clouds together stay within the limit.
MOST_TIMES, MOST_NUMBERS = 16, 2**22


def scouts(batch: Batch, length: int) -> int:
    count = training_count(batch.method)
    room = MOST_NUMBERS // (length * count * batch.feynman_kac.dimension)
    return count * min(max(room, 1), MOST_TIMES)


def scout(batch: Batch, time_steps: Sequence[TimeStep]) -> tuple[list[Twist], Pilot]:
    """Twists fitted backwards on that filter's particles, and the filter itself."""
    feynman_kac, fitter = batch.feynman_kac, batch.fitter(GuardedFitter)
    sampler = batch.sampler(batch.streams(SCOUT), scouts(batch, len(time_steps)))
    clouds: list[Cloud] = []
    steps = twisted_steps(feynman_kac, time_steps, [None] * len(time_steps), sampler)
    pilot = Pilot.watching(keeping(steps, clouds), sampler)
    twists: list[Twist] = []
    for time_step in reversed(time_steps):
        target = Target(feynman_kac, time_step, twists[-1] if twists else None)
        cloud = _thinned(clouds.pop(), target, training_count(batch.method), sampler.streams)
        twists.append(fitter(cloud, target, None).twist)
    return twists[::-1], pilot


def _thinned(cloud: Cloud, target: Target, count: int, streams: Streams) -> Cloud:
    """`count` particles for the same law: half picked by what the lookahead makes of them."""
    logs = plus(cloud.log_weights, cloud.log_lookahead(target))
    weights = weigh(logs, cloud.particles, cloud.log_likelihood)
    chances = 0.5 * (weights.values / weights.sum + 1 / logs.shape[-1])
    levels = (np.arange(count) + streams.uniform(1)) / count
    rows = zip(chances.cumsum(axis=-1), levels, strict=True)
    picked = np.stack([edges[:-1].searchsorted(own) for edges, own in rows])
    picked += row_starts(logs.shape)
    correction = -np.log(chances.take(picked))
    before = cloud.without_likelihood
    return Cloud(
        gather(cloud.particles, picked),
        cloud.log_likelihood.take(picked),
        cloud.log_weights.take(picked) + correction,
        cloud.transition.among(picked),
        None if before is None else before.take(picked) + correction,
    )
