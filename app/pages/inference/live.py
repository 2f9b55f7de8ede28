"""The page's settings, and the posterior or chains that the workers sample while it watches."""

import asyncio
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import param

from twistlab.app.components.context import Context
from twistlab.app.experiments.chains.experiment import Experiment, steadiest
from twistlab.app.experiments.chains.presets import COMPARISONS
from twistlab.app.experiments.chains.results import PmmhRun
from twistlab.app.experiments.chains.results import diagnosed as diagnosed_run
from twistlab.app.experiments.posterior.files import diagnosed
from twistlab.app.experiments.posterior.live import space_of, states_at
from twistlab.app.experiments.posterior.stored import Inferred
from twistlab.app.work.latest import together
from twistlab.app.workspace.recipe import Recipe
from twistlab.app.workspace.settings import whole
from twistlab.app.workspace.visitor import SOURCES, WORK, VisitorWorkspace
from twistlab.engine import METHODS, InputError, Method, Model, States
from twistlab.engine.inference.chains import Chains, Trace
from twistlab.engine.inference.sampler import ChainState, PmmhSampler, warmup_for
from twistlab.engine.inference.space import ParameterSpace
from twistlab.engine.methods.cost import cost
from twistlab.engine.posterior.pooling import pooled
from twistlab.engine.posterior.schedule import PosteriorRun
from twistlab.engine.support.progress import Pace
from twistlab.engine.support.wording import duration

#: Seconds that a chain holds a worker for, before others get a turn.
TURN = 0.5
#: The `cost` of one estimate. It keeps a probe, which is several of them, to a few seconds.
MOST_COST = 1.0
#: Stands for the estimator that a posterior will choose.
_TYPICAL = Method("guarded", 2, 128)
_PAPER = {comparison.dataset: comparison for comparison in COMPARISONS.values()}
_SIZES = ("L", "N", "train_particles", "bootstrap_particles")
CHAINS = ("methods", *_SIZES, "steps", "chains")
SAMPLERS = {"The posterior, tuned for you": "posterior", "PMMH, to compare filters": "pmmh"}


class LiveChains(VisitorWorkspace):
    offered = (*WORK, "sampler", "priors", "minutes", *CHAINS, "seed")
    other_keys = (*VisitorWorkspace.other_keys, "run", "parameter", "method")

    preset = param.Selector(default="easy", objects=SOURCES)
    T = whole(100, 1, 3000, (10, 500))
    methods = param.ListSelector(["bootstrap", "guarded"], objects=list(METHODS))
    L = whole(2, 0, 8, (1, 8))
    N = whole(128, 1, 5000, (16, 4096))
    train_particles = whole(None, 1, 4096, (16, 1024))
    bootstrap_particles = whole(
        None, 1, 5000, (16, 5000), label="Bootstrap N", metadata={"unset": "= N"}
    )
    steps = whole(400, 1, 10_000, (100, 5000), label="Steps", doc="Kept, after the warm-up.")
    chains = whole(2, 1, 4, label="Chains", doc="For each method.")

    sampler: Any = param.Selector(objects=SAMPLERS, label="Sample")
    priors = param.String("", doc="As in alpha=uniform(0,1);mean=fixed.")
    minutes = whole(3, 1, 10, label="Minutes", doc="The time limit.")

    def read(self, query: Mapping[str, str]) -> list[str]:
        """A link that sets PMMH's chains means those, unless it says otherwise."""
        implied = {"sampler": "pmmh"} if query.keys() & set(CHAINS) else {}
        return super().read(implied | dict(query))

    def query(self) -> dict[str, str]:
        query = super().query()
        return query | {"sampler": self.sampler} if query.keys() & set(CHAINS) else query

    def applies(self, name: str) -> bool:
        if name in (*CHAINS, "minutes", "priors") and (name in CHAINS) != (self.sampler == "pmmh"):
            return False
        return super().applies(name)

    def prior_texts(self) -> dict[str, str]:
        """By name, for the chosen model's parameters."""
        pairs = (each.partition("=") for each in self.priors.split(";"))
        names = self.models[self.model].parameter_names()
        return {name: text for name, _, text in pairs if name in names and text}

    def _choose(self, name: str, value: Any) -> None:
        """The exchange rates bring the paper's settings, and take them away again."""
        before = self.preset
        super()._choose(name, value)
        if name in ("model", "preset"):
            self.priors = ""
        if before == self.preset or not {before, self.preset} & _PAPER.keys():
            return
        sizes = [self.param[key].default for key in _SIZES]
        if paper := _PAPER.get(self.preset):
            forward, self.demean = paper.tuner, True
            sizes = [forward.iterations, forward.particles, forward.train_particles]
            sizes.append(paper.bootstrap_particles)
        self.param.update(dict(zip(_SIZES, sizes, strict=True)))

    def chosen_methods(self) -> tuple[Method, ...]:
        chosen = (self.chosen_method(name).normalised() for name in METHODS if name in self.methods)
        untrained = self.bootstrap_particles or self.N
        return tuple(m if m.algorithm.trains else replace(m, particles=untrained) for m in chosen)

    def check_size(self, model: Model, length: int) -> None:
        methods, advice = self.chosen_methods(), "Lower L or the particles, or use twistlab pmmh"
        if self.sampler == "posterior":
            methods, advice = (_TYPICAL,), "Use fewer steps or dimensions, or twistlab posterior"
        if (most := max(cost(model, length, each) for each in methods)) > MOST_COST:
            raise InputError(
                f"One estimate would take about {duration(most)}, and this page's limit is "
                f"{duration(MOST_COST)}. {advice}."
            )

    async def experiment(self, context: Context) -> Experiment:
        recipe, methods = self.recipe(), self.chosen_methods()
        self.check_size(*recipe.size())  # before a link's simulation is made
        sizes = self.steps, warmup_for(self.steps, self.chains, None), self.chains, self.seed
        setup = await context.compute(recipe.setup)
        self.check_size(setup.model, setup.length)
        space = await context.compute(ParameterSpace, setup.model, setup.observations)
        return Experiment(space, tuple(setup.columns), methods, steadiest(methods), *sizes)


async def growing_run(
    context: Context, live: LiveChains
) -> AsyncIterator[tuple[PmmhRun, Pace, str]]:
    """The run so far, its progress, and its stage."""
    experiment = await live.experiment(context)
    samplers, count = experiment.samplers, experiment.chains
    pace = Pace(count * (experiment.warmup + len(samplers) * experiment.steps))
    tuner = next(label for label in samplers if samplers[label].method == experiment.tuner)
    starts = [samplers[tuner].start(chain) for chain in range(count)]
    for labels, steps in (([tuner], experiment.warmup), (list(samplers), experiment.steps)):
        warming = not pace.done and experiment.warmup > 0
        lanes = {label: [_Lane(samplers[label], at, steps) for at in starts] for label in labels}
        while busy := [lane for own in lanes.values() for lane in own if lane.left]:
            pace.done += sum(await together(lane.take_turn(context) for lane in busy))
            chains = {
                label: Chains.of(experiment.space.columns, [Trace.join(e.traces) for e in own])
                for label, own in lanes.items()
            }
            methods = {label: samplers[label].method for label in labels}
            run = PmmhRun(chains, methods, experiment.series, experiment.warmup, warming=warming)
            yield await context.compute(diagnosed_run, run), pace, "Warm-up: " * warming
        starts = [lane.state for lane in lanes[tuner]]


class _Lane:
    def __init__(self, sampler: PmmhSampler, state: ChainState, steps: int) -> None:
        self._sampler, self.state, self.left = sampler, state, steps
        self.traces: list[Trace] = []

    async def take_turn(self, context: Context) -> int:
        self.state, trace = await context.compute(
            self._sampler.advance, self.state, self.left, TURN
        )
        self.traces.append(trace)
        self.left -= len(trace.log_z)
        return len(trace.log_z)


#: Seconds between two looks at the draws.
LOOK_INTERVAL = 3.0
#: The states are pooled over up to so many batches of draws, for about so many seconds.
BATCHES, BATCH, STATES_SECONDS = 5, 8, 8.0


async def growing_posterior(
    context: Context, live: LiveChains
) -> AsyncIterator[tuple[Inferred | None, Pace, str]]:
    recipe = live.recipe()
    live.check_size(*recipe.size())  # before a link's simulation is made
    space, notes, series = await context.compute(space_of, recipe, live.prior_texts())
    run, due = PosteriorRun(space, notes, minutes=live.minutes, seed=live.seed), 0.0

    async def so_far() -> Inferred:
        return Inferred(await context.compute(diagnosed, replace(run.posterior(), series=series)))

    while run.is_going:
        look = run.has_draws and time.monotonic() > due
        yield await so_far() if look else None, run.outlook, "" if run.has_draws else "Tuning: "
        due = time.monotonic() + LOOK_INTERVAL if look else due
        with suppress(TimeoutError):
            async with asyncio.timeout(run.outlook.seconds_allowed):
                parts = await together(context.compute(task) for task in run.tasks)
            for task, part in zip(run.tasks, parts, strict=True):
                run.accept(task, part)
    posterior = (await so_far()).posterior
    run.outlook.finish()
    if posterior.warming:
        yield Inferred(posterior), run.outlook, "Out of time: "
        return
    yield Inferred(posterior), run.outlook, "Now the states. Draws: "
    try:
        states = await _states(context, recipe, posterior.models(space.model, BATCHES * BATCH))
    except InputError as error:
        noted = replace(posterior, notes=(*posterior.notes, f"There are no states. {error}"))
        states, posterior = None, await context.compute(diagnosed, noted)
    yield Inferred(posterior, states), run.outlook, "Out of time: " * bool(run.tasks)


async def _states(context: Context, recipe: Recipe, models: Sequence[Model]) -> States | None:
    parts: list[States] = []
    end = time.monotonic() + STATES_SECONDS
    for batch in range(BATCHES):
        numbers = range(batch, len(models), BATCHES)
        parts += await together(context.compute(states_at, recipe, models[n], n) for n in numbers)
        if time.monotonic() > end:
            break
    return await context.compute(pooled, parts)
