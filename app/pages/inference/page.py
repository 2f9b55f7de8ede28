"""The Inference page."""

from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import param

from twistlab.app import plots
from twistlab.app.components.cards import card, heading
from twistlab.app.components.context import Context, Screen
from twistlab.app.components.controls import select
from twistlab.app.components.desk.desk import Desk
from twistlab.app.components.desk.summary import Summary
from twistlab.app.components.experiments import (
    ExperimentPage,
    FigureCard,
    SaveButton,
    html_pane,
    table_html,
)
from twistlab.app.components.model_controls import outgrows_sliders
from twistlab.app.components.sidebar import Sidebar
from twistlab.app.components.text import Notice, Text
from twistlab.app.experiments.chains import files
from twistlab.app.experiments.chains.presets import COMPARISONS
from twistlab.app.experiments.chains.results import NEEDED, PmmhRun, read_run, stored_run
from twistlab.app.pages.inference.live import CHAINS, LiveChains, growing_run
from twistlab.app.report.markup import button
from twistlab.app.style.palette import METHOD_COLOURS
from twistlab.app.tables.wording import quote_some
from twistlab.app.workspace.settings import Settings
from twistlab.app.workspace.workspace import SELECTION, SIMULATED, SIMULATION
from twistlab.engine import InputError
from twistlab.engine.progress import Pace
from twistlab.engine.wording import count


class InferenceView(Settings):
    run: Any = param.Selector(objects=list(COMPARISONS))
    parameter = param.String("")
    method = param.String("")


class InferencePage(ExperimentPage[PmmhRun]):
    def __init__(self, context: Context) -> None:
        wanted, self._live = InferenceView(), LiveChains(context.models)
        problems = wanted.read(context.query) + self._live.read(context.query)
        self._desk, self._view = Desk(context, self._live), dict[str, str]()
        #: Whether fitted values that arrive set the chains going. A link to a stored run wins.
        self._starts_itself = "run" not in context.query
        stored = {comparison.title: key for key, comparison in COMPARISONS.items()}
        super().__init__(context, "run", stored, wanted.run, problems)
        # Drawing replaces these options with the run's own, and keeps the values if it can.
        self._column = select("Parameter", [wanted.parameter])
        self._method = select("Table and export of", [wanted.method])
        for widget in (self._column, self._method):
            widget.param.watch(self.redraw, "value")
        self._table, self._verdict = html_pane(css_classes=["wide"]), Notice(margin=(6, 0, -4, 0))
        self._summary = html_pane(sizing_mode="stretch_both", css_classes=["summary"])
        self._scores: Any = card("", self._table, self._verdict, term="Mixing")
        self._parameters: Any = card("", self._summary, sizing_mode="stretch_both")
        stuck = "Flat means stuck. The methods share their random steps, so they set out together."
        self._figures = {
            name: FigureCard(name, *words)
            for name, words in {
                "variance": ("Noise along the chain", "", "Variance probe"),
                "traces": ("", stuck, "PMMH"),
                "lags": ("How soon a chain forgets", "A quicker fall to zero is better.", ""),
                "posterior": ("Posterior", "Smoothed over the kept steps.", ""),
            }.items()
        }
        self._scaling = context.latest()
        self._live.param.watch(self._follow_work, list(self._live.param))

    def build(self) -> Screen:
        cards = {name: figure.card for name, figure in self._figures.items()}
        cards = {"scores": self._scores, **cards, "parameters": self._parameters}
        sidebar = [
            heading("Chains"),
            self.source,
            self._column,
            self._method,
            SaveButton(self._context, "Save for ArviZ", self._arviz),
            self.open_button("Open your run"),
            Text(f"Choose its {', '.join(NEEDED)} together.", kind="muted"),
        ]
        live, desk = self._live, self._desk
        data = "preset", *SIMULATION, *desk.controls
        groups = {
            "Run short chains": (*self.run_controls, *data),
            "Their filters and length": CHAINS,
            "Where they start": ("model", "parameters"),
        }
        self._controls = Sidebar(live, groups)
        summary = Summary(live, "twistlab pmmh", self._act, button("Run chains", "run"))
        screen = self.screen("inference", cards, [*sidebar, self._controls])
        self._follow_work()
        return replace(screen, main=desk.above(summary.sheet, screen.main))

    def _act(self, _action: str, _argument: str) -> None:
        self.start()

    def _follow_work(self, *events: Any) -> None:
        live = self._live
        self._write_query()
        if any(event.name == "file" and event.old is not None for event in events):
            self.forget_live()
        if any(event.name in ("own", "preset") for event in events):
            self.redraw()
        if not events or any(event.name in ("own", "preset", *SELECTION) for event in events):
            self._scaling.start(self._scale)
        arrived = not events or any(event.name in ("own", "fit") for event in events)
        if arrived and self._starts_itself and live.has_data and live.is_fitted():
            self.start()

    async def _scale(self) -> None:
        """The sliders take the scale of data that are beyond them, as the Nile's are."""
        live, values = self._live, None
        with suppress(InputError):  # reported when the chains are run
            if live.preset != SIMULATED and outgrows_sliders(live.chosen_model()):
                values = (await self._context.compute(live.recipe().select)).values
        async with self._context.drawing():
            self._controls.model.scale_to(values)

    def _write_query(self) -> None:
        work = self._live.query()
        self._context.set_query(
            self._view | (work if work.keys() - {"model"} or self._desk.is_begun else {})
        )

    def stored(self, key: str) -> PmmhRun:
        return stored_run(key)

    async def read(self, contents: dict[str, bytes]) -> PmmhRun:
        return await self._context.compute(read_run, contents)

    def grow(self) -> AsyncIterator[tuple[PmmhRun, Pace, str]]:
        return growing_run(self._context, self._live.experiment())

    def draw(self, title: str, results: PmmhRun) -> None:
        self._fit_controls(results)
        self._draw_tables(title, results)
        figures, column = self._figures, self._column.value
        figures["variance"].show(results, partial(plots.probes, results))
        drawn = {
            "traces": plots.traces,
            "lags": plots.autocorrelation,
            "posterior": plots.posterior,
        }
        for name, figure in drawn.items():
            figures[name].show((results, column), partial(figure, results, column))
        probes = min(
            filter(None, (len(c.probe_variances) for c in results.chains.values())), default=0
        )
        noise = f"{count(probes, 'probe')} a method. PMMH needs it well under 1."
        figures["variance"].card[0].help = noise if probes else "No probe yet."
        figures["traces"].card[0].title = f"Trace of {results.title(column)}"

    def _fit_controls(self, run: PmmhRun) -> None:
        columns = {run.title(column): column for column in run.columns}
        labels = {label: label for label in run.chains}
        choices = (self._column, columns, run.columns[0]), (self._method, labels, run.best)
        for widget, options, fallback in choices:
            value = widget.value if widget.value in options.values() else fallback
            widget.param.update(options=options, value=value)
        shown = {"parameter": self._column.value, "method": self._method.value}
        key = self.source.value
        self._view = InferenceView(run=key, **shown).query() if key in COMPARISONS else {}
        self._write_query()

    def _draw_tables(self, title: str, run: PmmhRun) -> None:
        label, warming = self._method.value, run.warming
        if self._live.file_in_use and self.source.value in COMPARISONS:
            title = f"Stored example, not your file. {title}"
        self._scores[0].title = f"{title}: {'warm-up' if warming else run.size}"
        self._scores[0].help = (
            f"Made by: {run.command}" if run.command else f"Of {quote_some(run.series)}."
        )
        colours = {name: METHOD_COLOURS[method.name] for name, method in run.methods.items()}
        self._table.object = table_html("Scores", run.scores(), colours)
        sound, verdict = run.verdict()
        if warming:
            verdict = "These steps tune the random walk, and are then dropped."
        kind = "info" if warming else "good" if sound else "warning"
        self._verdict.param.update(text=verdict, kind=kind)
        self._parameters[0].title = f"Parameters, with {label}"
        rows = table_html("Parameters", run.posterior(label), {})
        self._summary.object = f'<div class="scrolls" tabindex="0">{rows}</div>'

    async def _arviz(self) -> tuple[str, str]:
        label = self._method.value
        text = await self._context.compute(files.arviz_text, self.results.chains[label])
        return files.arviz_name(label), text


def build(context: Context) -> Screen:
    return InferencePage(context).build()
