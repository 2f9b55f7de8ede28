"""A posterior, run by the server's workers while the page watches."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from dataclasses import replace

from twistlab.app.components.context import Context
from twistlab.app.experiments.posterior.files import diagnosed
from twistlab.app.experiments.posterior.live import space_of, states_at
from twistlab.app.experiments.posterior.stored import Inferred
from twistlab.app.pages.inference.live import LiveChains
from twistlab.app.work.latest import together
from twistlab.app.workspace.recipe import Recipe
from twistlab.engine import InputError, Model, States
from twistlab.engine.posterior.pooling import pooled
from twistlab.engine.posterior.schedule import PosteriorRun
from twistlab.engine.progress import Pace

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
