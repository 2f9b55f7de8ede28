"""The likelihood at three prices, and a store of it that lets a search pause."""

import math
import time
from contextlib import suppress
from typing import Literal, NamedTuple

from twistlab.engine.exact import exact_log_z
from twistlab.engine.exact.answers import is_linear
from twistlab.engine.inference.laplace import laplace, suits_laplace
from twistlab.engine.inference.layout import ParameterLayout
from twistlab.engine.inference.starting_values import parameters_at
from twistlab.engine.inference.student_filter import student_log_z
from twistlab.engine.methods.learner import learner
from twistlab.engine.methods.settings import Method
from twistlab.engine.models.base import Model
from twistlab.engine.models.structural import Structural
from twistlab.engine.running.runner import run
from twistlab.engine.running.smoothing import ancestral_paths
from twistlab.engine.support.arrays import Array
from twistlab.engine.support.errors import InputError

#: "rough" takes milliseconds and is smooth. "quick" is by untrained particles. "best" is exact
#: where that is possible, and otherwise by guarded.
Price = Literal["rough", "quick", "best"]

IMPOSSIBLE = -1e300
QUICK = Method("guarded", 0, 512)
#: In more dimensions Kalman's recursion, which soon settles, is the quicker.
LARGEST_BAND = 14


class LogZ(NamedTuple):
    value: float
    exact: bool = False
    #: Of a rough value: whether it is of a kind that needs no check to be ranked by.
    sound: bool = False


class OutOfTimeError(Exception):
    pass


def has_rough(model: Model, length: int) -> bool:
    return is_linear(model) or is_student(model) or suits_laplace(model, length)


def is_student(model: Model) -> bool:
    return type(model) is Structural and model.observation == "student"


class Likelihoods:
    """log Z at the points of a layout, on the first steps of the data. Each is computed once."""

    def __init__(self, model: Model, layout: ParameterLayout, data: Array, seed: int) -> None:
        self._model, self._layout, self._data, self._seed = model, layout, data, seed
        self._known: dict[tuple[bytes, int, Price], LogZ] = {}
        self.paths: dict[int, Array] = {}  # by length: the last peak that Laplace found
        self._seconds = self._deadline = math.inf

    def __len__(self) -> int:
        return len(self._known)

    def allow(self, seconds: float) -> None:
        """This long after the next new value is begun, asking for another is `OutOfTimeError`."""
        self._seconds, self._deadline = seconds, math.inf

    def model_at(self, point: Array) -> Model:
        return self._model._varied(**parameters_at(self._layout, point))

    def at(self, point: Array, length: int, price: Price) -> LogZ:
        key = point.tobytes(), length, price
        if key not in self._known:
            if time.monotonic() > self._deadline:
                raise OutOfTimeError
            self._deadline = min(self._deadline, time.monotonic() + self._seconds)
            found = LogZ(IMPOSSIBLE, True)
            with suppress(InputError):
                found = self._computed(self.model_at(point), self._data[:length], price)
            self._known[key] = found if math.isfinite(found.value) else LogZ(IMPOSSIBLE)
        return self._known[key]

    def find_path(self, point: Array, length: int) -> None:
        """Where Newton is lost from the prior's path, as in a chaotic model, let a filter lead."""
        if length in self.paths:
            return
        with suppress(InputError):
            model, data = self.model_at(point), self._data[:length]
            method = learner(model, "guarded", 1, 256)
            result = run(model, data, method, seed=self._seed, record=True)
            if not result.failures:
                self.paths[length] = ancestral_paths(result)[0]
                self._known.pop((point.tobytes(), length, "rough"), None)

    def _computed(self, model: Model, data: Array, price: Price) -> LogZ:
        if price == "rough":
            return self._rough(model, data)
        if price == "best" and (exact := exact_log_z(model, data)) is not None:
            return LogZ(exact, True)
        method = QUICK if price == "quick" else learner(model, "guarded", 3, 128)
        return LogZ(float(run(model, data, method, seed=self._seed).log_z[0]))

    def _rough(self, model: Model, data: Array) -> LogZ:
        if is_student(model):
            assert isinstance(model, Structural)
            return LogZ(student_log_z(model, data), sound=True)
        if not suits_laplace(model, len(data)) or (
            model.dimension > LARGEST_BAND and is_linear(model)
        ):
            exact = exact_log_z(model, data) if is_linear(model) else None
            return LogZ(IMPOSSIBLE if exact is None else exact, True, True)
        if (peak := laplace(model, data, self.paths.get(len(data)))) is None:
            return LogZ(IMPOSSIBLE)
        self.paths[len(data)] = peak.path
        return LogZ(peak.log_z, sound=peak.one_peak)
