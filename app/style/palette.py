"""One look per method, everywhere. Every colour reads on the light and on the dark theme.

The hues follow Okabe and Ito's palette for colour-blind readers; markers say the same again.
"""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

from twistlab.engine import METHODS


class _ByMethod(dict[str, str]):
    """The built-in methods' looks in order. Each method of a user's takes the next of the rest."""

    def __init__(self, looks: str) -> None:
        super().__init__(zip(METHODS, looks.split(), strict=False))
        self._spare = cycle(looks.split()[len(METHODS) :])

    def __missing__(self, name: str) -> str:
        return self.setdefault(str(name), next(self._spare))


METHOD_COLOURS: Mapping[str, str] = _ByMethod(
    "#e69f00 #2380d0 #d070a8 #d55e00 #56b4e9 #8c8c2e #009e73 #35b8b0 #a0704a "
    "#8a5cd6 #c2366b #6f9a1d #4f7f8f"
)
METHOD_MARKERS: Mapping[str, str] = _ByMethod(
    "square triangle inverted_triangle diamond hex plus circle star triangle_pin "
    "diamond triangle hex square"
)

#: Data, guides and labels inside a plot.
NEUTRAL = "#7d8696"
#: Failures and divergence.
ALARM = "#e5484d"
#: What the visitor has picked, such as the time cursor.
ACCENT = "#7080f0"
#: The exact answer: `figure.line(x, y, **EXACT_LINE)`.
EXACT_LINE: Mapping[str, Any] = {"line_color": NEUTRAL, "line_dash": [6, 4], "line_width": 2}
