"""The line above the cards: the model's equations, and what a newcomer might try."""

from collections.abc import Collection

import param

from twistlab.app.components.component import Component
from twistlab.app.report.equations import equations_html
from twistlab.engine import Model, Nonlinear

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
