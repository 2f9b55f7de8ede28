"""Everything that decides the diagnosis."""

from collections.abc import Iterable, Mapping
from typing import Any

import param

from twistlab.app.workspace.recipe import Selection
from twistlab.app.workspace.settings import whole
from twistlab.app.workspace.sources import DataFile, Source
from twistlab.app.workspace.workspace import EXAMPLES, OWN, SELECTION, SIMULATED, Workspace
from twistlab.engine import METHODS, MODELS, Model, Structural
from twistlab.engine.diagnosis.case import MAX_STEPS

DATA = ("preset", "T", "data_seed")
FILTER = ("method", "L", "N", "train_particles", "resampling", "target_sd", "seed")
_OF_THE_FILE = ("columns", "start", "end", "covariates", "times", "gaps")


class DiagnoseSettings(Workspace):
    offered = (*DATA, *SELECTION, "model", "parameters", *FILTER, "twist_shape")
    truth_prefix = "true_"

    preset = param.Selector(
        default=OWN, objects={"None": OWN, "Simulated": SIMULATED} | EXAMPLES, label="Example"
    )
    frozen = param.Boolean(True)
    T = whole(100, 1, MAX_STEPS, (10, 500))
    method = param.Selector(default="bootstrap", objects=list(METHODS))
    L = whole(4, 0, 50, (1, 10))
    N = whole(1024, 1, 1_000_000, (16, 16384))
    train_particles = whole(None, 1, 1_000_000, (16, 16384))

    def __init__(self, models: Mapping[str, type[Model]]) -> None:
        super().__init__(models)
        #: The upload behind `own`, kept so that it can be read differently.
        self.file: DataFile | None = None
        #: Until it is, a file of several series may bring a model that takes them.
        self.model_is_chosen = False
        self._fit: tuple[dict[str, Any], Selection] | None = None
        self._fitted_names: set[str] = set()
        self._by_column: dict[str, dict[str, Any]] = {}
        self.param.watch(self._forget_values, "model")

    @property
    def has_data(self) -> bool:
        return self.preset != OWN or self.own is not None

    def read(self, query: Mapping[str, str]) -> list[str]:
        self.model_is_chosen = "model" in query
        return super().read(query)

    def query(self) -> dict[str, str]:
        """An uploaded file cannot go into a link, and nor does what was chosen from it."""
        query = super().query()
        if self.preset == SIMULATED:
            return query | {"T": str(self.T), "data_seed": str(self.data_seed)}
        dropped = {"T", "data_seed", *(_OF_THE_FILE if self.preset == OWN else ())}
        return {key: text for key, text in query.items() if key not in dropped}

    def choose(self, name: str, value: Any) -> None:
        """The data stay when the model changes: they are what is being asked about."""
        if name == "model":
            self.model_is_chosen = True
            self.param.update(model=value, parameters={})
        elif name == "preset" and value != OWN:
            self._forget_values()
            changes, self.file = self._with_preset(value) | {"own": None}, None
            if value == SIMULATED:
                truth = self.model, self.parameters
                changes |= {"parameters": self.parameters, "truth": truth, "frozen": True}
            self.param.update(changes)
        elif name != "preset":
            super().choose(name, value)

    def take_file(self, file: DataFile, source: Source) -> None:
        """Drops what was chosen for, or fitted to, the last data, unless this is the same file."""
        changes = {"preset": OWN, "own": source, "start": "", "end": ""}
        last, self.file = self.file, file
        if self.has_data and not (last and last.content is file.content):
            changes |= vars(Selection())
            changes["parameters"] = {
                name: value
                for name, value in self.parameters.items()
                if name not in self._fitted_names and not isinstance(value, tuple)
            }
            self._forget_values()
        self._fit = None
        self.param.update(changes)

    def choose_columns(self, columns: tuple[str, ...], before: tuple[str, ...] | None) -> list[str]:
        """A value given for each series stays with its series, even while that is left out.

        Returns the parameters that go back to their defaults, because a series has no value.
        """
        kept = {name: value for name, value in self.parameters.items() if name != "dimension"}
        reset = []
        if before is not None and len(before) != len(columns):
            for name, value in list(kept.items()):
                known = self._by_column.pop(name, {})
                if isinstance(value, tuple):
                    del kept[name]
                    if len(value) == len(before):
                        self._by_column[name] = known | dict(zip(before, value, strict=True))
                    else:
                        reset.append(name)
            for name, known in self._by_column.items() if columns else ():
                if known.keys() >= set(columns):
                    kept[name] = tuple(known[column] for column in columns)
                else:
                    reset.append(name)
        self.param.update(columns=columns, parameters=kept)
        return reset

    @property
    def may_take_covariates(self) -> bool:
        """Of the built-in models only one does, and a user's own may."""
        kind = self.models[self.model]
        return bool(self.covariates) or kind is Structural or kind not in MODELS.values()

    def choose_covariates(self, names: Iterable[str]) -> None:
        """Values given for each covariate go when the covariates change."""
        if (chosen := tuple(names) or None) != self.covariates:
            kept = {k: v for k, v in self.parameters.items() if not isinstance(v, tuple)}
            self.param.update(covariates=chosen, parameters=kept)

    def take_fit(self, model: Model) -> None:
        defaults = type(model)().values() | {"dimension": model.dimension}
        given = self.parameters.keys() - {"dimension"}
        values = {k: v for k, v in model.values().items() if k in given or v != defaults[k]}
        self._fitted_names |= {k for k, v in values.items() if v != self.parameters.get(k)}
        self._by_column = {}
        self._fit = values, self.selection()
        self.parameters = values

    def is_fitted(self) -> bool:
        """Whether the parameters are still the last fit's, and the data still those it saw."""
        return self._fit == (self.parameters, self.selection())

    def _forget_values(self, *_events: Any) -> None:
        self._fit, self._fitted_names, self._by_column = None, set(), {}

    def _implied_preset(self, query: Mapping[str, str]) -> str:
        return SIMULATED if {"T", "data_seed"} & query.keys() else OWN
