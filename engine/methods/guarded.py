"""Guarded training: a forward pass that searches when lost, then weighted backward passes.

Training adapts freely, since the particles that enter Ẑ are drawn after it has ended.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from twistlab.engine.arrays import Array
from twistlab.engine.ledger import Entry
from twistlab.engine.methods.backward import backward_pass, fit_backward
from twistlab.engine.methods.batch import Batch
from twistlab.engine.methods.forward import forward_passes
from twistlab.engine.methods.frozen import ALL_TIMES, filter_into, frozen_pass, load_twists
from twistlab.engine.methods.settings import training_count
from twistlab.engine.mode_search import SearchingFitter
from twistlab.engine.problem import Moment, moments_of
from twistlab.engine.quadratic import Quadratic
from twistlab.engine.samplers import LatticeSampler, Sampler
from twistlab.engine.smc import Cloud, twisted_steps
from twistlab.engine.streams import BACKWARD, FINAL, PILOT
from twistlab.engine.twists import Twists

# Twists are suspect when this share of all fits, and at least this many, had the wrong shape.
SUSPECT_SHARE = 0.02
SUSPECT_FITS = 2
# Suspect twists stay only if their pilot's log Ẑ beats the untwisted pilot's by this much.
# Both Ẑ are unbiased, so a poor filter nearly always errs downwards.
CLEAR_LEAD = 3.0


def guarded_passes(batch: Batch, observations: Array, twists: Twists | None) -> list[Entry]:
    method, moments = batch.method, moments_of(observations)
    depth, fitter = method.iterations, batch.fitter(SearchingFitter)
    # With nothing observed log Z is exactly 0, which the lattice's reweighting would only blur.
    on_lattice = batch.problem.dimension == 1 and not np.isnan(observations).all()
    kind = LatticeSampler if on_lattice else Sampler
    final = batch.sampler(batch.streams(FINAL), method.particles, kind)
    if not depth:
        return [frozen_pass(batch, moments, twists, final, depth)]

    clouds: list[Cloud] = []
    entries = forward_passes(batch, observations, range(1, 2), twists, fitter, kind, clouds)
    twists = entries[-1].result.twists
    for iteration in range(2, depth):
        sampler = batch.sampler(batch.streams(BACKWARD, iteration), training_count(method), kind)
        entries.append(backward_pass(batch, moments, clouds, twists, fitter, sampler, iteration))
        twists = entries[-1].result.twists

    ledger = batch.ledger([len(moments)])
    if depth > 1:
        learned = fit_backward(ledger, batch, moments, clouds, twists, fitter)
    else:
        assert twists is not None
        learned = load_twists(ledger, twists)
    misfits = [entry.result.fits.misfit for entry in entries if entry.result.fits]
    fell_back = _worse_than_none(batch, moments, learned, misfits, kind)
    if fell_back.any():
        ledger.twists[:, fell_back] = Quadratic.flat((), batch.problem.dimension)
        learned = [ledger.twists[index] for index in range(len(moments))]
    filter_into(ledger, batch, moments, learned, final)
    last, faults = ledger.entry(
        ALL_TIMES, depth, "backward" if depth > 1 else "frozen", final.count
    )
    return [*entries, Entry(replace(last, fell_back=fell_back), faults)]


def _worse_than_none(
    batch: Batch,
    moments: Sequence[Moment],
    twists: Sequence[Quadratic],
    misfits: list[Array],
    kind: type[Sampler],
) -> Array:
    """The replicates whose twists have the wrong shape and do not clearly help all the same."""
    wrong = np.concatenate(misfits, axis=1)
    suspect: Array = wrong.sum(axis=1) >= max(SUSPECT_FITS, SUSPECT_SHARE * wrong.shape[1])
    if not suspect.any():
        return suspect
    sampler = batch.sampler(batch.streams(PILOT), batch.method.particles, kind)

    def pilot(over: Sequence[Quadratic | None]) -> Array:
        steps = twisted_steps(batch.problem, moments, over, sampler)
        return np.nan_to_num(sum(step.weights.log_mean for step in steps), nan=-np.inf)

    return suspect & ~(pilot(twists) > pilot([None] * len(moments)) + CLEAR_LEAD)
