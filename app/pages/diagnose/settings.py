"""Everything that decides the diagnosis."""

from collections.abc import Mapping
from typing import Any

import param

from twistlab.app.workspace.parameter_text import MethodName
from twistlab.app.workspace.settings import whole
from twistlab.app.workspace.visitor import VisitorWorkspace
from twistlab.app.workspace.workspace import EXAMPLES, OWN, SELECTION, SIMULATED
from twistlab.engine import METHODS, MODELS
from twistlab.engine.diagnosis import MAX_STEPS
from twistlab.engine.states import MAX_FORECAST

DATA = ("preset", "T", "data_seed")
FILTER = ("method", "L", "N", "train_particles", "resampling", "target_sd", "seed")


class DiagnoseSettings(VisitorWorkspace):
    offered = (*DATA, *SELECTION, "model", "parameters", *FILTER, "twist_shape", "forecast")
    newer_keys = ("covariates", "times", "drop", "gaps", "file", "fitted", "chosen", "forecast")
    truth_prefix = "true_"

    preset = param.Selector(
        default=OWN, objects={"Your file": OWN, "Simulated": SIMULATED} | EXAMPLES
    )
    frozen = param.Boolean(True)
    T = whole(100, 1, MAX_STEPS, (10, 500))
    method = MethodName(default="bootstrap", objects=list(METHODS))
    L = whole(4, 0, 50, (1, 10))
    N = whole(1024, 1, 1_000_000, (16, 16384))
    train_particles = whole(None, 1, 1_000_000, (16, 16384))
    forecast = whole(12, 0, MAX_FORECAST, (0, 100))

    @property
    def can_search(self) -> bool:
        return all(kind in self.models.values() for kind in MODELS.values())

    @property
    def wants_a_model(self) -> bool:
        """For a file that nobody has chosen one for, unless the site serves a model of its own."""
        built_in = self.can_search and self.models[self.model] in MODELS.values()
        return built_in and self.preset == OWN and not (self.model_is_chosen or self.is_fitted())

    @property
    def has_default_filter(self) -> bool:
        return all(getattr(self, key) == getattr(type(self), key) for key in ("method", "N"))

    def query(self) -> dict[str, str]:
        sizes = {"T": str(self.T), "data_seed": str(self.data_seed)}
        return super().query() | (sizes if self.preset == SIMULATED else {})

    def _choose(self, name: str, value: Any) -> None:
        """The data stay when the model changes: they are what is being asked about."""
        if name == "model":
            self.param.update(model=value, parameters={})
        elif name == "preset" and value == SIMULATED:
            kept = {"parameters": self.parameters, "truth": (self.model, self.parameters)}
            self.param.update(self._with_preset(value) | kept | {"frozen": True})
        else:
            super()._choose(name, value)

    def _implied_preset(self, query: Mapping[str, str]) -> str:
        return SIMULATED if {"T", "data_seed"} & query.keys() and "file" not in query else OWN
