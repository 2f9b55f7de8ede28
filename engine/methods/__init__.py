"""The methods, one file each, and the pieces that they share. `registry` finds them."""

from twistlab.engine.methods.algorithm import NAME
from twistlab.engine.methods.costs import cost, extra_work
from twistlab.engine.methods.passes import History
from twistlab.engine.methods.registry import (
    OwnName,
    algorithms,
    name_of,
    own_methods,
    recorded_name,
    register,
)
from twistlab.engine.methods.settings import (
    MAX_ITERATIONS,
    MAX_PARTICLES,
    TWIST_SHAPES,
    AnyMethod,
    as_method,
    is_diagonal,
    learner,
    training_passes,
)

__all__ = [
    "MAX_ITERATIONS",
    "MAX_PARTICLES",
    "NAME",
    "TWIST_SHAPES",
    "AnyMethod",
    "History",
    "OwnName",
    "algorithms",
    "as_method",
    "cost",
    "extra_work",
    "is_diagonal",
    "learner",
    "name_of",
    "own_methods",
    "recorded_name",
    "register",
    "training_passes",
]
