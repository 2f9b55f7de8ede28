"""`fit_parameters`: maximum likelihood, from starting values at the data's own scale."""

import math
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from twistlab.engine.inference.climbing import climb
from twistlab.engine.inference.curvature import uncertainty
from twistlab.engine.inference.fit_problem import KALMAN_VALUES, OTHER_VALUES, FitProblem
from twistlab.engine.inference.likelihoods import (
    IMPOSSIBLE,
    Accuracy,
    Likelihoods,
    is_student,
)
from twistlab.engine.inference.parameter_fit import ParameterFit
from twistlab.engine.models.base import Model
from twistlab.engine.running.cross_checks import model_notes
from twistlab.engine.support.arrays import Array
from twistlab.engine.support.errors import InputError, Note
from twistlab.engine.support.jobs import Course, Driver, Job, Part, Task, Turn
from twistlab.engine.support.progress import Pace

T = TypeVar("T")

#: The likelihoods that one climb may ask for, for each direction in which it moves.
SMOOTH_BUDGET, LONG_SMOOTH_BUDGET = 160, 20
NOISY_BUDGET, OPENING_BUDGET, RANKING_BUDGET = 40, 15, 6
QUICK_FINAL_BUDGET, FINAL_BUDGET = 22, 10
#: An untrained filter stands in for the best estimator if the two are this close.
QUICK_ERROR = 0.2
#: The approximation is used if it is within this of the best, and so much more for each value.
ALLOWED_ERROR, ALLOWED_ERROR_EACH = 2.0, 0.02
#: Its maximum is corrected unless it is this close: on a short series, and on a long one.
CLOSE = (1e-3, 1.0)
#: Data without noise lead to sds so small that rounding spoils the Kalman filter. The search then
#: goes back towards its start, at most so many times.
RETREATS = 4
FIT_SECONDS = 600.0
_LATE = "late"


def fit_parameters(
    model: Model,
    observations: ArrayLike,
    *,
    fixed: Collection[str] = (),
    seed: int = 0,
    seconds: float = FIT_SECONDS,
    progress: bool | None = None,
) -> ParameterFit:
    """Find the parameters that maximise the likelihood, exact where possible. The maximum is local.

    Args:
        model: its values are one of the starting points.
        observations: (T,) or (T, k), in which NaN means missing.
        fixed: the names of parameters that keep their values, or of single coordinates, as in
            "beta[1]", which count from 1. Whole numbers keep theirs too.
        seed: of the particle estimates, where there is no exact likelihood. All use the same one.
        seconds: the time limit. The best values so far are then taken, without standard errors,
            and a note says so.
        progress: True or False to show it or not. By default a long call shows a bar in a
            terminal or notebook.

    Returns:
        The `ParameterFit`, with the fitted `model` and standard errors.

    Raises:
        RowError: for a value that the model cannot emit, or one over 10¹⁰⁰ in size.
        InputError: for under 5 observations, a constant series, an unknown name in `fixed`, no
            parameter left to fit, or a likelihood that is zero at every starting point.
    """
    deadline = time.time() + check_time_limit(seconds)
    problem = FitProblem(model, observations, fixed, seed)
    return Driver(MaximumLikelihood(problem, deadline=deadline)).run(progress).result


def check_time_limit(seconds: float) -> float:
    if not (isinstance(seconds, int | float) and seconds > 0):
        raise InputError(f"The time limit must be a positive number of seconds, not {seconds!r}.")
    return seconds


class _OutOfTimeError(Exception):
    pass


class Maximum(NamedTuple):
    point: Array
    approximate: bool  # whether it was found by climbing the approximation
    accuracy: Accuracy = "best"  # of the log Z that is reported


class MaximumLikelihood(Job[ParameterFit]):
    title = "Fitting"

    def __init__(self, problem: FitProblem, activity: str = "", deadline: float = 0.0) -> None:
        """As part of a larger job, all its tasks go by the name of that job's `activity`.

        The `deadline` is by `time.time`, which workers share. 0: the usual limit, from now.
        """
        self._deadline = deadline or time.time() + FIT_SECONDS
        self._problem, self._activity, self.pace = problem, activity, Pace(100)
        self._kept: Mapping[str, Part] = {}  # every likelihood so far

    def course(self) -> Course[ParameterFit]:
        top = None
        if self._problem.has_approximation:
            top = yield from self._stage("Climbing an approximate likelihood", _Search.approximate)
        self._top: Maximum = top or (
            yield from self._stage("Climbing the likelihood", _Search.direct)
        )
        return (yield from self._stage("Finding the standard errors", _Search.fit, self._top))

    @property
    def parameter_count(self) -> int:
        """The different numbers that the finished fit found."""
        return sum(len(set(self._top.point[b.place])) for b in self._problem.layout.blocks)

    def log_z_of_first(self, steps: int) -> Course[float]:
        """Of the finished fit's model, found as its own log Z was."""
        point, _, accuracy = self._top
        return self._stage("Scoring the fit", _Search.height, point, steps, accuracy)

    def note_pieces(self, count: int) -> None:
        usual = 15 * len(self._problem.layout.blocks)
        self.pace.done = 100 * count // (count + usual)

    def _stage(self, activity: str, stage: Callable[..., T], *arguments: Any) -> Course[T]:
        work = partial(_searched, self._problem, self._deadline, stage, arguments)
        (part,) = yield [Task(self._activity or activity, work, self._kept)]
        value: T = part["value"]
        self._kept = part["kept"]
        return value


def _searched(
    problem: FitProblem, deadline: float, stage: Callable[..., Any], given: Any, turn: Turn
) -> Part:
    return {"value": stage(_Search(problem, deadline, turn), *given), "kept": turn.kept}


class _Search:
    """Each climb explores on the opening steps of the data, and ends on as many as is practical."""

    def __init__(self, problem: FitProblem, deadline: float, turn: Turn) -> None:
        self._problem, self._deadline, self._kept = problem, deadline, turn.kept
        self._log_z = Likelihoods(problem.model, problem.layout, problem.data, problem.seed, turn)

    def approximate(self) -> Maximum | None:
        """The approximation's maximum, corrected. None if it is far from the likelihood there."""
        problem, starts, effort = self._problem, self._problem.starts, self._problem.effort
        (first, last), groups = problem.lengths(True), problem.groups(True)
        self._log_z.at(starts[0], first, "approximate", filter_at=starts[0])
        height = partial(self.height, length=first, accuracy="approximate")
        distinct = {start.tobytes(): start for start in starts}.values()
        is_large = first > OTHER_VALUES[0] or (problem.linear and problem.model.dimension > 4)
        count = 1 if effort == "rank" and is_large else 2
        highest = sorted(distinct, key=height, reverse=True)[:count]
        if not (possible := [start for start in highest if height(start) > IMPOSSIBLE]):
            return None
        tops = [self._climb(start, problem.tied, first, "approximate") for start in possible]
        point = max(tops, key=height)
        if groups != problem.tied:
            point = self._climb(point, groups, first, "approximate")
        if last > first:
            # The opening stretch may be unlike the rest, and its maximum a worse start than none.
            point = self._highest([point, *starts], last, "approximate")
            point = self._climb(point, groups, last, "approximate")

        for _ in range(RETREATS * problem.linear):
            if self.height(point, last, "best") > IMPOSSIBLE:
                break
            point = point + (problem.usual_point - point) / 4
        approximation = self._log_z.at(point, last, "approximate")
        if effort == "rank" and approximation.reliable and not problem.linear:
            return Maximum(point, True, "approximate")
        if is_student(problem.model):  # whose quadrature is too slow to climb, or to correct by
            return Maximum(point, True)
        best = self._log_z.at(point, last, "best")
        error = abs(best.value - approximation.value)
        allowed = ALLOWED_ERROR + ALLOWED_ERROR_EACH * problem.data[:last].size
        if not error < (CLOSE[0] + 1e-9 * abs(best.value) if problem.linear else allowed):
            return None
        if effort == "full" and best.exact and error > CLOSE[last > OTHER_VALUES[0]]:
            point = self._corrected(point, groups, last)
        return Maximum(point, True)

    def direct(self) -> Maximum:
        """The maximum of the exact likelihood, or of a particle estimate with a fixed seed."""
        problem, starts = self._problem, self._problem.starts
        (first, last), groups = problem.lengths(False), problem.groups(False)
        point = self._highest(starts, first, "best")
        if self.height(point, first, "best") == IMPOSSIBLE:
            raise InputError(
                "The likelihood is zero or undefined at every starting point, so there is "
                "nothing to climb. Set the parameters nearer to the data, or check the model."
            )
        budget = NOISY_BUDGET if last == first else OPENING_BUDGET
        budget = RANKING_BUDGET if problem.effort == "rank" else budget
        point = self._climb(point, problem.tied, first, "best", budget)
        if groups != problem.tied:
            point = self._climb(point, groups, first, "best")
        if last == first:
            return Maximum(point, False)

        # Unless the likelihood is sharp, untrained quasi-random particles rival quadrature.
        error = self.height(point, first, "best") - self.height(point, first, "quick")
        quick = abs(error) < QUICK_ERROR and not problem.linear
        accuracy: Accuracy = "quick" if quick else "best"
        budget, radius = (QUICK_FINAL_BUDGET, 1.0) if quick else (FINAL_BUDGET, 0.3)
        point = self._highest([point, *starts], last, accuracy)
        return Maximum(self._climb(point, problem.tied, last, accuracy, budget, radius), False)

    def fit(self, top: Maximum) -> ParameterFit:
        problem, layout = self._problem, self._problem.layout
        length, groups = problem.lengths(top.approximate)[1], problem.groups(top.approximate)
        log_z = self._log_z.at(top.point, length, top.accuracy)
        errors: dict[str, Any] = {}
        ends: dict[str, float] = {}
        if problem.effort != "rank":
            height = partial(self._height_in_time, length=length)
            with suppress(_OutOfTimeError):
                errors, ends = uncertainty(problem, height, top.point, top.approximate, log_z.exact)
        model = problem.model if problem.effort == "errors" else self._log_z.model_at(top.point)
        names = tuple(
            name
            for block in layout.blocks
            for name in ([block.name] if all(block.free) else layout.columns[block.place])
        )
        notes = problem.notes(length, log_z.exact, max(groups) > 1, ends)
        if _LATE in self._kept:
            text = (
                "The fit reached its time limit. These are the best values that it found, which "
                "may not be the maximum, and they have no standard errors."
            )
            notes += (Note(text, "time-limit"),)
        if problem.effort == "full":
            notes += tuple(model_notes(model, problem.data))
        return ParameterFit(
            model.replace(), names, log_z.value, log_z.exact, length, notes, errors, ends
        )

    def height(self, point: Array, length: int, accuracy: Accuracy) -> float:
        return self._log_z.at(point, length, accuracy).value

    def _height_in_time(self, point: Array, length: int, accuracy: Accuracy) -> float:
        """What was computed before a pause costs no time."""
        if time.time() > self._deadline and not self._log_z.has(point, length, accuracy):
            self._kept[_LATE] = {"is_late": True}
            raise _OutOfTimeError
        return self.height(point, length, accuracy)

    def _highest(self, points: list[Array], length: int, accuracy: Accuracy) -> Array:
        return max(points, key=lambda point: self.height(point, length, accuracy))

    def _corrected(self, point: Array, groups: list[int], length: int) -> Array:
        """The approximation's error changes slowly, so a plane stands in for it."""

        def error(at: Array) -> float:
            return self.height(at, length, "best") - self.height(at, length, "approximate")

        moves = self._problem.moves(groups)
        slopes = np.array([error(point + 0.02 * move) - error(point) for move in moves]) / 0.02
        moved = self._climb(point, groups, length, "approximate", slopes=slopes.clip(-1e3, 1e3))
        return self._highest([point, (point + moved) / 2, moved], length, "best")

    def _climb(
        self,
        start: Array,
        groups: list[int],
        length: int,
        accuracy: Accuracy,
        budget: int = NOISY_BUDGET,
        radius: float = 1.0,
        slopes: Array | float = 0.0,
    ) -> Array:
        """`budget` and the first trust `radius` apply only where the likelihood is not smooth."""
        problem, moves = self._problem, self._problem.moves(groups)
        if problem.effort == "errors":
            return start

        best = -math.inf, start

        def height(offsets: Array) -> float:
            nonlocal best
            tilt, point = float(np.sum(slopes * offsets.clip(-1, 1))), start + offsets @ moves
            value = self._height_in_time(point, length, accuracy) + tilt
            best = (value, point) if value > best[0] else best
            return value

        radii = None
        if accuracy == "approximate" or problem.linear:
            budget = SMOOTH_BUDGET if length <= KALMAN_VALUES[0] else LONG_SMOOTH_BUDGET
        else:
            radii = radius, 0.005 if self._log_z.at(start, length, accuracy).exact else 0.05
        slack = 20.0 if problem.effort == "rank" else 1.0
        try:
            offsets = climb(height, problem.unbounded(groups), budget * len(groups), radii, slack)
        except _OutOfTimeError:
            return best[1]
        return np.asarray(start + offsets @ moves)
