"""Which built-in model, after which transform, fits a series best."""

from twistlab.engine.model_search.data import FEWEST_STEPS
from twistlab.engine.model_search.results import Candidate, ModelRanking, ranking_table
from twistlab.engine.model_search.search import SEARCH_SECONDS, ModelSearch, find_model

__all__ = [
    "FEWEST_STEPS",
    "SEARCH_SECONDS",
    "Candidate",
    "ModelRanking",
    "ModelSearch",
    "find_model",
    "ranking_table",
]
