"""State-space models, their parameters and priors."""

from collections.abc import Mapping
from types import MappingProxyType

from twistlab.engine.models.base import LinearForm, Model
from twistlab.engine.models.classics import Bearings, Lorenz96, Ricker
from twistlab.engine.models.counts import Binomial, Poisson
from twistlab.engine.models.gaussian import Growth, Linear, LocalLevel, Nonlinear
from twistlab.engine.models.lagged import with_previous_state
from twistlab.engine.models.parameters import PerCoordinate, Real
from twistlab.engine.models.priors import (
    Beta,
    Exponential,
    Flat,
    Gamma,
    HalfNormal,
    InverseGamma,
    LogNormal,
    Normal,
    Prior,
    Triangular,
    Uniform,
)
from twistlab.engine.models.simulation import Simulation, simulate
from twistlab.engine.models.simulators import Diffusion, Simulator
from twistlab.engine.models.structural import Structural
from twistlab.engine.models.volatility import Volatility

MODELS: Mapping[str, type[Model]] = MappingProxyType(
    {
        "nonlinear": Nonlinear,
        "linear": Linear,
        "local-level": LocalLevel,
        "volatility": Volatility,
        "binomial": Binomial,
        "poisson": Poisson,
        "growth": Growth,
        "structural": Structural,
        "ricker": Ricker,
        "bearings": Bearings,
        "lorenz96": Lorenz96,
    }
)

__all__ = [
    "MODELS",
    "Bearings",
    "Beta",
    "Binomial",
    "Diffusion",
    "Exponential",
    "Flat",
    "Gamma",
    "Growth",
    "HalfNormal",
    "InverseGamma",
    "Linear",
    "LinearForm",
    "LocalLevel",
    "LogNormal",
    "Lorenz96",
    "Model",
    "Nonlinear",
    "Normal",
    "PerCoordinate",
    "Poisson",
    "Prior",
    "Real",
    "Ricker",
    "Simulation",
    "Simulator",
    "Structural",
    "Triangular",
    "Uniform",
    "Volatility",
    "simulate",
    "with_previous_state",
]
