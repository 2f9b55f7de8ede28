"""One PMMH experiment: a posterior, and the methods that take turns to estimate its likelihood."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from inspect import getsource, isfunction
from typing import Any

import numpy as np

from twistlab.app.experiments.chains.files import (
    CHAIN,
    TIMING,
    arviz_name,
    arviz_text,
    chain_text,
    timing_text,
)
from twistlab.app.work.jobs import FolderJob
from twistlab.app.work.neighbours import USER_PREFIX
from twistlab.engine import MODELS, Method, Model, run
from twistlab.engine.inference import Chains, ParameterSpace, PmmhJob, PmmhSampler
from twistlab.engine.support import Array, digest


class Experiment(PmmhJob, FolderJob):
    """`sampler` has the settings that the `methods` share. `series` are the data's columns."""

    def __init__(
        self,
        sampler: PmmhSampler,
        methods: Sequence[Method],
        series: tuple[str, ...],
        steps: int,
        chains: int,
    ) -> None:
        labelled = zip(_labels(methods), methods, strict=True)
        super().__init__(
            {label: replace(sampler, method=m) for label, m in labelled}, steps, chains
        )
        self.series = series
        self.outputs = [CHAIN, TIMING, *map(arviz_name, self.samplers)]

    def settings(self) -> dict[str, Any]:
        sampler = self.sampler
        return {
            **space_settings(sampler.space, self.series),
            "methods": {label: asdict(each.method) for label, each in self.samplers.items()},
            "tuner": asdict(sampler.tuner),
            "steps": self.steps,
            "warmup": sampler.warmup,
            "chains": self.count,
            "seed": sampler.seed.entropy,
            "step_size": sampler.step_size,
            "probe_every": sampler.probe_every,
            "probe_runs": sampler.probe_runs,
        }

    def files(self, complete: bool) -> dict[str, Iterable[str]]:
        columns = self.sampler.space.columns
        numbered = [
            (place * self.count + chain + 1, label, trace)
            for place, label in enumerate(self.samplers)
            for chain, trace in self.traces(label).items()
        ]
        texts = {CHAIN: chain_text(columns, numbered), TIMING: [timing_text(numbered)]}
        for label in self.samplers if complete else ():
            chains = Chains.of(columns, [*self.traces(label).values()])
            texts[arviz_name(label)] = [arviz_text(chains)]
        return texts if numbered else {}


def _labels(methods: Sequence[Method]) -> list[str]:
    """Each method's name, with its L, N or number where the name is not enough."""
    labels = [method.name for method in methods]
    for suffixes in (
        [f"-L{each.iterations}" * each.algorithm.trains for each in methods],
        [f"-N{each.particles}" for each in methods],
        [f"-{number}" for number in range(1, len(labels) + 1)],
    ):
        pairs = zip(labels, suffixes, strict=True)
        labels = [label + suffix * (labels.count(label) > 1) for label, suffix in pairs]
    return labels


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
        "data": digest(repr(observations.tolist()).encode())[:16],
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
    return identity | {"model code": digest(f"{source}{log_z:.8g}".encode())[:12]}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [_plain(each) for each in value]
    return getattr(value, "__qualname__", None) or repr(value)  # a function's repr has its address
