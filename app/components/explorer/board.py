"""The Explore page's cards, laid out, and which of them each change redraws."""

from collections.abc import Collection
from typing import Any

import panel as pn
import param

from twistlab.app.components.explorer.axes import TimeAxis
from twistlab.app.components.explorer.clouds import CloudsPlot
from twistlab.app.components.explorer.scoreboard import Scoreboard
from twistlab.app.components.explorer.series_plots import EssPlot, ObservationsPlot
from twistlab.app.components.explorer.settings import ExplorerSettings
from twistlab.app.components.explorer.spread_plots import spread_cards
from twistlab.app.components.explorer.twist_view import TwistView
from twistlab.app.components.widgets.component import Component
from twistlab.app.components.widgets.text import Notice
from twistlab.app.plots.comparison import Comparison
from twistlab.app.report.equations import equations_html
from twistlab.app.style import web_source
from twistlab.engine import InputError, Model, Nonlinear
from twistlab.engine.methods import algorithms

_SHOWS = "Each cloud is a filter's guesses at the hidden state"
_NOISE = "Drag σ<sub>y</sub> down, and watch the trained ones tighten."
_BREAKING = "Drag σ<sub>y</sub> down: forward tightens, and backward breaks."
_COUNT = "Drag N down, and see whose log Ẑ holds."


class GuideLine(Component):
    equations = param.String()
    hint = param.String()

    _files = "guide.js guide.css"

    def draw(self, model: Model, methods: Collection[str]) -> None:
        advice = _COUNT
        if isinstance(model, Nonlinear) and {"forward", "backward"} <= set(methods):
            advice = _BREAKING  # or a newcomer takes its red title for a fault of the page
        elif "sigma_y" in model.param and "bootstrap" in methods and len(methods) > 1:
            advice = _NOISE
        self.param.update(equations=equations_html(model), hint=f"{_SHOWS}. {advice}")


PLOTS = ("scoreboard", "replicates", "clouds", "observations", "ess", "twist", "variance")


class ExplorerBoard:
    def __init__(self, settings: ExplorerSettings) -> None:
        self._settings = settings
        self._time = TimeAxis(settings)
        self.scoreboard = Scoreboard(self._on_pin)
        self._guide = GuideLine(sizing_mode="stretch_width", margin=(0, 0, 8, 0))
        self.twist = TwistView(settings)
        self._clouds = CloudsPlot(self._time)
        self._clouds.arrange([name for name in algorithms() if name in settings.methods])
        self._observations = ObservationsPlot(self._time)
        self._ess = EssPlot(self._time)
        self._spreads = spread_cards()
        parts: dict[str, Any] = {
            "scoreboard": self.scoreboard,
            "clouds": self._clouds,
            "observations": self._observations,
            "ess": self._ess,
        }
        self._cards = {
            name: part.card
            for name, part in (parts | self._spreads | {"twist": self.twist}).items()
        }
        for name, card in self._cards.items():
            card.css_classes = [name]
        self._shown: Collection[str] = PLOTS
        self._notice = Notice()
        self._grid = pn.Column(
            sizing_mode="stretch_both", margin=0, stylesheets=[web_source("board.css", "part.css")]
        )
        # Panel would make this as tall as all the cards stacked.
        self.column = pn.Column(
            self._notice,
            self._guide,
            self._grid,
            sizing_mode="stretch_both",
            margin=0,
            css_classes=["board"],
            stylesheets=[web_source("board.css")],
        )
        self.show_only(None)

    def show_only(self, plots: Collection[str] | None) -> None:
        for name in set(plots or ()) - set(PLOTS):
            raise InputError(f"There is no plot {name!r}. Choose from: {', '.join(PLOTS)}.")
        self._shown = PLOTS if plots is None else plots
        self._guide.visible = plots is None
        self._time.show_cursor("twist" in self._shown)
        self._grid.css_classes = ["whole" if plots is None else "part"]
        self._grid[:] = [self._cards[name] for name in self._shown]

    @property
    def shows_replicates(self) -> bool:
        return any(name in self._shown for name in ("scoreboard", *self._spreads))

    def say(self, message: str, stale: bool = False) -> None:
        """A message above the cards, which fade if they no longer match the controls."""
        self._notice.param.update(text=message, kind="error" if stale else "warning")
        self._grid.styles = {"--stale": "0.3" if stale else "1"}

    def draw(self, comparison: Comparison) -> None:
        """The first runs. The plots of replicates fade until there are some."""
        self._guide.draw(comparison.setup.model, comparison.summaries)
        self.draw_states(comparison)
        self.scoreboard.draw(comparison)
        if "ess" in self._shown:
            self._ess.draw(comparison, self.scoreboard.pinned)
        self._fade_spreads(True)

    def draw_states(self, comparison: Comparison) -> None:
        """What depends on the coordinate."""
        if "observations" in self._shown:
            self._observations.draw(comparison, self._coordinate(comparison))
        if "clouds" in self._shown:
            self._clouds.draw(comparison, self._coordinate(comparison), self._settings.lineages)
            self._clouds.draw_pinned(self.scoreboard.pinned, self._coordinate(comparison))
        self.draw_cursor(comparison)

    def draw_cursor(self, comparison: Comparison) -> None:
        self._time.draw(comparison.setup.length)
        if "twist" in self._shown:
            self.twist.draw(comparison)

    def draw_exact(self, comparison: Comparison) -> None:
        if "clouds" in self._shown:
            self._clouds.draw_exact(comparison, self._coordinate(comparison))
        self.draw_cursor(comparison)
        self.scoreboard.draw(comparison)
        if comparison.replicated:
            self._draw_spreads(comparison)

    def draw_replicates(self, comparison: Comparison) -> None:
        self.scoreboard.draw(comparison)
        self._draw_spreads(comparison)

    def finish(self, comparison: Comparison) -> None:
        if not comparison.replicated:
            self._draw_spreads(comparison)

    def _draw_spreads(self, comparison: Comparison) -> None:
        self._fade_spreads(False)
        for name, part in self._spreads.items():
            if name in self._shown:
                part.figure.draw(comparison, self.scoreboard.pinned)

    def _fade_spreads(self, faded: bool) -> None:
        for part in self._spreads.values():
            part.card.styles = {"--waiting": "0.45" if faded else "1"}

    def _on_pin(self) -> None:
        if (shown := self.scoreboard.shown) is not None:
            with pn.io.hold():
                self.draw(shown)
                if not shown.is_preview:
                    self._draw_spreads(shown)

    def _coordinate(self, comparison: Comparison) -> int:
        return int(min(self._settings.coordinate, comparison.setup.model.dimension)) - 1
