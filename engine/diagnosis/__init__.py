"""Why a filter fails on a dataset, what to run instead, and a model for data without one."""

from twistlab.engine.diagnosis.results import Cure, Diagnosis, Finding, Recommendation
from twistlab.engine.diagnosis.stages import diagnose
from twistlab.engine.diagnosis.trials import Trial
from twistlab.engine.inference.maximum_likelihood import fit_parameters
from twistlab.engine.inference.parameter_fit import ParameterFit
from twistlab.engine.model_search import Candidate, ModelRanking, find_model

__all__ = [
    "Candidate",
    "Cure",
    "Diagnosis",
    "Finding",
    "ModelRanking",
    "ParameterFit",
    "Recommendation",
    "Trial",
    "diagnose",
    "find_model",
    "fit_parameters",
]
