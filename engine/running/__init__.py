"""Running a method: `run`, `OnlineFilter`, their results, and paths drawn from them."""

from twistlab.engine.running.cross_checks import exact_discrepancy, model_notes
from twistlab.engine.running.memory import check_run, kept_bytes
from twistlab.engine.running.results import filter_warnings
from twistlab.engine.running.runner import MAX_REPLICATES
from twistlab.engine.running.starting import check_start
from twistlab.engine.running.variance import (
    LARGE,
    ROUNDING,
    mean_by_step,
    prediction_obstacle,
    predictor,
    split_variance,
)

__all__ = [
    "LARGE",
    "MAX_REPLICATES",
    "ROUNDING",
    "check_run",
    "check_start",
    "exact_discrepancy",
    "filter_warnings",
    "kept_bytes",
    "mean_by_step",
    "model_notes",
    "prediction_obstacle",
    "predictor",
    "split_variance",
]
