"""Controlled SMC: fits from the last time step to the first, each followed by a filter.

1. Run a bootstrap filter and keep its particles.
2. For t from T down to 1, fit log φ_t to log(G_t η_t) by unweighted least squares on the
   particles of step t, where η_t comes from the φ_{t+1} just fitted.
3. Run a filter over the new twists, and keep its particles.
4. Repeat 2 and 3, L times in all. The last filter gives Ẑ.
"""

from collections.abc import Sequence

from twistlab.engine.methods.algorithm import PAPER, Algorithm
from twistlab.engine.methods.batch import Batch
from twistlab.engine.methods.collector import CollectedPass, Collector, abandoned
from twistlab.engine.methods.frozen import ALL_TIMES, filter_into, frozen_pass, with_final_pass
from twistlab.engine.methods.settings import training_count
from twistlab.engine.smc.feynman_kac import TimeStep, time_steps_of
from twistlab.engine.smc.fitting import Fitter, backward_fits
from twistlab.engine.smc.step import Cloud
from twistlab.engine.support.arrays import Array
from twistlab.engine.support.random_streams import BACKWARD
from twistlab.engine.twisting.mixture import Twist
from twistlab.engine.twisting.twists import Twists, by_step


def fit_backward(
    collector: Collector,
    batch: Batch,
    time_steps: Sequence[TimeStep],
    clouds: list[Cloud],
    previous: Sequence[Twist | None],
    fitter: Fitter,
) -> list[Twist]:
    """Fit twists from the last step to the first, using up the `clouds` of an earlier pass."""
    twists: list[Twist] = []
    for fit in backward_fits(batch.feynman_kac, time_steps, clouds, previous, fitter):
        twists.append(fit.twist)
        collector.add_fit(len(time_steps) - len(twists), fit)
    return twists[::-1]


def backward_passes(
    batch: Batch, observations: Array, start: Twists | None, done: int, fitter: Fitter
) -> list[CollectedPass]:
    """A filter over the twists `start`, then a fit and a filter for each iteration after `done`."""
    if not batch.method.iterations:
        return with_final_pass(batch, observations, start, [])
    method, time_steps = batch.method, time_steps_of(observations)
    samplers = {
        iteration: batch.sampler(
            batch.streams(BACKWARD, iteration),
            method.particles if iteration == method.iterations else training_count(method),
        )
        for iteration in range(done, method.iterations + 1)
    }
    clouds: list[Cloud] = []
    collected = [frozen_pass(batch, time_steps, start, samplers.pop(done), done, clouds)]
    twists: Sequence[Twist | None] = by_step(start) if start else [None] * len(time_steps)
    for iteration, sampler in samplers.items():
        last = collected[-1]
        if last.result.fits and last.faults.any(axis=1).all() and not method.train_particles:
            collected.append(abandoned(last, iteration))
            continue
        collector = batch.collector([len(time_steps)])
        twists = fit_backward(collector, batch, time_steps, clouds, twists, fitter)
        kept = None if iteration == method.iterations else clouds
        filter_into(collector, batch, time_steps, twists, sampler, kept)
        collected.append(collector.collect(ALL_TIMES, iteration, "backward", sampler.count))
    return collected


def _passes(
    batch: Batch, observations: Array, start: Twists | None, done: int
) -> list[CollectedPass]:
    return backward_passes(batch, observations, start, done, batch.fitter())


ALGORITHM = Algorithm(
    name="backward",
    summary="Fits twists from the last observation back to the first, without weights.",
    source=f"Heng, Bishop, Deligiannidis and Doucet (2020), as in Algorithm 4 of {PAPER}.",
    passes=_passes,
    overhead=150,
    weighted=False,
    takes_twists=True,
    # With training particles, the last filter is not the one that a longer run would train on.
    continues=lambda method: method.train_particles is None,
    nested=True,
    keeps_clouds=True,
    position=3,
)
