"""A posterior's rounds on the workers. It resumes by replaying the parts that its folder holds."""

import time
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from twistlab.app.experiments.posterior import files
from twistlab.app.work.executors import Workers
from twistlab.app.work.folder import Folder, open_folder
from twistlab.app.work.jobs import PUBLISH_SHARE, Task, publish_so_far, say, work_through
from twistlab.app.work.manifest import Manifest
from twistlab.engine.posterior import Posterior
from twistlab.engine.posterior.schedule import PosteriorRun
from twistlab.engine.support.progress import progress_display

#: Seconds before the files are first written, and the least between two writings.
PUBLISH_INTERVAL = 30.0


def run_into(
    run: PosteriorRun, manifest: Manifest, path: Path, where: AbstractContextManager[Workers]
) -> Posterior:
    with where as workers, open_folder(path, manifest, files.OUTPUTS) as folder:
        warned: set[str] = set()

        def labelled() -> Posterior:
            series, command = tuple(manifest.settings["series"]), folder.manifest.command
            return replace(run.posterior(), series=series, command=command)

        def publish() -> None:
            if run.has_draws:
                publish_so_far(lambda: _write(folder, labelled()), warned)

        _accept_stored(run, folder, fresh=False)
        if folder.finished():
            say("Resuming." if run.tasks else "This run is already complete.")
        due = time.monotonic() + PUBLISH_INTERVAL
        try:
            with progress_display("posterior", run.outlook) as show:
                while run.is_going:
                    show()
                    _work(run, folder, workers)
                    if (began := time.monotonic()) >= due and run.is_going:
                        publish()
                        cost = time.monotonic() - began
                        due = began + max(PUBLISH_INTERVAL, cost / PUBLISH_SHARE)
        except KeyboardInterrupt:
            say(f"Stopped at {run.outlook.percent}%. The same command resumes.")
            publish()
            raise
        _write(folder, posterior := labelled())
        return posterior


def _work(run: PosteriorRun, folder: Folder, workers: Workers) -> None:
    for _ in work_through([Task(task.key, task) for task in run.tasks], folder, workers):
        if not run.is_going:
            break
    _accept_stored(run, folder, fresh=True)


def _accept_stored(run: PosteriorRun, folder: Folder, fresh: bool) -> None:
    while stored := [(task, part) for task in run.tasks if (part := folder.load(task.key))]:
        for task, part in stored:
            run.accept(task, part, fresh)


def _write(folder: Folder, posterior: Posterior) -> None:
    for name, text in files.texts(posterior).items():
        folder.write(name, [text])
