"""The robustness study as tasks: one for each dataset and method."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from twistlab.app.experiments.study.grid import (
    AS_PRINTED,
    DATASETS,
    LENGTH,
    READINGS,
    GridDataset,
    check_reading,
    sample,
)
from twistlab.app.tables import to_csv
from twistlab.app.work import manifest as manifests
from twistlab.app.work.jobs import FolderJob
from twistlab.engine import InputError, Method, Nonlinear, Pass, exact_log_z, run
from twistlab.engine.running import check_run
from twistlab.engine.support import Array, Course, Pace, Part, Task, Turn, check_count

BASELINE = "bootstrap"
STUDIED = (BASELINE, "forward", "backward", "backward-weighted", "guarded")
RESULTS, TIMING = "results.csv", "timing.csv"
COLUMNS = (
    "dataset",
    "alpha",
    "sigma_x2",
    "sigma_y2",
    "method",
    "iteration",
    "particles",
    "seed",
    "runs",
    "failed",
    "mean",
    "sd",
    "rmse",
    "exact_log_z",
    "weight_variance",
)


@dataclass(frozen=True)
class Study:
    """`method` carries the settings that all of `names` share. The baseline always runs."""

    datasets: int = DATASETS
    replicates: int = 64
    method: Method = Method(iterations=10)  # noqa: RUF009 (frozen)
    names: tuple[str, ...] = STUDIED
    seed: int = 0
    grid: str = AS_PRINTED

    def __post_init__(self) -> None:
        check_count("The number of datasets", self.datasets, 1, DATASETS)
        check_count("The number of replicates", self.replicates, 2, 100_000)
        check_reading(self.grid)
        if self.method.iterations < 1:
            raise InputError("A study compares training iterations, so L must be at least 1.")
        if len(self.methods) < 2:
            raise InputError("Name a method to compare with the bootstrap filter.")
        for method in self.methods:
            check_run(Nonlinear(), LENGTH, method, self.replicates)

    @property
    def methods(self) -> list[Method]:
        return [replace(self.method, name=name) for name in dict.fromkeys((BASELINE, *self.names))]

    def settings(self) -> dict[str, Any]:
        return {
            "datasets": self.datasets,
            "replicates": self.replicates,
            "methods": [method.name for method in self.methods],
            **{key: value for key, value in asdict(self.method).items() if key != "name"},
            "seed": self.seed,
            "grid": self.grid,
        }

    def settings_in(self, folder: Path) -> dict[str, Any]:
        """As `folder` would record them. One that names no reading holds the grid as printed."""
        settings = self.settings()
        try:
            held = manifests.Manifest.parse((folder / manifests.FILE).read_bytes(), "study")
        except (OSError, InputError):  # a new folder, or one that is refused when it is opened
            return settings
        grid = held.settings.get("grid", AS_PRINTED)
        if grid != self.grid and grid in tuple(READINGS):
            raise InputError(
                f"{folder} holds a study with the grid read as {READINGS[grid]}, and this one "
                f"reads it as {READINGS[self.grid]}. Nothing was changed. Resume it with "
                f"--grid {grid}, or choose another folder."
            )
        if "grid" not in held.settings:
            del settings["grid"]
        return settings

    def run_seed(self, dataset: GridDataset) -> int:
        return self.seed * DATASETS + dataset.number

    def rows(self, dataset: GridDataset, parts: list[Part]) -> Iterator[tuple[Any, ...]]:
        """The dataset's lines of results.csv, from the parts of its tasks."""
        exact = float(parts[0]["exact"])
        cell = dataset.number, dataset.alpha, dataset.state_variance, dataset.observation_variance
        for method, part in zip(self.methods, parts, strict=True):
            for index, log_z in enumerate(part["log_z"].T):
                sound = log_z[np.isfinite(log_z)]
                mean = _mean(sound)
                correction = math.sqrt(len(sound) / (len(sound) - 1)) if len(sound) > 1 else np.nan
                yield (
                    *cell,
                    method.name,
                    0 if method.name == BASELINE else index + 1,
                    method.particles,
                    self.run_seed(dataset),
                    len(log_z),
                    len(log_z) - len(sound),
                    _rounded(mean, 10),
                    _rounded(_root_mean_square(sound - mean) * correction, 5),
                    _rounded(_root_mean_square(sound - exact), 5),
                    _rounded(exact, 10),
                    _rounded(part["weight_variance"][index], 5),
                )


class StudyJob(FolderJob):
    title, outputs = "Study", (RESULTS, TIMING)

    def __init__(self, study: Study) -> None:
        self._study, self.pace = study, Pace(study.datasets)
        self._datasets = sample(study.datasets, study.grid)
        self._lines: dict[int, str] = {}  # of results.csv, by the dataset's number
        self._seconds: Counter[str] = Counter()

    def course(self) -> Course[None]:
        yield [self._measured(dataset) for dataset in self._datasets]

    def _measured(self, dataset: GridDataset) -> Course[None]:
        study, methods = self._study, self._study.methods
        work = partial(_measure, dataset, study.replicates, study.run_seed(dataset))
        parts = yield [Task(f"{dataset.number}/{m.name}", partial(work, m)) for m in methods]
        self._lines[dataset.number] = to_csv(study.rows(dataset, parts))
        self._seconds.update({m.name: p["seconds"] for m, p in zip(methods, parts, strict=True)})
        self.pace.done += 1

    def files(self, complete: bool) -> dict[str, list[str]]:
        lines = [self._lines.get(dataset.number, "") for dataset in self._datasets]
        # Apart from the results, which are then the same to the byte on every run.
        timing = [(name, round(float(total), 2)) for name, total in self._seconds.items()]
        return {
            RESULTS: [to_csv([COLUMNS]), *lines],
            TIMING: [to_csv([("method", "seconds"), *timing])],
        }


def _measure(dataset: GridDataset, replicates: int, seed: int, method: Method, _turn: Turn) -> Part:
    return measure(dataset, method, replicates, seed)


def measure(dataset: GridDataset, method: Method, replicates: int, seed: int) -> Part:
    """log Ẑ, (R, iterations), as the method returns it with each L. `seconds` is for the last."""
    model, observations = dataset.model, dataset.observations()
    nested = method.algorithm.nested and method.train_particles is None
    first = method.iterations if nested or method.name == BASELINE else 1
    passes: list[Pass] = []
    for depth in range(first, method.iterations + 1):
        began = time.thread_time()
        settings = replace(method, iterations=depth)
        result = run(model, observations, settings, replicates=replicates, seed=seed)
        seconds = time.thread_time() - began
        passes += (
            [each for each in result.passes if each.iteration] if nested else result.passes[-1:]
        )
    variances = [each.weight_variance for each in passes]
    exact = exact_log_z(model, observations) if method.name == BASELINE else None
    return {
        "log_z": np.stack([each.log_z for each in passes], axis=1),
        "weight_variance": np.array([_mean(each[np.isfinite(each)]) for each in variances]),
        "exact": np.nan if exact is None else exact,
        "seconds": seconds,
    }


# A diverged run can give −10³⁰⁰, so these two divide before they add or square.
def _mean(values: Array) -> float:
    return float((values / len(values)).sum()) if len(values) else math.nan


def _root_mean_square(values: Array) -> float:
    return math.hypot(*(values / math.sqrt(len(values)))) if len(values) else math.nan


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
