"""Everything that the stages measured, as the checks receive it."""

from dataclasses import dataclass
from functools import cached_property

from twistlab.engine.arrays import Array
from twistlab.engine.cross_checks import Discrepancy
from twistlab.engine.diagnosis.case import Case
from twistlab.engine.diagnosis.model_check import ModelCheck
from twistlab.engine.diagnosis.predictions import Predictions
from twistlab.engine.diagnosis.shape import Shapes, likelihood_shapes
from twistlab.engine.diagnosis.trials import ReferenceLogZ, Trial, heaviest_rows, shares
from twistlab.engine.inference.parameter_fit import ParameterFit
from twistlab.engine.models.simulators import can_be_twisted

#: A filter is poor from this many times the target sd on: nearer, chance would decide.
POOR = 1.25


@dataclass(frozen=True, eq=False)
class Measurements:
    case: Case
    trial: Trial  # of the filter under examination
    reference: ReferenceLogZ
    variances: Array  # (T,): each step's part of the variance of log Ẑ
    training_ess: Array | None  # (T,): the median run's in the last pass that trained, if any did
    predictions: Predictions | None  # None if no filter gets through the data
    model_check: ModelCheck
    stale: Array  # (T,): the rows that only repeat a price or a reading
    refit: ParameterFit | None  # without those and the outliers, if the model was fitted with them
    discrepancies: tuple[Discrepancy, ...] = ()  # of a user's model with itself

    @property
    def poor(self) -> bool:
        return not self.reference.accepts(self.trial, POOR * self.case.target_sd)

    @cached_property
    def shares(self) -> Array:
        return shares(self.variances)

    @cached_property
    def shapes(self) -> Shapes | None:
        """None for a `Simulator`, whose likelihood need not be defined between its states."""
        if self.predictions is None or not can_be_twisted(self.case.model):
            return None
        return likelihood_shapes(self.case, self.predictions)

    def heaviest_times(self, weights: Array | None = None) -> tuple[int, ...]:
        """The few steps, worst first, with most of these weights (T,), or of the variance."""
        rows = heaviest_rows(self.shares if weights is None else weights)
        return tuple(map(self.case.time, rows))
