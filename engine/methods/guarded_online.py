"""Online training with the fits of `guarded`, for a stream.

1. Keep the L filters of `online`, each a step behind the last.
2. Where the training particles have missed the target, a Newton search for its peak replaces the
   regression. Where one quadratic is the wrong shape, the twist is a sum of several and a constant.
3. Only the deepest filter gives Ẑ. It goes on if one of the others dies.

A scalar state draws heavy-tailed, randomised quasi-Monte Carlo noise. A stream cannot go back, so
unlike `guarded` it never trains again from another start: it can only warn.
"""

from dataclasses import replace

import numpy as np

from twistlab.engine.methods import online
from twistlab.engine.methods.algorithm import Algorithm
from twistlab.engine.methods.batch import Batch
from twistlab.engine.methods.collector import CollectedPass
from twistlab.engine.methods.guard.fit import GuardedFitter
from twistlab.engine.methods.guard.pilots import Pilot, lower_bound
from twistlab.engine.methods.guarded import with_guarded_sampler
from twistlab.engine.methods.passes import Checks
from twistlab.engine.methods.schedule import Report
from twistlab.engine.support.arrays import Array
from twistlab.engine.twisting.twists import Twists


class GuardedOnline(online.Online):
    fitter_kind = GuardedFitter
    expendable = True

    def __init__(self, batch: Batch, report: Report) -> None:
        super().__init__(with_guarded_sampler(batch), report)


def _passes(
    batch: Batch, observations: Array, start: Twists | None, done: int
) -> list[CollectedPass]:
    if np.isnan(observations).all():
        return online.online_passes(batch, observations, online.Online)
    batch = with_guarded_sampler(batch)
    *earlier, last = online.online_passes(batch, observations, GuardedOnline)
    pilots = [Pilot.of(each.result, batch.sampler_kind) for each in (*earlier, last)]
    never = np.zeros(len(batch.replicates), dtype=bool)
    checks = Checks(never, never, never, 1 + never, lower_bound(pilots), pilots[-1].sd)
    return [*earlier, last._replace(result=replace(last.result, checks=checks))]


ALGORITHM: Algorithm = replace(
    online.ALGORITHM,
    name="guarded-online",
    summary="Online training for a long stream: it searches when lost, and mixes quadratics.",
    source="twistlab's own, built on the paper's online training. Not in the paper.",
    passes=_passes,
    overhead=260,
    stream=GuardedOnline,
    checks_itself=True,
    steadiness=1,
    revision=2,
    position=8,
)
