"""Stale rows and outliers are set aside, so that the rest of the model is judged without them."""

from dataclasses import replace

import numpy as np

from twistlab.engine.diagnosis.case import Case
from twistlab.engine.diagnosis.model_check import ModelCheck, check_model, set_aside
from twistlab.engine.diagnosis.predictions import Predictions, predict
from twistlab.engine.inference.maximum_likelihood import MaximumLikelihood
from twistlab.engine.inference.parameter_fit import rows_of
from twistlab.engine.models.base import Model
from twistlab.engine.models.checks import remembering
from twistlab.engine.support.arrays import Array


def check_without_stale(
    case: Case, model: Model, stale: Array, predictions: Predictions | None = None
) -> ModelCheck | None:
    """`predictions` are this model's of all the data, if they are at hand."""
    case = replace(case, model=remembering(model, case.observations) if not case.offset else model)
    if stale.any():
        case = replace(case, observations=set_aside(case, stale[:, None]))
    if stale.any() or predictions is None:
        predictions = predict(case, case.observations)
    return None if predictions is None else check_model(case, predictions)


def fit_without(case: Case, stale: Array, check: ModelCheck) -> MaximumLikelihood:
    """Of the parameters that were fitted. Stale rows go, unless inputs keep them in step."""
    assert case.fit is not None
    blank = np.repeat(stale[:, None], len(case.names), axis=1)
    for spike in check.spikes:
        blank[spike.row, spike.series] = True
    rest, inputs = set_aside(case, blank), case.model._inputs
    if not inputs.names and inputs.times is None:
        rest = rest[~stale]
    fixed = [row.parameter for row in rows_of(case.fit) if not row.fitted]
    return MaximumLikelihood(case.model, rest, fixed, case.seed)
