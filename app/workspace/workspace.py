"""The one declaration of data, transform, model, parameters and method.

A page or a command subclasses `Workspace`, lists what it `offered`, and redeclares the params whose
default or range it wants otherwise. A param's name is its URL key, and its flag unless `metadata`
has "flags". "unset" there is what None stands for.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, ClassVar

import param

from twistlab.app.datasets import PRESETS
from twistlab.app.tables import TRANSFORMS
from twistlab.app.tables.table import DROPS
from twistlab.app.workspace import code
from twistlab.app.workspace.parameter_text import Names, format_value
from twistlab.app.workspace.recipe import Recipe, Selection
from twistlab.app.workspace.settings import Keys, Settings, keys_of, read_query, whole, write_query
from twistlab.app.workspace.sources import Simulated, Source, preset_source
from twistlab.engine import METHODS, MODELS, RESAMPLING, InputError, Method, Model
from twistlab.engine.methods.settings import MAX_ITERATIONS, MAX_PARTICLES, TWIST_SHAPES
from twistlab.engine.models.inputs import Inputs
from twistlab.engine.models.simulation import MAX_LENGTH
from twistlab.engine.running import MAX_REPLICATES

SIMULATED, OWN = "simulated", "own"
EXAMPLES = {preset.title: key for key, preset in PRESETS.items()}
SIMULATION = ("T", "data_seed", "frozen")
SELECTION = tuple(field.name for field in fields(Selection))
#: The field of `Method` that each key sets.
METHOD_FIELDS = {"L": "iterations", "N": "particles"} | {
    field.name: field.name for field in fields(Method)[3:]
}
_PARTICLES, _SEEDS = (16, 16384), (0, 50)


def _about(label: str, doc: str, *flags: str, unset: str = "") -> dict[str, Any]:
    return {"label": label, "doc": doc, "metadata": {"flags": flags, "unset": unset}}


class Workspace(Settings):
    preset: Any = param.Selector(
        objects={"Simulated from the model": SIMULATED} | EXAMPLES, label="Data"
    )
    own: Any = param.Parameter(None, doc="The user's `Source`, used while `preset` is OWN.")
    T = whole(
        100, 1, MAX_LENGTH, (10, 500), **_about("Length T", "Steps to simulate.", "-T", "--length")
    )
    data_seed = whole(0, 0, None, _SEEDS, **_about("Data seed", "Picks the simulation's noise."))
    frozen = param.Boolean(False, label="Freeze the data as the model moves")
    truth: Any = param.Parameter(None, doc="The model's name and parameters when they froze.")

    columns: Any = Names(**_about("Columns", "The series to use.", unset="all"))
    transform: Any = param.Selector(
        objects=dict(zip(("None", "Logarithm", "Log returns"), TRANSFORMS, strict=True))
    )
    demean = param.Boolean(False, **_about("Subtract the mean", "Subtract each series' mean."))
    start = param.String(**_about("From", "First date or row to use.", "--from"))
    end = param.String(**_about("To", "Last date or row to use.", "--to"))
    covariates: Any = Names(
        **_about("Covariates", "Columns that the model is given.", unset="none")
    )
    times = param.String(**_about("Times", "The column of uneven times, or 'date'."))
    drop: Any = param.Selector(
        objects=dict(zip(("None", "Empty", "Empty and stale"), DROPS, strict=True)),
        **_about("Rows to drop", "A stale row repeats the one before."),
    )
    gaps: Any = Names(
        **_about("Gaps", "Dates or rows to treat as missing, or COLUMN@DATE.", unset="none")
    )

    model: Any = param.Selector(label="Model")
    parameters: Any = param.Dict({}, doc="Those of the model that have been set.")

    method: Any = param.Selector(default=Method.name, objects=list(METHODS), label="Method")
    methods: Any = param.ListSelector(
        [Method.name],
        objects=list(METHODS),
        **_about("Methods", "With commas between.", "--method"),
    )
    L = whole(
        Method.iterations, 0, MAX_ITERATIONS, (1, 10),
        **_about("Iterations L", "Training passes.", "-L", "--iterations"),
    )  # fmt: skip
    N = whole(
        Method.particles, 1, MAX_PARTICLES, _PARTICLES,
        **_about("Particles N", "Particles in each pass.", "-N", "--particles"),
    )  # fmt: skip
    train_particles = whole(
        None, 1, MAX_PARTICLES, _PARTICLES,
        **_about("Training N", "Train with this many, then estimate with N.", unset="= N"),
    )  # fmt: skip
    resampling: Any = param.Selector(default=Method.resampling, objects=list(RESAMPLING))
    ess_threshold = param.Number(
        None, bounds=(0, 1), step=0.05,
        **_about("Resample at", "Resample only when the ESS is below this share.", unset="always"),
    )  # fmt: skip
    tempering = param.Boolean(
        True, **_about("Temper the training weights", "Temper degenerate training weights.")
    )
    twist_shape: Any = param.Selector(
        objects=[None, *TWIST_SHAPES],
        allow_None=True,
        **_about("Twist shape", "The form of a twist's matrix.", unset="as the model prefers"),
    )
    replicates = whole(1, 1, MAX_REPLICATES, (2, 256), **_about("Replicates", "Independent runs."))
    seed = whole(0, 0, None, _SEEDS, **_about("Run seed", "The same seed gives the same numbers."))
    target_sd = param.Number(
        1.0, bounds=(0, None), inclusive_bounds=(False, True), softbounds=(0.02, 3),
        **_about("Target sd", "The standard deviation of log Ẑ that is good enough."),
    )  # fmt: skip

    #: What a notebook's model had been `given`.
    inputs: Inputs | None = None
    #: Marks the URL keys of `truth`.
    truth_prefix: ClassVar[str] = "data."

    def __init__(self, models: Mapping[str, type[Model]] = MODELS, **values: Any) -> None:
        super().__init__()
        self.models = dict(models)
        model: Any = self.param.model
        if not model.objects:
            model.objects, model.default = list(models), next(iter(models))
        self.param.update({"model": model.default} | values)

    # What it stands for. Each raises `InputError` for values that are invalid together.

    def chosen_model(self) -> Model:
        model = self.models[self.model](**self.parameters)
        return model if self.inputs is None else model._with_inputs(self.inputs)

    def chosen_method(self, name: str | None = None) -> Method:
        values = {field: getattr(self, key) for key, field in METHOD_FIELDS.items()}
        return Method(name or self.method, **values)

    def selection(self) -> Selection:
        return Selection(*(getattr(self, name) for name in SELECTION))

    def source(self) -> Source | Simulated:
        if self.preset in PRESETS:
            return preset_source(self.preset)
        if self.preset == OWN:
            if self.own is None:
                raise InputError("There are no data yet.")
            return self.own  # type: ignore[no-any-return]
        if not self.frozen:
            return Simulated(self.chosen_model(), self.T, self.data_seed)
        truth = self.models[self.truth[0]](**self.truth[1])
        return Simulated(truth, self.T, self.data_seed, f"Simulated from {code.call(truth)}.")

    def recipe(self) -> Recipe:
        return Recipe(self.chosen_model(), self.source(), self.selection())

    def script(self, *lines: str) -> str:
        """Python that defines `model` and `y`, and goes on with these lines."""
        recipe = self.recipe()
        return code.script(recipe.model, recipe.data_code(), *lines, models=self.models)

    # Changing it.

    def choose(self, name: str, value: Any) -> None:
        changes = {name: value}
        if name == "model":
            changes = self._with_preset(SIMULATED) if self.preset in PRESETS else {}
            changes |= {"model": value, "parameters": {}, "frozen": False}
        elif name == "preset":
            changes = self._with_preset(value) | {"frozen": False}
        elif name == "frozen":
            changes["truth"] = self.model, self.parameters
        self.param.update(changes)

    def choose_method(self, method: Method) -> None:
        values = {key: getattr(method, field) for key, field in METHOD_FIELDS.items()}
        values["L"] = method.iterations if method.algorithm.trains else self.L
        self.param.update(values | {"method": method.name})

    def applies(self, name: str) -> bool:
        if name in ("L", "train_particles") and "method" in (self.offered or ()):
            return bool(Method(self.method).algorithm.trains)
        return name not in SIMULATION or self.preset == SIMULATED

    def _with_preset(self, key: str) -> dict[str, Any]:
        """An example brings its model, parameters, columns and transform."""
        values = vars(Selection()) | {"preset": key, "parameters": {}}
        if preset := PRESETS.get(key):
            values |= {"model": preset.model, "parameters": dict(preset.parameters)}
            values |= {"columns": preset.columns, "transform": preset.transform}
        return values

    # The URL.

    def parameter_keys(self, model: str, prefix: str = "") -> dict[str, str]:
        """The URL key of each of a model's parameters. A name that is taken gets `model.`"""
        if "parameters" not in (self.offered or ()):
            return {}
        taken = {*self.own_keys(), "theme", "present"}
        names = keys_of(self.models[model])
        return {name: (prefix or "model." * (name in taken)) + name for name in names}

    def url_keys(self) -> Keys:
        """Those of the page, and those of the present model."""
        declared = self.models[self.model].param
        keys = (self.parameter_keys(self.model, prefix) for prefix in ("", self.truth_prefix))
        return {url: declared[n] for each in keys for n, url in each.items()} | {**self.own_keys()}

    def read(self, query: Mapping[str, str]) -> list[str]:
        given, problems = read_query(query, self.own_keys())
        preset = given.get("preset", self._implied_preset(query))
        values: dict[str, Any] = {"frozen": type(self).frozen} | self._implied(preset) | given
        values["frozen"] &= preset == SIMULATED

        def parameters(model: str, prefix: str, start: dict[str, Any]) -> dict[str, Any]:
            names = {url: name for name, url in self.parameter_keys(model, prefix).items()}
            declared = self.models[model].param
            found, refused = read_query(query, {url: declared[n] for url, n in names.items()})
            problems.extend(refused)
            return start | {names[url]: value for url, value in found.items()}

        model = values.setdefault("model", self.model)
        values["parameters"] = parameters(model, "", self._implied_parameters(preset, model))
        named = query.get(f"{self.truth_prefix}model", "")
        truth, start = (named, {}) if named in self.models else (model, values["parameters"])
        values["truth"] = truth, parameters(truth, self.truth_prefix, start)
        self.param.update(values)
        return problems

    def query(self) -> dict[str, str]:
        values, implied = self.param.values(), self._implied(self.preset)
        query = {"model": self.model} if "parameters" in (self.offered or ()) else {}
        query |= super().query() | write_query(values, {k: implied[k] for k in self.own_keys()})
        start = self._implied_parameters(self.preset, self.model)
        query |= self._parameter_query(self.model, "", self.parameters, start)
        if self.frozen and self.preset == SIMULATED and self._moved_since_freezing():
            query[f"{self.truth_prefix}model"] = format_value(self.truth[0])
            query |= self._parameter_query(self.truth[0], self.truth_prefix, self.truth[1], {})
        return query

    def _moved_since_freezing(self) -> bool:
        model, parameters = self.truth
        written = (self._parameter_query(model, "", p, {}) for p in (parameters, self.parameters))
        return bool(model != self.model or next(written) != next(written))

    def _parameter_query(
        self, model: str, prefix: str, values: dict[str, Any], start: dict[str, Any]
    ) -> dict[str, str]:
        keys, declared = self.parameter_keys(model, prefix), self.models[model].param
        defaults = {name: declared[name].default for name in keys}
        written = write_query(defaults | values, {n: start.get(n, defaults[n]) for n in keys})
        return {keys[name]: text for name, text in written.items()}

    def _implied_preset(self, query: Mapping[str, str]) -> str:
        """The data of a link that names none."""
        return str(type(self).preset)

    def _implied(self, preset: str) -> dict[str, Any]:
        return self.defaults() | self._with_preset(preset)

    def _implied_parameters(self, preset: str, model: str) -> dict[str, Any]:
        suits = preset in PRESETS and PRESETS[preset].model == model
        return dict(PRESETS[preset].parameters) if suits else {}
