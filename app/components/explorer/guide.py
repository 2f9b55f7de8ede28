"""The line above the cards: the model's equations, and what a newcomer might try."""

import param

from twistlab.app.components.component import Component
from twistlab.app.report.equations import equations_html
from twistlab.engine import Model

_SHOWS = "Each cloud is a filter's guesses at the hidden state"
_NOISE = "drag σ<sub>y</sub> down, and watch the trained ones tighten."
_COUNT = "drag N down, and see whose log Ẑ holds."


class GuideLine(Component):
    equations = param.String()
    hint = param.String()

    _files = "guide.js guide.css"

    def draw(self, model: Model, is_trained_beside_bootstrap: bool) -> None:
        has_noise = "sigma_y" in model.param and is_trained_beside_bootstrap
        hint = f"{_SHOWS}: {_NOISE if has_noise else _COUNT}"
        self.param.update(equations=equations_html(model), hint=hint)
