"""`fit_parameters`: maximum likelihood, from starting values at the data's own scale."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from twistlab.engine.data.staleness import stale_returns
from twistlab.engine.exact.answers import is_linear
from twistlab.engine.inference.climbing import climb
from twistlab.engine.inference.curvature import flat_sides, standard_errors
from twistlab.engine.inference.layout import real_parameters
from twistlab.engine.inference.likelihoods import (
    IMPOSSIBLE,
    Likelihoods,
    LogZ,
    OutOfTimeError,
    Price,
    has_rough,
    is_student,
)
from twistlab.engine.inference.parameter_fit import ParameterFit
from twistlab.engine.inference.starting_values import (
    fitted_layout,
    free_point,
    movable_layout,
    starting_points,
    step_units,
)
from twistlab.engine.models.base import Model
from twistlab.engine.models.checks import prepare
from twistlab.engine.models.consistency import check_varying
from twistlab.engine.models.simulators import can_be_twisted
from twistlab.engine.running.cross_checks import model_notes
from twistlab.engine.support.arrays import Array
from twistlab.engine.support.errors import InputError, Note, RowError
from twistlab.engine.support.progress import Pace, progress_display
from twistlab.engine.support.wording import count, figure, listed

#: "full" is `fit_parameters`. "rank" is good enough to compare models by, and has no standard
#: errors. "errors" takes the model's values for the maximum, and finds only those.
Effort = Literal["full", "rank", "errors"]

FEWEST_OBSERVATIONS = 5
#: Squares of anything larger would overflow.
HUGE = 1e100
#: Steps times dimension: of the stretch that the search explores on, and of the one it ends on.
KALMAN_VALUES = (2_000, 100_000)
OTHER_VALUES = (300, 3_000)
ROUGH_VALUES = (3_000, 12_000)
PARTICLE_VALUES = 1_600
#: The most parameters that each get a number for every coordinate.
MOST_SEPARATE = 40
QUICK_ERROR = 0.2
#: A rough likelihood is a guide if it is within this of the best, and so much more for each value.
GUIDE_ERROR, GUIDE_ERROR_EACH = 2.0, 0.02
#: Its maximum is corrected unless it is this close: on a short series, and on a long one.
CLOSE = (1e-3, 1.0)


def fit_parameters(
    model: Model,
    observations: ArrayLike,
    *,
    fixed: Collection[str] = (),
    seed: int = 0,
    progress: bool | None = None,
) -> ParameterFit:
    """Find the parameters that maximise the likelihood, exact where possible. The maximum is local.

    Args:
        model: its values are one of the starting points.
        observations: (T,) or (T, k), in which NaN means missing.
        fixed: the names of parameters that keep their values, or of single coordinates, as in
            "beta[1]", which count from 1. Whole numbers keep theirs too.
        seed: of the particle estimates, where there is no exact likelihood. All use the same one.
        progress: True or False to show it or not. By default a long call shows a bar in a
            terminal or notebook.

    Returns:
        The `ParameterFit`, with the fitted `model` and standard errors.

    Raises:
        RowError: for a value that the model cannot emit, or one over 10¹⁰⁰ in size.
        InputError: for under 5 observations, a constant series, an unknown name in `fixed`, no
            parameter left to fit, or a likelihood that is zero at every starting point.
    """
    search, pace = MaximumLikelihood(model, observations, fixed, seed), Pace(100)
    with progress_display("Fitting", pace, progress) as update:

        def report(share: float) -> None:
            pace.done = int(100 * share)
            update()

        fit = search.advance(report=report).fit
        report(1.0)
    assert fit is not None
    return fit


def check_fittable(data: Array) -> None:
    if (seen := int(np.isfinite(data).sum())) < FEWEST_OBSERVATIONS:
        raise InputError(
            f"Fitting needs at least {FEWEST_OBSERVATIONS} observations, and there are {seen}."
        )
    for row, series in np.argwhere(np.abs(data) > HUGE):
        raise RowError(
            row + 1,
            f"the value {data[row, series]:.6g} is too large to fit a model to. "
            "Make it a gap, or change the units.",
        )
    several = data.shape[1] > 1
    for number, column in enumerate(data.T, 1):
        values = column[np.isfinite(column)]
        if len(values) > 1 and values.min() == values.max():
            raise InputError(
                f"{f'Series {number}' if several else 'The series'} is constant (every value is "
                f"{values[0]:.6g}), so it has no variation to fit." + " Leave it out." * several
            )


class MaximumLikelihood:
    """A fit under way, which can be pickled between calls of `advance`.

    SciPy's optimisers cannot pause, so each call replays the search over the stored likelihoods.
    """

    def __init__(
        self,
        model: Model,
        observations: ArrayLike,
        fixed: Collection[str],
        seed: int,
        effort: Effort = "full",
    ) -> None:
        model, data = prepare(model, observations)
        fixed = [fixed] if isinstance(fixed, str) else fixed
        held = {label.partition("[")[0].strip() for label in fixed}
        for name in held - set(model.parameter_names()):
            raise InputError(f"{type(model).__name__} has no parameter {name!r} to keep fixed.")
        check_fittable(data)
        stale = stale_returns(data) & model._sees_returns
        self._data, self._stale = data[~stale], int(stale.sum())
        if model._inputs.digest() or model.uses_previous_observation:  # rows must stay in step
            self._data = np.where(stale[:, None], np.nan, data)
        self._given, self._fixed, self._effort = model, tuple(fixed), effort
        self._model, self._layout = fitted_layout(model, self._data, fixed)
        if not self._layout.blocks:
            if left := self._not_fitted():
                raise InputError(f"{left} The rest are fixed, so there is nothing to fit.")
            raise InputError("Every parameter is fixed, so there is nothing to fit.")
        if effort == "errors":
            self._model = model
        self._model = check_varying(self._model, self._data, (b.name for b in self._layout.blocks))
        self._units = step_units(self._model, self._layout, self._data)
        self._kalman = is_linear(self._model)
        self._likelihoods = Likelihoods(self._model, self._layout, self._data, seed)
        self._price: Price = "best"  # of the fit's own log Z
        self.fit: ParameterFit | None = None

    @property
    def evaluations(self) -> int:
        return len(self._likelihoods)

    def advance(
        self, seconds: float = math.inf, report: Callable[[float], None] = lambda share: None
    ) -> Self:
        """Work for about this long, or until `fit` is set. Pauses do not change the result.

        `report` is told the rough share of the search that is done, at every likelihood.
        """
        self._likelihoods.allow(seconds)
        self._report, self._asked = report, 0
        with suppress(OutOfTimeError), np.errstate(all="ignore"):
            self.fit = self._search()
        del self._report  # which need not pickle
        return self

    @property
    def parameter_count(self) -> int:
        """The different numbers that the finished fit found."""
        return sum(len(set(self._point[block.place])) for block in self._layout.blocks)

    def log_z_of_first(self, steps: int) -> float:
        """Of the finished fit's model, found as its own log Z was."""
        self._likelihoods.allow(math.inf)
        with np.errstate(all="ignore"):
            return self._likelihoods.at(self._point, steps, self._price).value

    def _search(self) -> ParameterFit:
        own = free_point(self._layout, self._model.values())
        starts = [own]
        if self._effort != "errors":
            starts = starting_points(self._model, self._layout, self._data)
        rough = has_rough(self._model, self._lengths(True)[1])
        guided = self._by_rough(starts) if rough else None
        point, self._price = guided or (self._by_best(starts), "best")
        length, groups = self._lengths(bool(guided))[1], self._groups(bool(guided))
        self._point, log_z = point, self._at(point, length, self._price)
        errors: dict[str, Any] = {}
        ends: dict[str, float] = {}
        if self._effort != "rank":
            errors, ends = self._uncertainty(point, groups, length, bool(guided), log_z.exact)
        model = self._model if self._effort == "errors" else self._likelihoods.model_at(point)
        names = tuple(
            name
            for block in self._layout.blocks
            for name in ([block.name] if all(block.free) else self._layout.columns[block.place])
        )
        notes = self._notes(length, log_z.exact, max(groups) > 1, ends)
        if self._effort == "full":
            notes += tuple(model_notes(model, self._data))
        return ParameterFit(
            model.replace(), names, log_z.value, log_z.exact, length, notes, errors, ends
        )

    def _by_rough(self, starts: list[Array]) -> tuple[Array, Price] | None:
        """The maximum of the rough likelihood, corrected. None if that is no guide to the best."""
        (first, last), groups = self._lengths(True), self._groups(True)
        if not self._kalman and self._at(starts[0], first, "rough").value == IMPOSSIBLE:
            self._likelihoods.find_path(starts[0], first)
        heights = {start.tobytes(): self._at(start, first, "rough").value for start in starts}
        highest = sorted(heights, key=heights.__getitem__, reverse=True)
        highest = highest[: 1 if self._effort == "rank" and first > OTHER_VALUES[0] else 2]
        tops = [np.frombuffer(start) for start in highest if heights[start] > IMPOSSIBLE]
        if not tops:
            return None
        tied = [block.size for block in self._layout.blocks]
        point = self._highest([self._climb(top, tied, first, "rough") for top in tops], first)
        if groups != tied:
            point = self._climb(point, groups, first, "rough")
        if last > first:
            # The opening stretch may be unlike the rest, and its maximum a worse start than none.
            point = self._climb(self._highest([point, *starts], last), groups, last, "rough")
        rough = self._at(point, last, "rough")
        if self._effort == "rank" and rough.sound and not self._kalman:
            return point, "rough"
        if is_student(self._model):  # whose quadrature is too slow to climb, or to correct by
            return point, "best"
        best = self._at(point, last, "best")
        error = abs(best.value - rough.value)
        allowed = GUIDE_ERROR + GUIDE_ERROR_EACH * self._data[:last].size
        if not error < (CLOSE[0] + 1e-9 * abs(best.value) if self._kalman else allowed):
            return None
        if self._effort == "full" and best.exact and error > CLOSE[last > OTHER_VALUES[0]]:
            point = self._corrected(point, groups, last)
        return point, "best"

    def _corrected(self, point: Array, groups: list[int], length: int) -> Array:
        """The rough likelihood's error changes slowly, so a plane stands in for it."""

        def error(at: Array) -> float:
            return self._at(at, length, "best").value - self._at(at, length, "rough").value

        moves = self._moves(groups)
        slopes = np.array([error(point + 0.02 * move) - error(point) for move in moves]) / 0.02
        moved = self._climb(point, groups, length, "rough", slopes.clip(-1e3, 1e3))
        return self._highest([point, (point + moved) / 2, moved], length, "best")

    def _by_best(self, starts: list[Array]) -> Array:
        (first, last), groups = self._lengths(False), self._groups(False)
        point = self._highest(starts, first, "best")
        if self._at(point, first, "best").value == IMPOSSIBLE:
            raise InputError(
                "The likelihood is zero or undefined at every starting point, so there is "
                "nothing to climb. Set the parameters nearer to the data, or check the model."
            )
        tied = [block.size for block in self._layout.blocks]
        each = 6 if self._effort == "rank" else 40 if last == first else 15
        point = self._climb(point, tied, first, "best", each=each)
        if groups != tied:
            point = self._climb(point, groups, first, "best")
        if last == first:
            return point
        # Unless the likelihood is sharp, untrained quasi-random particles rival quadrature.
        best, quick = (self._at(point, first, price).value for price in ("best", "quick"))
        price: Price = "quick" if abs(quick - best) < QUICK_ERROR and not self._kalman else "best"
        radius, each = (1.0, 22) if price == "quick" else (0.3, 10)
        point = self._highest([point, *starts], last, price)
        return self._climb(point, tied, last, price, each=each, radius=radius)

    def _lengths(self, rough: bool) -> tuple[int, int]:
        size = int(self._model.dimension)
        limits = KALMAN_VALUES if self._kalman else ROUGH_VALUES if rough else OTHER_VALUES
        if limits == OTHER_VALUES and (size > 1 or not can_be_twisted(self._model)):
            limits = (PARTICLE_VALUES, PARTICLE_VALUES)
        most = len(self._data) if self._kalman else OTHER_VALUES[1]
        opening = int(np.isfinite(self._data).any(axis=1).argmax())
        first, last = (opening + min(most, max(50, values // size)) for values in limits)
        return min(first, len(self._data)), min(last, len(self._data))

    def _groups(self, rough: bool) -> list[int]:
        """How many coordinates each offset moves together."""
        blocks, values = self._layout.blocks, self._model.values()
        # The effects of different covariates have nothing in common, as the series' values have.
        most = MOST_SEPARATE // 3 if self._effort == "rank" else MOST_SEPARATE
        if self._layout.size <= most and (self._kalman or self._model._inputs.names):
            return [1] * self._layout.size
        rough = rough and not self._kalman and self._effort != "rank"
        apart = [
            b.size <= MOST_SEPARATE and (not all(b.free) or (rough and np.ptp(values[b.name]) > 0))
            for b in blocks
        ]
        pairs = zip(blocks, apart, strict=True)
        return [size for b, own in pairs for size in ([1] * b.size if own else [b.size])]

    def _moves(self, groups: list[int]) -> Array:
        """(groups, p): what a unit of each offset adds to the point."""
        return np.asarray(np.repeat(np.eye(len(groups)), groups, axis=1) * self._units)

    def _unbounded(self, groups: list[int]) -> Array:
        flags = self._layout.flatten({b.name: b.support.is_real_line for b in self._layout.blocks})
        return np.asarray(flags[np.cumsum(groups) - 1] > 0)

    def _climb(
        self,
        start: Array,
        groups: list[int],
        length: int,
        price: Price,
        slopes: Array | float = 0.0,
        each: int = 40,
        radius: float = 1.0,
    ) -> Array:
        if self._effort == "errors":
            return start
        moves, smooth = self._moves(groups), price == "rough" or self._kalman

        def height(offsets: Array) -> float:
            tilt = float(np.sum(slopes * offsets.clip(-1, 1)))
            return self._at(start + offsets @ moves, length, price).value + tilt

        radii = radius, 0.005 if self._at(start, length, price).exact else 0.05
        if smooth:
            each = 160 if length <= KALMAN_VALUES[0] else 20
        budget, slack = each * len(groups), 20.0 if self._effort == "rank" else 1.0
        offsets = climb(height, self._unbounded(groups), budget, None if smooth else radii, slack)
        return np.asarray(start + offsets @ moves)

    def _highest(self, points: list[Array], length: int, price: Price = "rough") -> Array:
        return max(points, key=lambda point: self._at(point, length, price).value)

    def _at(self, point: Array, length: int, price: Price) -> LogZ:
        self._report(self._asked / (self._asked + 15 * len(self._layout.blocks)))
        self._asked += 1
        return self._likelihoods.at(point, length, price)

    def _uncertainty(
        self, point: Array, groups: list[int], length: int, rough: bool, exact: bool
    ) -> tuple[dict[str, Any], dict[str, float]]:
        """The standard errors by name, and for each column at an end of its range, that end."""
        moves, layout, noisy = self._moves(groups), self._layout, not (rough or exact)

        def height(price: Price) -> Callable[[Array], float]:
            return lambda offsets: self._at(point + offsets @ moves, length, price).value

        # Laplace's equations lose their digits where one sd is a millionth of another.
        far: Price = "rough" if rough and not self._kalman else "best"
        flat = flat_sides(height(far), ~self._unbounded(groups) & (not noisy))
        errors = standard_errors(height("rough" if rough else "best"), flat.sum(axis=1) == 0, noisy)
        errors, flat = np.repeat(errors, groups) * self._units, np.repeat(flat, groups, axis=0)
        usual = starting_points(self._model, layout, self._data)[1]
        ends = {}
        for block in layout.blocks:
            place, support = block.place, block.support
            errors[place] *= np.exp(support.log_jacobian(point[place]))
            if (
                np.repeat(groups, groups)[place].max() > 1
                and np.ptp(point[place]) > 0
                and not rough
            ):
                errors[place] = np.nan  # only their common move was fitted
            for index in range(place.start, place.stop):
                below, above = flat[index]
                if below and above and math.isinf(support.high):  # it has gone that far out
                    below = point[index] < (usual[index] if block.data_units else 0)
                    above = not below
                if below != above:
                    # A bound of 1e-50 only keeps arithmetic finite.
                    ends[layout.columns[index]] = round(support.low if below else support.high, 30)
        return layout.unflatten(errors, held=math.nan), ends

    def _not_fitted(self) -> str:
        """What became of the parameters that shape only the first state. Empty if it has none."""
        movable, fitted = movable_layout(self._given, self._fixed), self._layout.columns
        left = [b.name for b in movable.blocks if movable.columns[b.place.start] not in fitted]
        placed = [name for name in left if getattr(self._model, name) != getattr(self._given, name)]
        sentences = []
        if placed:
            sentences.append(
                f"One observation cannot fit {listed(placed)}: the initial law was centred on "
                "the first value and made wide."
            )
        if kept := [name for name in left if name not in placed]:
            sentences.append(
                f"The fit did not move {listed(kept)}, which only the first state depends on: "
                "the data hold a single draw of that state."
            )
        return " ".join(sentences)

    def _notes(
        self, steps: int, exact: bool, tied: bool, ends: dict[str, float]
    ) -> tuple[Note, ...]:
        texts = {}
        if left := self._not_fitted():
            texts["initial-law"] = left
        unset = [n for n in real_parameters(self._model) if getattr(self._model, n) is None]
        if unset := [name for name in unset if name not in self._fixed]:
            texts["unset"] = (
                f"The fit left out {listed(unset)}: a parameter needs a value to start from."
            )
        if self._stale:
            texts["stale-returns"] = (
                f"The fit left out {count(self._stale, 'return')} from prices that did not move. "
                "With them, the likelihood has no maximum."
            )
        if steps < len(self._data):
            texts["first-steps"] = f"The fit used the first {steps:,} of {len(self._data):,} steps."
        if tied:
            texts["tied-series"] = "Some parameters moved by one amount for all the series."
        if not exact:
            texts["approximate-maximum"] = (
                "The likelihood is a particle estimate, so the maximum is approximate."
            )
        if ends:
            named = listed(f"{name} ({figure(end)})" for name, end in ends.items())
            texts["boundary"] = (
                f"The likelihood is highest at the boundary of {named}, where there is no "
                "standard error."
            )
        return tuple(Note(text, kind) for kind, text in texts.items())
