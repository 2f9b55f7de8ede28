"""A small study, run by the server's workers while the page watches."""

from collections.abc import AsyncIterator

from twistlab.app.components.context import Context
from twistlab.app.experiments.study.grid import CELLS, sample
from twistlab.app.experiments.study.job import COLUMNS, Study
from twistlab.app.experiments.study.results import StudyResults, read_results
from twistlab.app.tables import to_csv
from twistlab.app.work.latest import together
from twistlab.app.work.manifest import Manifest
from twistlab.app.workspace.settings import whole
from twistlab.app.workspace.workspace import Workspace
from twistlab.engine.progress import Pace


class LiveStudy(Workspace):
    """The bounds keep each task to a few seconds. Anything larger is for the command line."""

    offered = ("datasets", "replicates", "L", "N")

    datasets = whole(30, 1, CELLS, label="Datasets", doc="Spread over the grid.")
    replicates = whole(8, 2, 16, label="Runs", doc="Runs on each dataset.")
    L = whole(3, 1, 6)
    N = whole(256, 16, 1024)

    def study(self, grid: str) -> Study:
        return Study(self.datasets, self.replicates, self.chosen_method(), grid=grid)

    def command(self, grid: str) -> str:
        flags = (f"{self.flags(name)[0]} {getattr(self, name)}" for name in self.offered)
        return f"twistlab study --out study --grid {grid} {' '.join(flags)}"


async def growing_study(
    context: Context, study: Study, command: str
) -> AsyncIterator[tuple[StudyResults, Pace, str]]:
    """The results so far, after each dataset."""
    settings = Manifest("study", study.settings(), command).text().encode()
    text, pace = to_csv([COLUMNS]), Pace(study.datasets)
    for dataset in sample(study.datasets, study.grid):
        parts = await together(context.compute(task.call) for task in study.tasks([dataset]))
        text += to_csv(study.rows(dataset, parts))
        pace.done += 1
        yield await context.compute(read_results, text.encode(), settings), pace, ""
