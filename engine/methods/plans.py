"""Which passes each method runs."""

from twistlab.engine.arrays import Array
from twistlab.engine.ledger import Entry
from twistlab.engine.methods.backward import backward_pass
from twistlab.engine.methods.batch import Batch
from twistlab.engine.methods.forward import forward_passes
from twistlab.engine.methods.frozen import frozen_pass
from twistlab.engine.methods.guarded import guarded_passes
from twistlab.engine.methods.online import fast_online_pass, online_passes
from twistlab.engine.methods.settings import training_count, training_passes
from twistlab.engine.problem import moments_of
from twistlab.engine.smc import Cloud
from twistlab.engine.streams import BACKWARD, FINAL
from twistlab.engine.twists import Twists


def run_batch(batch: Batch, observations: Array, start: Twists | None, done: int) -> list[Entry]:
    """The passes after the `done` iterations that gave the twists `start`."""
    method, moments = batch.method, moments_of(observations)
    depth = training_passes(method)
    if method.name == "guarded":
        return guarded_passes(batch, observations, start)
    if depth and method.name.startswith("backward"):
        return _backward_passes(batch, observations, start, done)

    entries: list[Entry] = []
    if depth and method.name == "online":
        entries = online_passes(batch, moments)
    elif depth and method.name == "fast-online":
        entries = [fast_online_pass(batch, moments)]
    elif depth:
        iterations = range(done + 1, depth + 1)
        entries = forward_passes(batch, observations, iterations, start, batch.fitter())
    if not depth or method.train_particles is not None:
        twists = entries[-1].result.twists if entries else start
        sampler = batch.sampler(batch.streams(FINAL), method.particles)
        entries.append(frozen_pass(batch, moments, twists, sampler, depth))
    return entries


def _backward_passes(
    batch: Batch, observations: Array, twists: Twists | None, done: int
) -> list[Entry]:
    method, moments = batch.method, moments_of(observations)
    samplers = {
        iteration: batch.sampler(
            batch.streams(BACKWARD, iteration),
            method.particles if iteration == method.iterations else training_count(method),
        )
        for iteration in range(done, method.iterations + 1)
    }
    clouds: list[Cloud] = []
    entries = [frozen_pass(batch, moments, twists, samplers.pop(done), done, clouds)]
    for iteration, sampler in samplers.items():
        entries.append(
            backward_pass(batch, moments, clouds, twists, batch.fitter(), sampler, iteration)
        )
        twists = entries[-1].result.twists
    return entries
