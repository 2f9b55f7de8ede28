"""The Explore page's cards, laid out, and which of them each change redraws."""

from collections.abc import Collection
from typing import Any

import panel as pn

from twistlab.app.explore.axes import TimeAxis
from twistlab.app.explore.clouds import CloudsPlot
from twistlab.app.explore.picture import Picture
from twistlab.app.explore.scoreboard import Scoreboard
from twistlab.app.explore.series_plots import EssPlot, ObservationsPlot
from twistlab.app.explore.settings import Settings
from twistlab.app.explore.spread_plots import ReplicatesPlot, VariancePlot
from twistlab.app.explore.twist_view import TwistView
from twistlab.app.web.component import stylesheet
from twistlab.app.web.text import Notice
from twistlab.engine import InputError

PLOTS = ("scoreboard", "replicates", "clouds", "observations", "ess", "twist", "variance")


class Board:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._time = TimeAxis(settings)
        self.scoreboard = Scoreboard()
        self.twist = TwistView(settings)
        self._clouds = CloudsPlot(self._time)
        self._clouds.arrange(settings.methods)
        self._observations = ObservationsPlot(self._time)
        self._ess = EssPlot(self._time)
        self._spreads: dict[str, Any] = {
            "scoreboard": self.scoreboard,
            "replicates": ReplicatesPlot(),
            "variance": VariancePlot(),
        }
        parts: dict[str, Any] = {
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
            sizing_mode="stretch_both", margin=0, stylesheets=[stylesheet("explore.css")]
        )
        # Panel would make this as tall as all the cards stacked.
        self.column = pn.Column(
            self._notice,
            self._grid,
            sizing_mode="stretch_both",
            margin=0,
            styles={"min-height": "0"},
        )
        self.show_only(None)

    def show_only(self, plots: Collection[str] | None) -> None:
        for name in set(plots or ()) - set(PLOTS):
            raise InputError(f"There is no plot {name!r}. Choose from: {', '.join(PLOTS)}.")
        self._shown = PLOTS if plots is None else plots
        self._grid.css_classes = ["whole" if plots is None else "part"]
        self._grid[:] = [self._cards[name] for name in self._shown]

    @property
    def shows_replicates(self) -> bool:
        return any(name in self._shown for name in self._spreads)

    def say(self, message: str, stale: bool = False) -> None:
        """A message above the cards, which fade if they no longer match the controls."""
        self._notice.param.update(text=message, kind="error" if stale else "warning")
        self._grid.styles = {"opacity": "0.3"} if stale else {}

    def draw(self, picture: Picture) -> None:
        self.draw_states(picture)
        self.draw_replicates(picture)
        if "ess" in self._shown:
            self._ess.draw(picture)

    def draw_states(self, picture: Picture) -> None:
        """What depends on the coordinate."""
        if "observations" in self._shown:
            self._observations.draw(picture, self._coordinate(picture))
        if "clouds" in self._shown:
            self._clouds.draw(picture, self._coordinate(picture), self._settings.lineages)
        self.draw_cursor(picture)

    def draw_cursor(self, picture: Picture) -> None:
        self._time.draw(picture.scene.length)
        if "twist" in self._shown:
            self.twist.draw(picture)

    def draw_exact(self, picture: Picture) -> None:
        if "clouds" in self._shown:
            self._clouds.draw_exact(picture, self._coordinate(picture))
        self.draw_cursor(picture)
        self.draw_replicates(picture)

    def draw_replicates(self, picture: Picture) -> None:
        for name, part in self._spreads.items():
            if name in self._shown:
                part.draw(picture)

    def _coordinate(self, picture: Picture) -> int:
        return int(min(self._settings.coordinate, picture.scene.model.dimension)) - 1
