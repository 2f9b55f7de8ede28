"""A sweep of one key as a single HTML file, whose slider replays the pictures with no server.

A second board draws each picture in turn. The file holds its figures once, and for each picture
the properties that differ between pictures.
"""

import re
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np
import panel as pn
from bokeh.embed import components
from bokeh.model import Model as BokehModel
from bokeh.models import CustomJS
from bokeh.resources import Resources
from jinja2 import Template

from twistlab.app.components.context import make_way
from twistlab.app.components.explorer.board import ExplorerBoard
from twistlab.app.components.explorer.scores import reference_line, score_rows, verdict
from twistlab.app.components.explorer.settings import CLOSE_UP, VIEW_KEYS, ExplorerSettings
from twistlab.app.components.explorer.sweeping import Sweeper
from twistlab.app.report.equations import equations_html
from twistlab.app.style import web_source

_Property = tuple[BokehModel, str]


async def sweep_page(settings: ExplorerSettings, sweeper: Sweeper) -> str:
    results = sweeper.results
    assert results is not None
    [(key, values)] = results.over.items()
    pictures = [await sweeper.picture_at({key: value}) for value in values]
    view = ExplorerSettings(settings.models)
    view.restore({n: getattr(settings, n) for n in (*VIEW_KEYS, "model", "methods", "parameters")})
    view.picture = None if view.picture == CLOSE_UP else view.picture
    board, frames, words = ExplorerBoard(view), [], []
    board.draw_sweep(results, "")
    board.draw(pictures[-1], is_finished=True)
    cards = {name: part.card for name, part in board.shown.items() if name != "scoreboard"}
    figures = {name: [p.object for p in card.select(pn.pane.Bokeh)] for name, card in cards.items()}
    plots = [plot for each in figures.values() for plot in each]
    for plot in plots:
        plot.subscribed_events = set()  # there is no server to hear of a click
        plot._event_callbacks.clear()
    for value, picture in zip(values, pictures, strict=True):
        await make_way()
        view.go_to({key: value})
        board.draw(picture, is_finished=True)
        frames.append(_properties(plots))
        words.append(
            {
                "value": f"{value:.4g}",
                "equations": equations_html(picture.setup.model),
                "summary": f"{reference_line(picture)} {verdict(picture)}",
                "rows": score_rows(picture),
                "cards": {name: _words(card[0]) for name, card in cards.items()},
            }
        )
    await make_way()
    changing = [
        each for each in frames[0] if any(_differs(f.get(each), frames[0][each]) for f in frames)
    ]
    changes = [[frame.get(each) for each in changing] for frame in frames]
    replay = CustomJS(
        args={"changing": changing, "frames": changes},
        name="replay",
        code="return {changing, frames}",
    )
    plots[0].js_on_change("tags", replay)
    script, places = components(plots, wrap_script=False)
    page: str = Template(web_source("offline.html"), autoescape=True).render(
        label=board.part("sweep").label(key),
        start=min(
            range(len(values)),
            key=lambda i: abs(values[i] - _number(settings.point(results.over)[key])),
        ),
        words=words,
        cards={
            name: [places[plots.index(plot)] for plot in each] for name, each in figures.items()
        },
        link=f"{settings.link()}&sweep={settings.sweep}",
        styles=web_source("page.css", "offline.css"),
        library="\n".join([*Resources(mode="inline", components=["bokeh"]).js_raw]),
        figures=script,
        patches=web_source("bokeh_patches.js"),
        script=web_source("offline.js"),
    )
    return page


def _words(header: Any) -> tuple[str, str]:
    return header.title, re.sub(r"Click [^.]*\.", "", header.help)


def _number(value: Any) -> float:
    return float(np.mean(value or 0))


def _properties(plots: list[Any]) -> dict[_Property, Any]:
    """Copied, since a later picture may change a list or a dict in place."""
    models = {model for plot in plots for model in plot.references()}
    return {
        (model, name): copy(value) if isinstance(value, list | dict) else value
        for model in models
        for name, value in model.properties_with_values(include_defaults=False).items()
    }


def _differs(one: Any, other: Any) -> bool:
    with suppress(ValueError):  # arrays have no truth
        return one is not other and bool(one != other)
    return True
