"""The hidden states and a forecast: exactly where that is possible, and otherwise by particles."""

from twistlab.engine.states.backtesting import Backtest, backtest_table
from twistlab.engine.states.bands import Bands
from twistlab.engine.states.estimating import (
    MAX_FORECAST,
    checked_lengths,
    estimate_states,
)
from twistlab.engine.states.later_rows import prepare_for_forecast
from twistlab.engine.states.results import States, joined_columns
from twistlab.engine.states.scales import as_quantity

__all__ = [
    "MAX_FORECAST",
    "Backtest",
    "Bands",
    "States",
    "as_quantity",
    "backtest_table",
    "checked_lengths",
    "estimate_states",
    "joined_columns",
    "prepare_for_forecast",
]
