"""The inferred parameters as one unconstrained vector, with their prior on that scale."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import param

from twistlab.engine.arrays import Array
from twistlab.engine.errors import InputError
from twistlab.engine.models import Flat, LogNormal, Model, Prior, Uniform
from twistlab.engine.models.checks import prepare

#: A bound this far out only keeps arithmetic finite, and says nothing about the parameter.
_NO_REAL_BOUND = 1e30


@dataclass(frozen=True)
class Block:
    """One parameter's place in the vector."""

    name: str
    prior: Prior
    place: slice

    @property
    def size(self) -> int:
        return int(self.place.stop - self.place.start)

    @property
    def columns(self) -> list[str]:
        if self.size == 1:
            return [self.name]
        return [f"{self.name}[{index + 1}]" for index in range(self.size)]


class ParameterSpace:
    """`model` holds the starting values, and the values of whatever is not inferred."""

    def __init__(
        self,
        model: Model,
        observations: Any,
        infer: Sequence[str] | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        self.model, self.observations = prepare(model, observations)
        self.blocks = _blocks(self.model, infer, priors or {})
        self.columns = tuple(column for block in self.blocks for column in block.columns)
        self.start = np.concatenate([_free_start(self.model, block) for block in self.blocks])

    def values(self, free: Array) -> Array:
        """The parameters on their own scale."""
        with np.errstate(over="ignore"):
            return np.concatenate([b.prior.support.constrain(free[b.place]) for b in self.blocks])

    def locate(self, free: Array) -> tuple[Model, float] | None:
        """The model at this point and its log prior, Jacobian included. None: no prior mass."""
        values, log_prior = self.values(free), 0.0
        changes: dict[str, Any] = {}
        for block in self.blocks:
            own, support = values[block.place], block.prior.support
            if not ((support.low < own) & (own < support.high)).all():  # rounded onto an end
                return None
            with np.errstate(all="ignore"):
                density = block.prior.log_density(own) + support.log_jacobian(free[block.place])
            log_prior += float(density.sum())
            changes[block.name] = float(own[0]) if block.size == 1 else tuple(own.tolist())
        if not math.isfinite(log_prior):
            return None
        try:
            with np.errstate(all="ignore"):
                return prepare(self.model.replace(**changes), self.observations)[0], log_prior
        except InputError:
            return None

    def units(self) -> Array:
        """A sensible size for a move of each coordinate: 1, or the data's spread for a level."""
        seen = self.observations[np.isfinite(self.observations)]
        spread = float(seen.std()) if len(seen) else 0.0
        units = np.ones(len(self.start))
        for block in self.blocks:
            support = block.prior.support
            untransformed = math.isinf(support.low) and math.isinf(support.high)
            if untransformed and getattr(self.model.param[block.name], "data_units", False):
                units[block.place] = spread or 1.0
        return units


def inferable(model: Model) -> list[str]:
    """The parameters that take real values."""
    return [
        name
        for name in model.parameter_names()
        if isinstance(model.param[name], param.Number)
        and not isinstance(model.param[name], param.Integer)
        and model.parameter_size(name)
    ]


def with_declared_prior(model: Model) -> list[str]:
    """What is inferred unless the caller chooses."""
    return [name for name in inferable(model) if getattr(model.param[name], "prior", None)]


def _blocks(model: Model, infer: Sequence[str] | None, priors: Mapping[str, Prior]) -> list[Block]:
    known = inferable(model)
    if infer is None:
        infer = [*with_declared_prior(model), *priors]
    elif isinstance(infer, str):
        infer = [infer]
    choices = f"Choose from: {', '.join(known)}." if known else "It has no real parameters."
    for name in [*infer, *priors]:
        if name not in known:
            raise InputError(f"{type(model).__name__} cannot infer {name!r}. {choices}")
    if not infer:
        raise InputError(
            f"Name the parameters of {type(model).__name__} to infer, or declare priors. {choices}"
        )
    blocks, first = [], 0
    for name in (name for name in known if name in infer):
        parameter, size = model.param[name], model.parameter_size(name)
        prior = priors.get(name) or getattr(parameter, "prior", None) or _default_prior(parameter)
        if not isinstance(prior, Prior):
            raise InputError(f"The prior of {name} must be a Prior, such as Normal(0, 1).")
        blocks.append(Block(name, prior, slice(first, first + size)))
        first += size
    return blocks


def _default_prior(parameter: Any) -> Prior:
    low, high = parameter.bounds or (None, None)
    if low is not None and high is not None and high - low < _NO_REAL_BOUND:
        return Uniform(low, high)
    return LogNormal(1.0, 3.0) if low is not None and low >= 0 else Flat()


def _free_start(model: Model, block: Block) -> Array:
    value, support = getattr(model, block.name), block.prior.support
    if value is None:
        raise InputError(f"{block.name} is unset. Give it a value for the chain to start from.")
    start = np.broadcast_to(np.asarray(value, dtype=float), (block.size,))
    if not ((support.low < start) & (start < support.high)).all():
        raise InputError(
            f"{block.name} starts at {value}, but its prior lies strictly between "
            f"{support.low:g} and {support.high:g}. Start it inside."
        )
    return support.unconstrain(start)
