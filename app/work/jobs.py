"""Long jobs that survive Ctrl-C and kill -9.

A job is a list of tasks. Each gives the same part wherever and whenever it runs, and is saved as
it ends, so a job resumes by leaving out what its folder already holds.
"""

import sys
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol

from twistlab.app.work.executors import Workers
from twistlab.app.work.folder import Folder, Part, open_folder
from twistlab.app.work.local import WAKE_SECONDS
from twistlab.app.work.manifest import Manifest
from twistlab.app.work.neighbours import located
from twistlab.engine.support.progress import Pace, progress_display
from twistlab.engine.support.writing import FileHeldError

#: The readable files are rewritten at most this often (s), and in at most this share of the time.
PUBLISH_INTERVAL, PUBLISH_SHARE = 1.0, 0.02


@dataclass(frozen=True)
class Task:
    key: str
    call: Callable[..., Part]  # given the part of the task `after`, if there is one
    after: str | None = None
    size: int = 1  # its share of the progress bar


class Job(Protocol):
    @property
    def outputs(self) -> Sequence[str]:
        """The files that `publish` writes."""

    def tasks(self) -> list[Task]: ...

    def publish(self, folder: Folder, complete: bool) -> None:
        """Write the readable files from the parts that the folder holds so far."""


def run_job(
    job: Job, manifest: Manifest, path: Path, where: AbstractContextManager[Workers]
) -> None:
    tasks = job.tasks()
    with where as workers, open_folder(path, manifest, job.outputs) as folder:
        finished = folder.finished()
        left = [task for task in tasks if task.key not in finished]
        total = sum(task.size for task in tasks)
        pace = Pace(total, total - sum(task.size for task in left))
        if finished:
            say(f"Resuming at {pace.percent}%." if left else "This run is already complete.")
        if left and folder.manifest.twistlab != manifest.twistlab:
            say(f"Warning: twistlab {folder.manifest.twistlab} began this run; digits may differ.")
        for name, revision in manifest.revisions.items() if left else ():
            if folder.manifest.revisions.get(name, 1) != revision:
                say(f"Warning: {name} has changed since this run began, and the rest follows suit.")
        due, so_far = 0.0, partial(job.publish, folder, False)
        warned: set[str] = set()
        try:
            with progress_display(manifest.kind, pace) as show:
                for task in work_through(left, folder, workers):
                    pace.done += task.size
                    show()
                    if (began := time.monotonic()) >= due and pace.done < total:
                        publish_so_far(so_far, warned)
                        cost = time.monotonic() - began
                        due = began + max(PUBLISH_INTERVAL, cost / PUBLISH_SHARE)
        except KeyboardInterrupt:
            say(f"Stopped at {pace.percent}%. The same command resumes.")
            publish_so_far(so_far, warned)
            raise
        try:
            job.publish(folder, True)
        except FileHeldError as error:
            raise FileHeldError(
                f"{error} The work is finished and kept: the same command writes the files."
            ) from None


def publish_so_far(publish: Callable[[], None], warned: set[str]) -> None:
    """A look at the results in a spreadsheet must not end the run."""
    try:
        publish()
    except FileHeldError as error:
        if str(error) not in warned:
            warned.add(str(error))
            say(f"Warning: {error} No work is lost.")


def work_through(tasks: Sequence[Task], folder: Folder, workers: Workers) -> Iterator[Task]:
    """Yields each task once its part is saved. Followers join the back of the queue."""
    unfinished = {task.key for task in tasks}
    ready = deque(task for task in tasks if task.after not in unfinished)
    followers = defaultdict(list)
    for task in tasks:
        followers[task.after].append(task)
    running: dict[Future[Part], Task] = {}
    while ready or running:
        for _ in range(min(len(ready), workers.appetite() - len(running))):
            task = ready.popleft()
            arguments = [] if task.after is None else [folder.load(task.after)]
            running[workers.submit(located, task.call, *arguments)] = task
        for future in wait(running, timeout=WAKE_SECONDS, return_when=FIRST_COMPLETED).done:
            task = running.pop(future)
            folder.save(task.key, future.result())
            ready.extend(followers[task.key])
            yield task


def say(message: str) -> None:
    print(message, file=sys.stderr)
