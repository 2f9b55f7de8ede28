"""The table of methods, with the replicates' progress."""

import param

from twistlab.app.explore.picture import Picture
from twistlab.app.explore.scores import reference_line, score_rows, verdict
from twistlab.app.web.cards import card
from twistlab.app.web.component import Component, script, stylesheet


class ScoreTable(Component):
    rows = param.List()
    summary = param.String()
    progress = param.Number(0, doc="The share of the replicates that are done.")
    status = param.String("Starting…")

    _esm = script("scoreboard.js", "twistlab.app.explore")
    _stylesheets = [stylesheet("buttons.css"), stylesheet("scoreboard.css")]  # noqa: RUF012


class Scoreboard:
    def __init__(self) -> None:
        self._table = ScoreTable(sizing_mode="stretch_width")
        self.card = card("Estimates of log Z", self._table, term="Log-likelihood estimate")

    def draw(self, picture: Picture) -> None:
        summary = f"{reference_line(picture)} {verdict(picture)}"
        self._table.param.update(rows=score_rows(picture), summary=summary)

    def report(self, status: str, progress: float) -> None:
        self._table.param.update(status=status, progress=progress)
