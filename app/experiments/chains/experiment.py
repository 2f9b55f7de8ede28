"""One PMMH experiment: a posterior, and the methods that take turns to estimate its likelihood."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from hashlib import sha256
from inspect import getsource, isfunction
from typing import Any

import numpy as np

from twistlab.app.work.neighbours import USER_PREFIX, digest
from twistlab.engine import MODELS, Method, Model, run
from twistlab.engine.inference.sampler import PmmhSampler
from twistlab.engine.inference.space import ParameterSpace
from twistlab.engine.support.arrays import Array
from twistlab.engine.support.random_streams import seed_sequence


@dataclass(frozen=True, eq=False)
class Experiment:
    """Chain c of every method sets out from the same warm-up, which `tuner` runs once."""

    space: ParameterSpace
    series: tuple[str, ...]  # the data's column names
    methods: tuple[Method, ...]
    tuner: Method
    steps: int
    warmup: int
    chains: int
    seed: int = 0
    step_size: float = PmmhSampler.step_size
    probe_every: int = PmmhSampler.probe_every
    probe_runs: int = PmmhSampler.probe_runs

    def __post_init__(self) -> None:
        for sampler in self.samplers.values():
            sampler.check_size(self.steps, self.chains * len(self.methods))

    @cached_property
    def samplers(self) -> dict[str, PmmhSampler]:
        """By label: the method's name, with its L, N or number where the name is not enough."""
        labels = [method.name for method in self.methods]
        for suffixes in (
            [f"-L{each.iterations}" * each.algorithm.trains for each in self.methods],
            [f"-N{each.particles}" for each in self.methods],
            [f"-{number}" for number in range(1, len(labels) + 1)],
        ):
            pairs = zip(labels, suffixes, strict=True)
            labels = [label + suffix * (labels.count(label) > 1) for label, suffix in pairs]
        tuning = self.step_size, self.probe_every, self.probe_runs
        return {
            label: PmmhSampler(
                self.space, method, self.tuner, self.warmup, seed_sequence(self.seed), *tuning
            )
            for label, method in zip(labels, self.methods, strict=True)
        }

    def settings(self) -> dict[str, Any]:
        return {
            **space_settings(self.space, self.series),
            "methods": {label: asdict(each.method) for label, each in self.samplers.items()},
            "tuner": asdict(self.tuner),
            "steps": self.steps,
            "warmup": self.warmup,
            "chains": self.chains,
            "seed": self.seed,
            "step_size": self.step_size,
            "probe_every": self.probe_every,
            "probe_runs": self.probe_runs,
        }


def space_settings(space: ParameterSpace, series: Sequence[str]) -> dict[str, Any]:
    """What identifies a posterior."""
    model, observations = space.model, space.observations
    return {
        **_identity(model, observations),
        "start": {name: _plain(value) for name, value in model.values().items()},
        "priors": {name: repr(prior) for name, prior in space.priors.items()},
        "columns": space.columns,
        "series": series,
        "observations": len(observations),
        "data": sha256(repr(observations.tolist()).encode()).hexdigest()[:16],
        **({"covariates and times": inputs[:16]} if (inputs := model._inputs.digest()) else {}),
    }


def steadiest(methods: Sequence[Method]) -> Method:
    """The one to tune with: a noisy estimate tunes the walk poorly."""
    return max(methods, key=lambda method: method.algorithm.steadiness)


def _identity(model: Model, observations: Array) -> dict[str, str]:
    """The model's name, and a digest of its code, so that an edited model resumes no run.

    That of a model file is in its module's name already. For any other class, a short run's log Ẑ
    stands in for the globals and functions that its methods use.
    """
    kind = type(model)
    name = {each: name for name, each in MODELS.items()}.get(kind)
    identity = {"model": name or f"{kind.__module__}.{kind.__name__}"}
    if name or kind.__module__.startswith(USER_PREFIX):
        return identity
    own = (vars(base).values() for base in kind.__mro__ if base.__module__ == kind.__module__)
    source = ""
    with suppress(OSError):  # typed at a prompt
        source = "".join(getsource(each) for members in own for each in members if isfunction(each))
    (log_z,) = run(model, observations, Method("bootstrap", particles=16), progress=False).log_z
    return identity | {"model code": digest(f"{source}{log_z:.8g}".encode())}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [_plain(each) for each in value]
    return getattr(value, "__qualname__", None) or repr(value)  # a function's repr has its address
