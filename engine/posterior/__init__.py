"""A posterior that tunes itself, and runs until it has converged."""

from twistlab.engine.posterior.results import Posterior
from twistlab.engine.posterior.sampling import sample_posterior

__all__ = ["Posterior", "sample_posterior"]
