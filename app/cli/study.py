"""`twistlab study`: the paper's robustness experiment."""

from typing import Annotated

import param
import typer

from twistlab.app.cli.flags import METHOD, CommandSettings
from twistlab.app.cli.resumable import Out, Scheduler, Workers, aligned, command_line
from twistlab.app.experiments import run_study
from twistlab.app.experiments.study.grid import READINGS
from twistlab.app.experiments.study.job import RESULTS, STUDIED, Study
from twistlab.app.workspace.parameter_text import MethodNames
from twistlab.engine import METHODS


class StudyFlags(CommandSettings):
    offered = ("replicates", "seed", "methods", *METHOD)

    methods = MethodNames(list(STUDIED), objects=list(METHODS))
    L = param.Integer(Study.method.iterations)
    replicates = param.Integer(Study.replicates, doc="Runs on each dataset.")


def study(
    settings: StudyFlags,
    out: Out,
    workers: Workers = None,
    scheduler: Scheduler = None,
    datasets: Annotated[
        int, typer.Option(help="How many of the grid's datasets. 330 is one for each cell.")
    ] = Study.datasets,
    grid: Annotated[
        str,
        typer.Option(
            metavar="|".join(READINGS),
            help="Read the grid's noises as variances, as the paper prints them, or as standard "
            "deviations, which is our inference from the rates that it reports.",
        ),
    ] = Study.grid,
) -> None:
    """Compare the methods over the paper's grid of simulated datasets."""
    results = run_study(
        out,
        datasets=datasets,
        replicates=settings.replicates,
        methods=settings.methods,
        settings=settings.chosen_method(),
        grid=grid,
        seed=settings.seed,
        workers=workers,
        scheduler=scheduler,
        command=command_line(),
    )
    typer.echo(f"{results.size}. After the last iteration:\n{aligned(results.scores(settings.L))}")
    typer.echo(results.reading)
    typer.echo(f"Wrote {out / RESULTS}. The Study page opens it.")
