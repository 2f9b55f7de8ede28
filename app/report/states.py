"""States and their forecast as CSV, as JSON and as plain text."""

import math
from itertools import chain
from typing import Any

import numpy as np

from twistlab.app.tables.export import for_excel, to_csv
from twistlab.engine import States
from twistlab.engine.states import state_columns
from twistlab.engine.support import count, to_scale

#: Steps of a forecast that the text lists for each series: the first ones, and the last.
LISTED_STEPS = 12


def states_csv(states: States) -> str:
    """A row for each step, the forecast's included."""
    columns = {name: values.tolist() for name, values in state_columns(states).items()}
    if "date" in columns:
        columns["date"] = [states.date(t) for t in columns["t"]]
    return for_excel(to_csv(chain([list(columns)], zip(*columns.values(), strict=True))))


def states_record(states: States) -> dict[str, Any]:
    """Strict JSON. The forecast is in the file's units, with an entry for each step and series."""
    parts = states.original_predicted.parts()
    forecast = [
        {"t": t, "date": states.date(t), "series": name}
        | {part: _number(values[t - 1, column]) for part, values in parts.items()}
        for t in _forecast_steps(states)
        for column, name in enumerate(states.names)
    ]
    return {"computed_by": states.computed_by, "notes": states.notes, "forecast": forecast}


def states_text(states: States) -> str:
    """How the states were found, the forecast in the file's units, and the notes."""
    lines = [f"States of {', '.join(states.names)}, by {states.computed_by}."]
    for column, name in enumerate(states.names):
        quantiles = states.original_predicted.quantiles[::2, :, column]
        if np.isfinite(quantiles[:, len(states.observations) :]).any():
            lines += [f"Forecast of {name}, {count(states.forecast, 'step')}:"]
            lines += _table(states, quantiles)
    return "\n".join([*lines, *(f"Note: {note}" for note in states.notes)])


def _table(states: States, quantiles: Any) -> list[str]:
    steps = _forecast_steps(states)
    low, _, high = quantiles[:, steps[0] - 1]
    whole = (quantiles[:, steps[0] - 1 :] % 1 == 0).all()
    scale = 10.0 if whole else (high - low) / 4
    rows = [["t" if states.dates is None else "date", "5%", "median", "95%"]]
    rows += [
        [states.date(t) or str(t), *(to_scale(value, scale) for value in quantiles[:, t - 1])]
        for t in sorted({*steps[:LISTED_STEPS], steps[-1]})
    ]
    if len(steps) > LISTED_STEPS + 1:
        rows.insert(-1, ["…"] * 4)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.rjust, row, widths)) for row in rows]


def _forecast_steps(states: States) -> range:
    return range(len(states.observations) + 1, len(states.filtered) + 1)


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
