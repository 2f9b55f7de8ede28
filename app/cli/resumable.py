"""What the resumable commands share."""

import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from twistlab.app.tables import Dataset
from twistlab.app.tables.wording import quote_some
from twistlab.app.work.console import readable
from twistlab.engine.models import FORMS
from twistlab.engine.support import count

Out = Annotated[
    Path, typer.Option(metavar="DIR", help="Folder for the results. A run in it is resumed.")
]
Workers = Annotated[
    int | None, typer.Option(min=1, max=256, help="Processes. Default: one for each core.")
]
Priors = Annotated[
    list[str] | None, typer.Option(metavar="NAME=PRIOR", help=f"{FORMS}. Repeatable.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
]


def command_line() -> str:
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return readable(join(["twistlab", *sys.argv[1:]]))


def data_line(dataset: Dataset) -> str:
    length = count(len(dataset.values), "step")
    return f"Data: {quote_some(dataset.columns, 40)} of {dataset.name}, {length}."


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A table as text: the first column to the left, the others to the right."""
    rows = [[cell.replace("−", "-") for cell in row] for row in rows]  # for scripts that read it
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
