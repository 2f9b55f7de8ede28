"""The hidden states and a forecast: exactly where that is possible, and otherwise by particles."""

from twistlab.engine.states.bands import Bands
from twistlab.engine.states.estimating import estimate_states
from twistlab.engine.states.results import States

__all__ = ["Bands", "States", "estimate_states"]
