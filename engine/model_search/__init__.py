"""Which built-in model, after which transform, fits a series best."""

from twistlab.engine.model_search.results import Candidate, ModelRanking
from twistlab.engine.model_search.search import find_model

__all__ = ["Candidate", "ModelRanking", "find_model"]
