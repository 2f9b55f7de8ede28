"""The explorer: controls, cards, and the job that keeps the cards true to the controls.

A lesson embeds it, picks some `controls` (keys of `ExplorerSettings`, a model's parameters,
"parameters" for all of those, and "python") and some `board.PLOTS`, and later `set`s other keys.
"""

import asyncio
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import urlencode

from twistlab.app.components.context import Context
from twistlab.app.components.explorer.board import ExplorerBoard
from twistlab.app.components.explorer.limits import check_work
from twistlab.app.components.explorer.previews import preview_methods, total_cost
from twistlab.app.components.explorer.runs import Runs
from twistlab.app.components.explorer.settings import CURSOR, GROUPS, ExplorerSettings
from twistlab.app.components.model_controls import outgrows_sliders
from twistlab.app.components.sidebar import Sidebar
from twistlab.app.plots.comparison import Comparison
from twistlab.app.work.latest import together
from twistlab.app.work.pool import Priority
from twistlab.app.workspace.recipe import Setup
from twistlab.app.workspace.workspace import SIMULATED
from twistlab.engine import InputError, Method, Result
from twistlab.engine.methods import extra_work
from twistlab.engine.models import is_built_in

_CURSOR_KEYS = {"t", "iteration", "twist"}
_VIEW_KEYS = {*CURSOR, "lineages"}
_ONLY_BOOTSTRAP = "This transition can only be simulated, so the methods that twist are left out."
#: A picture that will `cost` more than this has a preview drawn first.
_SLOW = 2.0
#: Seconds after a preview without a new value, from which the full run is begun.
_PAUSE = 0.15


class Explorer:
    """`on_query` is given the URL keys of each view as it is drawn in full."""

    def __init__(
        self,
        context: Context,
        settings: ExplorerSettings,
        query: Mapping[str, str] | None = None,
        on_query: Callable[[dict[str, str]], None] = lambda _: None,
    ) -> None:
        self._context, self.settings, self._on_query = context, settings, on_query
        self._problems = [] if query is None else settings.read(query)
        groups = GROUPS | {"Details": (*GROUPS["Details"], "python")}
        self._controls = Sidebar(settings, groups, live=True)
        self._board = ExplorerBoard(settings)
        self.sidebar, self.main = self._controls.column, self._board.column
        #: What is on the page, while it matches the settings.
        self._comparison: Comparison | None = None
        #: The settings that a drag has moved, and whether any has since the last preview began.
        self._dragged, self._moved = set[str](), asyncio.Event()
        self._states_moved = False
        self._scaled_to: object = None
        self._computing = context.latest(self._fail)
        self._previewing = context.latest(lambda _: None)  # the full run will say what is wrong
        self._viewing = context.latest(self._fail)
        self.settings.param.watch(self._on_change, list(self.settings.param))
        context.on_rest(self._on_rest)
        self._restart()

    def set(self, query: Mapping[str, str]) -> list[str]:
        """Go to the view that these URL keys describe. Shows, and returns, what was wrong."""
        self._problems = self.settings.read(query)
        self._restart()
        return list(self._problems)

    def show_only(
        self, controls: Collection[str] | None = None, plots: Collection[str] | None = None
    ) -> None:
        """None shows everything."""
        self._controls.show_only(controls)
        self._board.show_only(plots)
        self._restart()

    def place_after(self, control: str, *widgets: Any) -> None:
        """Put a page's own widgets in the sidebar."""
        place = self.sidebar.index(self._controls.widgets[control]) + 1
        parts = self.sidebar.objects
        self.sidebar[:] = [*parts[:place], *widgets, *parts[place:]]

    def _on_change(self, *events: Any) -> None:
        changed = {event.name for event in events}
        if not changed - _VIEW_KEYS:
            self._states_moved |= bool(changed - _CURSOR_KEYS)
            self._viewing.start(self._move_view)
            return
        if "own" not in changed:  # a link's file arrives after the link has been read
            self._problems = []
        if not self._context.is_dragging or changed == {"replicates"}:
            self._restart()
            return
        if not self._dragged:
            self._board.scoreboard.report("Running…", 0)
        self._comparison = None
        self._dragged |= changed
        self._computing.cancel()
        self._context.on_loop(self._note_move)

    def _note_move(self) -> None:
        self._moved.set()
        # A preview that has begun is finished: one that each new value overtook would never show.
        if not self._previewing.running:
            self._previewing.start(self._follow_drag)

    def _on_rest(self) -> None:
        if self._dragged:
            self._restart()

    def _restart(self) -> None:
        self._comparison, self._dragged = None, set()
        self._previewing.cancel()
        self._board.scoreboard.report("Running…", 0)
        self._computing.start(self._compute)

    async def _follow_drag(self) -> None:
        while self._moved.is_set():
            self._moved.clear()
            methods, recipe = self.settings.chosen_methods(), self.settings.recipe()
            size = recipe.size()
            check_work(*size, methods, 1)
            cheaper = preview_methods(*size, methods, self._dragged)
            if cheaper is None:
                return
            setup = await self._context.compute(recipe.setup, priority=Priority.PREVIEW)
            check_work(setup.model, setup.length, cheaper, 1)
            await self._preview(setup, cheaper, Priority.PREVIEW)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._moved.wait(), _PAUSE)
        self._restart()  # the thumb has stopped, and will probably be let go here

    async def _preview(self, setup: Setup, methods: list[Method], priority: Priority) -> None:
        summaries = await Runs(self._context, setup, self.settings.seed).previews(methods, priority)
        async with self._context.drawing():
            self._board.say("")
            self._board.draw(Comparison(setup, summaries, link=self._link(), is_preview=True))
            self._board.scoreboard.report("Preview", 0)

    async def _compute(self) -> None:
        context, settings, board = self._context, self.settings, self._board
        if not settings.has_data:
            async with context.drawing():
                board.say("\n".join(self._problems), stale=True)
                board.scoreboard.report("No data yet", 0)
                self._controls.python.text = ""
                self._write_query()
            return
        methods, recipe = settings.chosen_methods(), settings.recipe()
        left_out = [_ONLY_BOOTSTRAP] * (len(methods) < len(settings.methods))
        check_work(*recipe.size(), methods, settings.replicates)
        setup = await context.compute(recipe.setup, priority=Priority.PICTURE)
        # Again, since a user's `for_data` may have enlarged the model.
        check_work(setup.model, setup.length, methods, settings.replicates)
        runs, remarks = Runs(context, setup, settings.seed), [*self._problems, *left_out]
        await self._preview_if_slow(setup, methods, runs)
        summaries = await runs.summaries(methods)
        comparison = Comparison(setup, summaries, runs.exact_if_known(), link=self._link())
        async with context.drawing():
            settings.t = min(settings.t, setup.length)
            board.say("\n".join([*remarks, *setup.model._self_check.notes]))
            board.draw(comparison)
            board.scoreboard.report("Running…", 0)
            self._comparison = comparison
            self._rescale(setup)
            self._controls.python.text = settings.python()
            self._write_query()

        await context.painted()  # on a small machine the rest would slow the browser's painting
        count = settings.replicates if board.shows_replicates else 1
        await together(
            [
                self._add_exact(runs, comparison, remarks),
                self._add(runs, comparison, methods, count),
            ]
        )
        async with context.drawing():
            board.finish(comparison)
            board.scoreboard.report(f"{count} replicate{'s' * (count > 1)}", 1)

    async def _preview_if_slow(self, setup: Setup, methods: list[Method], runs: Runs) -> None:
        size = setup.model, setup.length
        is_slow = total_cost(*size, runs.unknown(methods)) > _SLOW
        if is_slow and self._context.pool.is_calm and (cheaper := preview_methods(*size, methods)):
            await self._preview(setup, cheaper, Priority.PICTURE)  # since the picture waits on it

    async def _add_exact(self, runs: Runs, comparison: Comparison, remarks: list[str]) -> None:
        if comparison.answer is None:
            comparison.answer = await runs.exact()
            async with self._context.drawing():
                self._board.draw_exact(comparison)
        if not is_built_in(comparison.setup.model):
            notes = [*remarks, *await runs.model_notes(), comparison.dispute]
            async with self._context.drawing():
                self._board.say("\n".join(filter(None, notes)))

    async def _add(
        self, runs: Runs, comparison: Comparison, methods: list[Method], count: int
    ) -> None:
        """Stream in the replicates, a chunk of every method at a time."""
        extra = max(extra_work(each.passes, each.method) for each in comparison.results.values())
        for numbers in runs.chunks(methods[0], count, extra) if count > 1 else ():
            parts = await together(runs.replicates(method, numbers) for method in methods)
            for method, part in zip(methods, parts, strict=True):
                so_far = comparison.replicated.get(method.name)
                comparison.replicated[method.name] = Result.join([so_far, part]) if so_far else part
            async with self._context.drawing():
                self._board.draw_replicates(comparison)
                self._board.scoreboard.report(f"{numbers.stop} of {count}", numbers.stop / count)

    async def _move_view(self) -> None:
        if self._comparison is None:  # the coming picture will be drawn with the new view
            return
        async with self._context.drawing():
            if self._comparison is not None:
                draw = self._board.draw_states if self._states_moved else self._board.draw_cursor
                draw(self._comparison)
                self._states_moved = False
                self._write_query()

    def _fail(self, message: str) -> None:
        self._board.say("\n".join([*self._problems, message]), stale=self._comparison is None)
        self._board.scoreboard.report("Stopped", 1)
        self._controls.python.text = ""
        with suppress(InputError):  # too much work for the page is none too much for a script
            self._controls.python.text = self.settings.python()
        self._write_query()

    def _rescale(self, setup: Setup) -> None:
        """Once for each dataset, if its values are beyond the sliders, as the Nile's are."""
        settings = self.settings
        data = settings.preset, settings.model, settings.own, settings.selection()
        if self._scaled_to != data:
            self._scaled_to = data
            beyond = settings.preset != SIMULATED and outgrows_sliders(setup.model)
            self._controls.model.scale_to(setup.observations if beyond else None)

    def _write_query(self) -> None:
        self._on_query(self.settings.query())

    def _link(self) -> str:
        keys = {key: text for key, text in self.settings.query().items() if key not in _VIEW_KEYS}
        return urlencode(keys, safe=",")
