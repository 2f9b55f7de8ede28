"""Studies, posteriors and chains: long runs on many cores that resume from a folder."""

from twistlab.app.experiments.chains.results import PmmhRun
from twistlab.app.experiments.running import (
    open_chains,
    open_posterior,
    open_study,
    run_chains,
    run_posterior,
    run_study,
)
from twistlab.app.experiments.study.results import StudyResults

__all__ = [
    "PmmhRun",
    "StudyResults",
    "open_chains",
    "open_posterior",
    "open_study",
    "run_chains",
    "run_posterior",
    "run_study",
]
