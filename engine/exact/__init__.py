"""Exact answers: Kalman for linear Gaussian models, quadrature for any scalar state."""

from twistlab.engine.exact.answers import exact_log_z, exact_solution, kalman, require_solution
from twistlab.engine.exact.solution import Marginals, NoExactAnswer, Solution

__all__ = [
    "Marginals",
    "NoExactAnswer",
    "Solution",
    "exact_log_z",
    "exact_solution",
    "kalman",
    "require_solution",
]
