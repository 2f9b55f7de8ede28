"""Studies, sweeps, posteriors and chains: long runs on many cores that resume from a folder."""

from twistlab.app.experiments.chains.results import PmmhRun
from twistlab.app.experiments.running import (
    open_chains,
    open_posterior,
    open_study,
    open_sweep,
    run_chains,
    run_posterior,
    run_study,
    run_sweep,
)
from twistlab.app.experiments.study.results import StudyResults
from twistlab.app.experiments.study.sweep_results import SweepResults

__all__ = [
    "PmmhRun",
    "StudyResults",
    "SweepResults",
    "open_chains",
    "open_posterior",
    "open_study",
    "open_sweep",
    "run_chains",
    "run_posterior",
    "run_study",
    "run_sweep",
]
