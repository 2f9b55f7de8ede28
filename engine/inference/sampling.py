"""`pmmh`: whole chains in one call."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from twistlab.engine.inference.chains import Chains
from twistlab.engine.inference.first_state import far_from_data
from twistlab.engine.inference.sampler import PmmhSampler, warmup_for
from twistlab.engine.inference.space import ParameterSpace
from twistlab.engine.methods.settings import Method, as_method
from twistlab.engine.models import Model, Prior
from twistlab.engine.running.cross_checks import model_notes
from twistlab.engine.support.arrays import Seed
from twistlab.engine.support.progress import Pace, progress_display
from twistlab.engine.support.random_streams import seed_sequence


def pmmh(
    model: Model,
    observations: ArrayLike,
    method: Method | str = "guarded",
    *,
    steps: int = 2000,
    warmup: int | None = None,
    chains: int = 1,
    infer: Sequence[str] | None = None,
    priors: Mapping[str, Prior] | None = None,
    seed: Seed = 0,
    tune_with: Method | str | None = None,
    step_size: float = 0.1,
    probe_every: int = 100,
    probe_runs: int = 10,
    progress: bool | None = None,
) -> Chains:
    """Sample the posterior of a model's parameters by particle marginal Metropolis–Hastings.

    Args:
        model: holds the starting values, and the values of whatever is not inferred.
        observations: (T,) or (T, k), in which NaN means missing.
        method: the filter whose Ẑ stands for the likelihood.
        steps: kept for each chain.
        warmup: steps before those, which tune the random walk and are dropped. By default half
            as many, and at most 10,000.
        chains: how many. They run one after another.
        infer: the parameters to free. By default, those with a prior.
        priors: by name, in place of the declared ones. A parameter with neither gets a uniform
            prior between its bounds, LogNormal(1, 3) if it is only positive, or else a flat one.
        seed: a number, a `SeedSequence` or a `Generator`.
        tune_with: the method for the warm-up, if not `method`.
        step_size: the walk's sd on the unconstrained scale, before tuning.
        probe_every: steps between measurements of the variance of log Ẑ. 0: never.
        probe_runs: extra runs for each of those.
        progress: True or False to show it or not. By default a long call shows a bar in a
            terminal or notebook.

    Returns:
        The `Chains` after warm-up. A filter that diverges is a counted rejection, not an error.

    Raises:
        InputError: if the model, data or settings are invalid, a name cannot be inferred or has a
            prior without being inferred, a starting value lies outside its prior, or the chains
            would not fit in memory.
    """
    method, space = as_method(method), ParameterSpace(model, observations, infer, priors)
    sampler = PmmhSampler(
        space,
        method,
        as_method(tune_with or method),
        warmup_for(steps, chains, warmup),
        seed_sequence(seed),
        step_size,
        probe_every,
        probe_runs,
    )
    sampler.check_size(steps, chains)
    traces, pace = [], Pace(chains * (sampler.warmup + steps))
    with progress_display("PMMH", pace, progress) as update:

        def on_step() -> None:
            pace.done += 1
            update()

        for chain in range(chains):
            state = sampler.start(chain)
            if sampler.warmup:
                state, _ = sampler.advance(state, sampler.warmup, on_step=on_step)
            traces.append(sampler.advance(state, steps, on_step=on_step)[1])
    notes = far_from_data(space.model, space.observations, space.priors)
    notes += tuple(model_notes(space.model, space.observations))
    return replace(Chains.of(space.columns, traces), notes=notes)
