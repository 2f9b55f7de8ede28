"""Parameter types: one declaration gives a slider, a URL key, a flag, validation and a prior."""

import math
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import param

from twistlab.engine.models.priors import LogNormal, Prior


class Real(param.Number):  # type: ignore[type-arg]
    """A finite number with an optional `prior`.

    `bounds` are what the model accepts, `softbounds` the slider's range. `data_units` marks a
    value measured in the observations' units, whose slider should follow the data's scale.
    """

    __slots__ = ["data_units", "prior"]
    _slot_defaults: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        **param.Number._slot_defaults,
        "prior": None,
        "data_units": False,
    }

    def __init__(
        self,
        default: float | None = 0.0,
        *,
        prior: Prior | None = None,
        data_units: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(default=default, **options)
        self.prior = prior
        self.data_units = data_units

    if not TYPE_CHECKING:
        # A filter reads its parameters at every step: skip param's search for dynamic values.
        __get__ = param.Parameter.__get__

    def _validate(self, val: Any) -> None:
        if callable(val):
            raise ValueError(f"{self.name} must be a number, not {val!r}.")
        if isinstance(val, float) and not math.isfinite(val):
            raise ValueError(f"{self.name} must be a finite number, not {val}.")
        super()._validate(val)


class PerCoordinate(Real):
    """One number for every coordinate of the state, or a tuple with a number for each."""

    __slots__ = ()

    def __set__(self, obj: Any, val: Any) -> None:
        if isinstance(val, list | tuple | np.ndarray):
            values = tuple(float(entry) for entry in np.ravel(val))
            val = values[0] if len(values) == 1 else values
        super().__set__(obj, val)

    def _validate(self, val: Any) -> None:
        for entry in val if isinstance(val, tuple) else (val,):
            super()._validate(entry)


def standard_deviation(
    default: float | None,
    label: str,
    doc: str,
    slider: tuple[float, float] = (0.01, 2.0),
    *,
    kind: type[Real] = Real,
    data_units: bool = False,
) -> Any:
    """A positive scale whose square stays well inside floating point, with a vague prior."""
    return kind(
        default,
        bounds=(1e-50, 1e50),
        softbounds=slider,
        label=label,
        doc=doc,
        prior=LogNormal(1.0, 3.0),
        data_units=data_units,
    )


def correlation_like(
    default: float,
    label: str,
    doc: str,
    slider: tuple[float, float],
    prior: Prior | None,
    kind: type[Real] = Real,
) -> Any:
    """A number strictly between −1 and 1."""
    return kind(
        default,
        bounds=(-1, 1),
        inclusive_bounds=(False, False),
        softbounds=slider,
        step=0.001,
        label=label,
        doc=doc,
        prior=prior,
    )
