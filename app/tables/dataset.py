"""Observations ready for a filter, with what it takes to talk about them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from twistlab.engine.data import Origin
from twistlab.engine.support import Array


@dataclass(frozen=True, eq=False)
class Dataset:
    """Series in time order.

    `name` is a title, and `columns` names the k series. `values` is (T, k) with NaN for gaps.
    `dates` is (T,) datetime64 in the file's own unit, so that a year prints as 1871. `lines` is
    (T,): each row's line in the file, or 0 where no single line holds it. `notes` say what was
    decided on the way. The `covariates`, and the `times` (T,), go to any model that is run on it.
    `origin` has the transform and whatever it takes to undo it.
    """

    name: str
    columns: tuple[str, ...]
    values: Array
    dates: Array | None = None
    lines: Array | None = None
    notes: tuple[str, ...] = ()
    covariates: "Dataset | None" = None
    times: Array | None = None
    origin: Origin = field(default=Origin(), kw_only=True)

    @property
    def _model_inputs(self) -> dict[str, Any]:
        """The arguments of `Model.given`."""
        inputs = {"covariates": self.covariates, "times": self.times}
        return {name: value for name, value in inputs.items() if value is not None}

    def _continued(self, steps: int) -> "Dataset":
        """With up to so many of the table's later rows, which have no observation."""
        if (later := self.origin.later) is None:
            return self

        def joined(own: Array | None, more: Array | None) -> Any:
            return None if own is None or more is None else np.concatenate([own, more[:steps]])

        covariates = self.covariates
        if covariates is not None and later.covariates is not None:
            values = joined(covariates.values, later.covariates.values)
            covariates = Dataset(covariates.name, covariates.columns, values)
        return replace(
            self,
            values=joined(self.values, np.full((len(later.values), len(self.columns)), np.nan)),
            dates=joined(self.dates, later.dates),
            lines=joined(self.lines, later.lines),
            covariates=covariates,
            times=joined(self.times, later.times),
            origin=Origin(),
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """So that it can stand wherever observations can."""
        return np.array(self.values, dtype, copy=copy)

    def date(self, t: int) -> str | None:
        """The date of time step t, counted from 1."""
        if not 1 <= t <= len(self.values):
            raise IndexError(f"t = {t} is outside 1 to {len(self.values)}.")
        return None if self.dates is None else str(self.dates[t - 1]).replace("T", " ")

    def label(self, t: int) -> str:
        """Time step t, counted from 1, as "t = 29 (1899)" or "t = 29"."""
        date = self.date(t)
        return f"t = {t} ({date})" if date else f"t = {t}"

    def locate(self, t: int) -> str:
        """Where to find time step t in the file, as "line 30, t = 29 (1899)"."""
        label = self.label(t)
        line = 0 if self.lines is None else self.lines[t - 1]
        return f"line {line}, {label}" if line else label
