"""Posteriors of a model's parameters, by particle marginal Metropolis–Hastings."""

from twistlab.engine.inference.chains import Chains, Outcome
from twistlab.engine.inference.sampling import pmmh

__all__ = ["Chains", "Outcome", "pmmh"]
