"""A forecast's dates, covariates and times, from the rows of a file that follow the data."""

from dataclasses import replace
from numbers import Integral
from typing import Any

from twistlab.engine.data.calendars import index_of
from twistlab.engine.models.base import Model
from twistlab.engine.models.checks import aligned, prepare
from twistlab.engine.support.arrays import Array


def prepare_for_forecast(
    model: Model, observations: Any, forecast: int
) -> tuple[Model, Array, Array | None]:
    """As `prepare`, and the dates. Those and the model's inputs go on as far as a `Dataset` knows.

    The later rows are added last, so that nothing which a model takes from the data sees them.
    """
    model, data = prepare(model, observations)
    if isinstance(forecast, Integral) and int(forecast) > 0 and hasattr(observations, "_continued"):
        observations = observations._continued(forecast)
        if len(observations.values) > len(data) and observations._model_inputs:
            model = prepare(aligned(model, replace(observations, dates=None))[0], data)[0]
    return model, data, index_of(observations, model)[1]
