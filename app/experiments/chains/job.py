"""A PMMH experiment as resumable tasks: stretches of steps, each following the one before."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from twistlab.app.experiments.chains import files
from twistlab.app.experiments.chains.experiment import Experiment
from twistlab.app.work.folder import Folder, Part
from twistlab.app.work.jobs import Task
from twistlab.engine import InputError
from twistlab.engine.inference.chains import Chains, Trace
from twistlab.engine.inference.sampler import AdaptiveRandomWalk, ChainState, PmmhSampler

_WARMUP = "warm-up"


@dataclass(frozen=True)
class ChainJob:
    experiment: Experiment

    def __post_init__(self) -> None:
        for name in set(self.experiment.space.columns) & {*files.LEADING, *files.TRAILING}:
            raise InputError(f"{files.CHAIN} has a column {name} of its own. Rename the parameter.")

    @property
    def outputs(self) -> list[str]:
        return [files.CHAIN, files.TIMING, *map(files.arviz_name, self.experiment.samplers)]

    def tasks(self) -> list[Task]:
        experiment, tasks = self.experiment, []
        for chain in range(experiment.chains):
            any_sampler = next(iter(experiment.samplers.values()))
            warmup = list(self._lane(_WARMUP, any_sampler, chain, None))
            tasks += warmup
            for label, sampler in experiment.samplers.items():
                tasks += self._lane(label, sampler, chain, warmup[-1].key if warmup else None)
        return tasks

    def _lane(
        self, label: str, sampler: PmmhSampler, chain: int, after: str | None
    ) -> Iterator[Task]:
        for key, steps in self._stretches(label, chain):
            yield Task(key, partial(_advance, sampler, chain, steps), after, steps)
            after = key

    def _stretches(self, label: str, chain: int) -> list[tuple[str, int]]:
        total = self.experiment.warmup if label == _WARMUP else self.experiment.steps
        size = min(max(total // 200, 20), 200)
        return [(f"{label}/{chain}/{at}", min(size, total - at)) for at in range(0, total, size)]

    def _trace(self, folder: Folder, label: str, chain: int) -> Trace | None:
        pieces = []
        for key, _ in self._stretches(label, chain):
            if (part := folder.load(key)) is None:
                break
            arrays = (part[name] for name in ("values", "log_z", "outcomes", "probes"))
            pieces.append(Trace(*arrays, seconds=float(part["seconds"])))  # type: ignore[misc]
        return Trace.join(pieces) if pieces else None

    def publish(self, folder: Folder, complete: bool) -> None:
        experiment, columns = self.experiment, self.experiment.space.columns
        lanes = [(label, c) for label in experiment.samplers for c in range(experiment.chains)]
        numbered = [
            (number, label, trace)
            for number, (label, chain) in enumerate(lanes, 1)
            if (trace := self._trace(folder, label, chain))
        ]
        if not numbered:
            return
        folder.write(files.CHAIN, files.chain_text(columns, numbered))
        folder.write(files.TIMING, [files.timing_text(numbered)])
        for label in experiment.samplers if complete else ():
            chains = Chains.of(columns, [trace for _, own, trace in numbered if own == label])
            folder.write(files.arviz_name(label), [files.arviz_text(chains)])


def _advance(sampler: PmmhSampler, chain: int, steps: int, before: Part | None = None) -> Part:
    if before is None:
        state = sampler.start(chain)
    else:
        tuning = float(before["log_stretch"]), int(before["moves"])
        walk = AdaptiveRandomWalk(before["mean"], before["covariance"], *tuning)
        log_z = float(before["log_z"][-1])
        state = ChainState(chain, int(before["done"]), before["position"], log_z, walk)
    state, trace = sampler.advance(state, steps)
    return {**vars(trace), **vars(state.walk), "done": state.done, "position": state.position}
