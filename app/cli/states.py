"""--states and --forecast, for any command that has a model and data."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from twistlab.app.report.states import states_csv
from twistlab.app.tables import Dataset
from twistlab.app.work.console import ESCAPE
from twistlab.engine import InputError, Method, Model, States
from twistlab.engine.states import checked_lengths, prepare_for_forecast, states_of
from twistlab.engine.support import replacing

StatesPath = Annotated[
    Path | None,
    typer.Option(
        "--states", metavar="OUT.csv", help="Write the filtered and smoothed states, with bands."
    ),
]
Forecast = Annotated[
    int, typer.Option("--forecast", metavar="H", help="Forecast so many steps after the data.")
]


@dataclass(frozen=True)
class StatesRequest:
    path: Path | None
    forecast: int
    #: Whether something else needs the states, such as a report.
    needed: bool = False

    @property
    def asked(self) -> bool:
        return self.path is not None or self.forecast != 0

    def check(self, model: Model, dataset: Dataset) -> None:
        """Refuse what the sizes rule out, before any slow work."""
        if self.asked:
            model, data, _ = prepare_for_forecast(model, dataset, self.forecast)
            checked_lengths(model, data, self.forecast)

    def answer(
        self,
        model: Model,
        dataset: Dataset,
        seed: int,
        method: Method | None = None,
        exact: bool = True,
    ) -> tuple[States | None, list[str]]:
        """The states, written to the path, and what went wrong: that must cost no other output."""
        if not (self.asked or self.needed):
            return None, []
        try:
            states = states_of(model, dataset, method, exact, self.forecast, seed)
        except InputError as error:
            return None, [str(error)] * self.asked
        if self.path is not None:
            try:
                with replacing(self.path) as file:
                    file.write(states_csv(states).encode("utf-8", ESCAPE))
            except InputError as error:
                return states, [str(error)]
        return states, []
