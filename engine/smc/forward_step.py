"""One step of forward training: a draw to fit the twist on, then a draw from the fitted twist."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from twistlab.engine.smc.feynman_kac import FeynmanKac, Target, TimeStep, plus
from twistlab.engine.smc.fitting import Fit, Fitter
from twistlab.engine.smc.samplers import Sampler
from twistlab.engine.smc.step import Parents, Step, draw, select
from twistlab.engine.twisting.mixture import BatchTwist


def forward_cell(
    target: Target, parents: Parents, old: BatchTwist | None, sampler: Sampler, fitter: Fitter
) -> tuple[Fit, Step]:
    """Train on a draw from the `old` twist, then draw the kept particles from the new one."""
    feynman_kac, time_step, _ = target
    transition = feynman_kac.transition(time_step, parents.particles)
    fit = fitter(
        draw(feynman_kac, time_step, transition, old, sampler, parents.log_weights), target, old
    )

    # The parents were selected for the old η_{t−1}, and the new proposal divides by the new one.
    correction = fit.twist.log_normaliser(transition)
    if parents.log_lookahead is not None:
        correction -= parents.log_lookahead
    carried = plus(correction, parents.log_weights)
    kept = draw(feynman_kac, time_step, transition, fit.twist, sampler, carried)
    return fit, select(kept, target, sampler, remember_lookahead=True)


def forward_steps(
    feynman_kac: FeynmanKac,
    time_steps: Sequence[TimeStep],
    start: Sequence[BatchTwist] | None,
    sampler: Sampler,
    fitter: Fitter,
) -> Iterator[tuple[Fit, Step]]:
    """A single forward pass, from the twists `start` or from none."""
    parents = Parents.before_start(feynman_kac, sampler.streams.shape, sampler.count)
    twists: list[BatchTwist | None] = [*start, None] if start else [None] * (len(time_steps) + 1)
    ahead = sampler.ahead_of(time_steps, feynman_kac, draws=2)
    for time_step, (old, following) in zip(ahead, pairwise(twists), strict=True):
        target = Target(feynman_kac, time_step, following)
        fit, step = forward_cell(target, parents, old, sampler, fitter)
        parents = step.parents
        yield fit, step
