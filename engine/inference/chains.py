"""What PMMH returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from twistlab.engine.arrays import Array
from twistlab.engine.inference import mixing

#: The thresholds of Vehtari and others (2021), for reporting a posterior.
R_HAT_LIMIT = 1.01
ESS_NEEDED = 400


class Outcome(IntEnum):
    """What became of a proposal. All but the first leave the chain where it was."""

    ACCEPTED = 0
    REJECTED = 1
    INVALID = 2  # no prior mass: the filter was not run
    FAILED = 3  # the filter diverged, which counts as Ẑ = 0


@dataclass(frozen=True, eq=False)
class Trace:
    """Consecutive steps of one chain."""

    values: Array  # (steps, p)
    log_z: Array  # (steps,)
    outcomes: Array  # (steps,)
    probes: Array  # (steps,)
    seconds: float

    @staticmethod
    def join(parts: Sequence["Trace"]) -> "Trace":
        arrays = ("values", "log_z", "outcomes", "probes")
        joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays}
        return Trace(**joined, seconds=sum(part.seconds for part in parts))


@dataclass(frozen=True, eq=False)
class Chains:
    """The steps after warm-up. `chains["alpha"]` is (C, steps), or (C, steps, d) for a vector."""

    columns: tuple[str, ...]  # "alpha", or "alpha[1]" and so on
    values: Array  # (C, steps, p)
    log_z: Array  # (C, steps): the estimate that each state was accepted with
    outcomes: Array  # (C, steps), of `Outcome`
    probes: Array  # (C, steps): variance of log Ẑ; NaN between probes, ∞ where a run failed
    seconds: float  # processor time of these steps, without the probes

    @classmethod
    def of(cls, columns: Sequence[str], traces: Sequence[Trace]) -> "Chains":
        """The chains side by side, as far as the shortest has come."""
        steps = min(len(trace.log_z) for trace in traces)
        arrays = ("values", "log_z", "outcomes", "probes")
        stacked = {name: np.stack([getattr(t, name)[:steps] for t in traces]) for name in arrays}
        seconds = sum(trace.seconds * steps / len(trace.log_z) for trace in traces)
        return cls(tuple(columns), **stacked, seconds=seconds)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(column.partition("[")[0] for column in self.columns))

    def __getitem__(self, name: str) -> Array:
        if name in self.columns:
            return self.values[..., self.columns.index(name)]
        places = [i for i, column in enumerate(self.columns) if column.startswith(f"{name}[")]
        if not places:
            raise KeyError(f"{name!r} was not inferred. The chains hold: {', '.join(self.names)}.")
        return self.values[..., places]

    def count(self, outcome: Outcome) -> int:
        return int((self.outcomes == outcome).sum())

    @property
    def acceptance_rate(self) -> float:
        return self.count(Outcome.ACCEPTED) / int(self.outcomes.size)

    @property
    def longest_stuck(self) -> int:
        """The most proposals that one chain turned down in a row."""
        return max(mixing.longest_run(row != Outcome.ACCEPTED) for row in self.outcomes)

    @property
    def probe_variances(self) -> Array:
        """Every probe's variance of log Ẑ, ∞ where one of its runs failed."""
        return np.asarray(self.probes[~np.isnan(self.probes)])

    @cached_property
    def r_hat(self) -> Array:
        """(p,): rank-normalised split R-hat."""
        return np.array([mixing.r_hat(self[column]) for column in self.columns])

    @cached_property
    def ess(self) -> Array:
        """(p,): bulk effective sample size."""
        return np.array([mixing.effective_size(self[column]) for column in self.columns])

    def doubts(self) -> list[str]:
        """Why these draws should not be reported as the posterior. Empty if no check objects."""
        r_hat, ess = self.r_hat, self.ess
        if np.isnan(ess).any():
            return ["the chains are too short to judge"]
        doubts = []
        if math.isinf(r_hat.max()):
            doubts.append("the chains hardly moved")
        elif r_hat.max() > R_HAT_LIMIT:
            doubts.append(f"R-hat reaches {r_hat.max():.3g} (limit {R_HAT_LIMIT})")
        if ess.min() < ESS_NEEDED:
            doubts.append(f"the effective sample size falls to {ess.min():.0f} (need {ESS_NEEDED})")
        return doubts

    def groups(self) -> dict[str, dict[str, Array]]:
        """The draws in ArviZ's layout, for `arviz.from_dict`."""
        return {
            "posterior": {name: self[name] for name in self.names},
            "sample_stats": {
                "log_z": self.log_z,
                "accepted": self.outcomes == Outcome.ACCEPTED,
                "failed": self.outcomes == Outcome.FAILED,
            },
        }

    def to_arviz(self) -> Any:
        """Needs the `arviz` extra."""
        import arviz

        groups = self.groups()
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups)
        return arviz.from_dict(groups)
