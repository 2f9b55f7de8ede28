"""The explorer: controls, cards, and the job that keeps the cards true to the controls.

A lesson embeds it, picks some `controls` (keys of `ExplorerSettings`, a model's parameters,
"parameters" for all of those, and "python") and some `board.PLOTS`, and later `set`s other keys.
"""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any

from twistlab.app.components.context import Context
from twistlab.app.components.explorer.board import ExplorerBoard
from twistlab.app.components.explorer.limits import check_work
from twistlab.app.components.explorer.runs import Runs
from twistlab.app.components.explorer.settings import GROUPS, ExplorerSettings
from twistlab.app.components.model_controls import outgrows_sliders
from twistlab.app.components.sidebar import Sidebar
from twistlab.app.plots.comparison import Comparison
from twistlab.app.work.latest import together
from twistlab.app.work.pool import Priority
from twistlab.app.workspace.recipe import Setup
from twistlab.app.workspace.workspace import SIMULATED
from twistlab.engine import InputError, Method, Result
from twistlab.engine.methods.cost import extra_work

_CURSOR_KEYS = {"t", "iteration", "twist"}
_VIEW_KEYS = _CURSOR_KEYS | {"coordinate", "lineages"}
_ONLY_BOOTSTRAP = "This transition can only be simulated, so the methods that twist are left out."


class Explorer:
    """`on_query` is given the URL keys of each view as it is drawn."""

    def __init__(
        self,
        context: Context,
        settings: ExplorerSettings,
        query: Mapping[str, str] | None = None,
        on_query: Callable[[dict[str, str]], None] = lambda _: None,
    ) -> None:
        self._context, self.settings, self._on_query = context, settings, on_query
        self._problems = [] if query is None else settings.read(query)
        self._controls = Sidebar(settings, GROUPS | {"Details": (*GROUPS["Details"], "python")})
        self._board = ExplorerBoard(settings)
        self.sidebar, self.main = self._controls.column, self._board.column
        #: What is on the page, while it matches the settings.
        self._comparison: Comparison | None = None
        self._states_moved = False
        self._scaled_to: object = None
        self._computing = context.latest(self._fail)
        self._viewing = context.latest(self._fail)
        self.settings.param.watch(self._on_change, list(self.settings.param))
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
        if changed - _VIEW_KEYS:
            if "own" not in changed:  # a link's file arrives after the link has been read
                self._problems = []
            self._restart()
        else:
            self._states_moved |= bool(changed - _CURSOR_KEYS)
            self._viewing.start(self._move_view)

    def _restart(self) -> None:
        self._comparison = None
        self._board.scoreboard.report("Running…", 0)
        self._computing.start(self._compute)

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
        runs = Runs(context, setup, settings.seed)
        comparison = Comparison(setup, await runs.summaries(methods), runs.exact_if_known())
        async with context.drawing():
            settings.t = min(settings.t, setup.length)
            board.say("\n".join([*self._problems, *left_out]))
            board.draw(comparison)
            self._comparison = comparison
            self._rescale(setup)
            self._controls.python.text = settings.python()
            self._write_query()

        await context.painted()  # on a small machine the rest would slow the browser's painting
        count = settings.replicates if board.shows_replicates else 1
        await together(
            [self._add_exact(runs, comparison), self._add(runs, comparison, methods, count)]
        )
        async with context.drawing():
            board.scoreboard.report(f"{count} replicate{'s' * (count > 1)}", 1)

    async def _add_exact(self, runs: Runs, comparison: Comparison) -> None:
        if comparison.answer is None:
            comparison.answer = await runs.exact()
            async with self._context.drawing():
                self._board.draw_exact(comparison)

    async def _add(
        self, runs: Runs, comparison: Comparison, methods: list[Method], count: int
    ) -> None:
        """Stream in the replicates, a chunk of every method at a time."""
        extra = max(map(extra_work, comparison.results.values()))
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
