"""A posterior that tunes itself, and runs until it has converged."""

from twistlab.engine.posterior.defaults import posterior_space
from twistlab.engine.posterior.pooling import pooled
from twistlab.engine.posterior.results import Posterior
from twistlab.engine.posterior.sampling import sample_posterior
from twistlab.engine.posterior.schedule import CHAINS, MINUTES, MOST_CHAINS, REVISION, PosteriorJob

__all__ = [
    "CHAINS",
    "MINUTES",
    "MOST_CHAINS",
    "REVISION",
    "Posterior",
    "PosteriorJob",
    "pooled",
    "posterior_space",
    "sample_posterior",
]
