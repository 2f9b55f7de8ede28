"""Fetches runs and exact answers from the workers, or from memory if anyone has asked before."""

from collections.abc import Callable, Coroutine, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from twistlab.app.components.context import Context
from twistlab.app.components.explorer.previews import total_cost
from twistlab.app.plots.summaries import Exact, RunSummary, first_run, more_runs, solve
from twistlab.app.work.latest import together
from twistlab.app.work.memo import Memo
from twistlab.app.work.pool import Priority
from twistlab.app.workspace.recipe import Setup
from twistlab.engine import Method, Note, Result
from twistlab.engine.methods import cost
from twistlab.engine.running import model_notes

T = TypeVar("T")

#: The `cost` of one chunk of replicates at the default L.
_CHUNK_SECONDS = 0.5
_LARGEST_CHUNK = 8
#: The `cost` under which a picture's runs keep no other visitor waiting for long.
_BRIEF = 1.0

# A result is a function of its key alone, so visitors can share it: a class opens one link.
_MEMO = Memo(96 * 2**20)


class Runs:
    """The results for one setup and one seed."""

    def __init__(self, context: Context, setup: Setup, seed: int) -> None:
        self._context, self._setup, self._seed = context, setup, seed
        self._memo = context.memo or _MEMO

    async def summaries(self, methods: Sequence[Method]) -> dict[str, RunSummary]:
        # Three runs that share two cores end sooner than if one of them waits for its turn.
        is_brief = total_cost(self._setup.model, self._setup.length, methods) < _BRIEF
        return await _for_each(methods, partial(self._summary, is_brief=is_brief))

    async def previews(
        self, methods: Sequence[Method], priority: Priority
    ) -> dict[str, RunSummary]:
        """Not remembered: a drag's many would push out the runs that took long."""

        async def preview(method: Method) -> RunSummary:
            arguments = self._setup, method, self._seed, None
            return await self._context.compute(first_run, *arguments, priority=priority)

        return await _for_each(methods, preview)

    def unknown(self, methods: Sequence[Method]) -> list[Method]:
        return [method for method in methods if self._memo.get(self._key(method, None)) is None]

    async def replicates(self, method: Method, numbers: range) -> Result:
        arguments = self._setup, method, self._seed, numbers, self._shorter(method, numbers)
        key = self._key(method, numbers)
        return await self._fetch(key, Priority.BACKGROUND, more_runs, *arguments)

    async def exact(self) -> Exact | str:
        setup = self._setup
        return await self._fetch(setup.key, Priority.DETAIL, solve, setup.model, setup.observations)

    async def model_notes(self) -> list[Note]:
        model, key = self._setup.model, (self._setup.key, "notes")
        return await self._fetch(key, Priority.DETAIL, model_notes, model, self._setup.observations)

    def exact_if_known(self) -> Exact | str | None:
        known: Exact | str | None = self._memo.get(self._setup.key)
        return known

    def chunks(self, method: Method, replicates: int, extra_work: float) -> list[range]:
        """Short pieces of work, whose ends do not move with L, so that they can be continued."""
        usual = self._setup.model, self._setup.length, Method(particles=method.particles)
        each = extra_work * cost(*usual, _LARGEST_CHUNK) / _LARGEST_CHUNK
        size = max(1, min(_LARGEST_CHUNK, int(_CHUNK_SECONDS / each)))
        return [range(first, min(first + size, replicates)) for first in range(0, replicates, size)]

    async def _summary(self, method: Method, is_brief: bool) -> RunSummary:
        shorter = self._shorter(method, None)
        arguments = self._setup, method, self._seed, shorter and shorter.result
        key = self._key(method, None)
        return await self._fetch(key, Priority.PICTURE, first_run, *arguments, is_brief=is_brief)

    def _shorter(self, method: Method, numbers: range | None) -> Any:
        """The longest run in memory that this one can continue."""
        fewer = (replace(method, iterations=count) for count in range(method.iterations - 1, 0, -1))
        return next(
            filter(None, (self._memo.get(self._key(each, numbers)) for each in fewer)), None
        )

    def _key(self, method: Method, numbers: range | None) -> Hashable:
        return self._setup.key, self._seed, method, numbers

    async def _fetch(
        self,
        key: Hashable,
        priority: Priority,
        function: Callable[..., T],
        *arguments: Any,
        is_brief: bool = False,
    ) -> T:
        value: T | None = self._memo.get(key)
        if value is None:
            value = await self._context.compute(
                function, *arguments, priority=priority, is_brief=is_brief
            )
            self._memo.put(key, value)
        return value


async def _for_each(
    methods: Sequence[Method], job: Callable[[Method], Coroutine[Any, Any, T]]
) -> dict[str, T]:
    order = methods[::-1]  # roughly the slowest first, so that the workers finish together
    found = dict(zip(order, await together(map(job, order)), strict=True))
    return {method.name: found[method] for method in methods}
