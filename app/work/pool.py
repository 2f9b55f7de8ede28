"""The server's worker processes, shared by all visitors.

    result = await pool.run(function, *arguments, priority=Priority.BACKGROUND, visitor=key)

Pages go through `Context.compute`, which names the visitor. Arguments and results are pickled.
A task that has started never makes way for a more urgent one, so cut long work into chunks
of under a second. Cancelling the `await` drops the task, or stops it at any point.
"""

import asyncio
import contextlib
import itertools
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from typing import Any, TypeVar

import psutil
from loky import BrokenProcessPool, cpu_count

from twistlab.app.work.interrupts import Interrupted, interrupt, interruptibly
from twistlab.app.work.local import start_workers
from twistlab.app.work.neighbours import located

T = TypeVar("T")

#: Seconds that a cancelled task may run on before its process is replaced.
GRACE = 5.0
#: Seconds between the interrupts that it is sent until then.
_INSIST = 0.02


class Priority(IntEnum):
    PICTURE = 0  # someone has moved a control and is waiting
    DETAIL = 1  # completes a picture: the exact answer, a diagnosis
    PREVIEW = 2  # follows a dragged slider, but only while nobody waits for a picture
    BACKGROUND = 3  # replicates, studies, chains


class WorkerLostError(RuntimeError):
    """A task's process died, and so did the one that retried it."""


@dataclass(eq=False)
class _Ticket:
    priority: Priority
    visitor: Hashable
    since: float
    is_brief: bool
    worker: "asyncio.Future[_Worker]" = field(repr=False)


class _Worker:
    """One process with an executor to itself, so that its death breaks no other task."""

    def __init__(self, preload: tuple[str, ...]) -> None:
        self._preload = preload
        self._process: psutil.Process | None = None
        self._is_wanted = True
        self._start()

    def _start(self) -> None:
        self._executor = start_workers(1, self._preload)
        # Starts the process now, not at the first visitor's expense.
        self._started = self._submit(int)

    def _submit(self, task: Callable[[], T]) -> "Future[tuple[int, T]]":
        future: Future[tuple[int, T]] = self._executor.submit(interruptibly, task)
        future.add_done_callback(self._note_process)
        return future

    def _note_process(self, future: "Future[tuple[int, Any]]") -> None:
        if not future.cancelled() and future.exception() is None:
            with contextlib.suppress(psutil.Error):
                self._process = psutil.Process(future.result()[0])

    @property
    def warm(self) -> bool:
        return self._started.done()

    async def call(self, task: Callable[[], T]) -> T:
        self._is_wanted = True
        for _attempt in range(2):
            try:
                return (await asyncio.wrap_future(self._submit(task)))[1]
            except Interrupted:
                if not self._is_wanted:  # or else it was meant for the task before
                    raise asyncio.CancelledError from None
            except BrokenProcessPool:
                self.replace()
        raise WorkerLostError(
            "The computation's process died twice, perhaps for lack of memory. "
            "Try smaller settings."
        )

    def interrupt(self) -> None:
        self._is_wanted = False
        if self._process is not None:
            interrupt(self._process)

    def replace(self) -> None:
        self.stop()
        self._start()

    def stop(self) -> None:
        self._executor.shutdown(kill_workers=True)


class Pool:
    """`workers` warm processes, and a spare so that a picture never waits for background work."""

    def __init__(self, workers: int | None = None, preload: tuple[str, ...] = ()) -> None:
        self.workers: int = workers or cpu_count()
        self._all = [_Worker(preload) for _ in range(self.workers + 1)]
        self._idle = list(self._all)
        self._waiting: list[_Ticket] = []
        self._running: list[_Ticket] = []
        self._turns = itertools.count(1)
        self._last_turn: dict[Hashable, int] = {}
        self._calls: set[asyncio.Future[Any]] = set()

    async def run(
        self,
        function: Callable[..., T],
        *arguments: Any,
        priority: Priority = Priority.BACKGROUND,
        visitor: Hashable = None,
        since: float | None = None,
        is_brief: bool = False,
    ) -> T:
        """`function(*arguments)` in a worker process, when its turn comes.

        `since` is the `time.monotonic()` at which the visitor began to wait for a picture, so that
        one who moves a slider again keeps their place in the queue. A picture's task that
        `is_brief` may take the spare process too, since it will keep nobody waiting.
        """
        granted = asyncio.get_running_loop().create_future()
        ticket = _Ticket(priority, visitor, since or time.monotonic(), is_brief, granted)
        self._waiting.append(ticket)
        self._dispatch()
        try:
            worker = await asyncio.shield(ticket.worker)
        except asyncio.CancelledError:
            self._release(ticket)
            raise
        call = asyncio.ensure_future(worker.call(partial(located, function, *arguments)))
        self._calls.add(call)
        call.add_done_callback(partial(self._finished, ticket))
        try:
            return await asyncio.shield(call)
        except asyncio.CancelledError:
            self._abandon(call, worker, time.monotonic())
            raise

    @property
    def is_calm(self) -> bool:
        """Whether nobody is waiting for a picture."""
        return all(each.priority is not Priority.PICTURE for each in self._waiting + self._running)

    def close(self) -> None:
        """End every process now."""
        for call in self._calls:
            call.cancel()
        for worker in self._all:
            worker.stop()
        self._all.clear()

    def _abandon(self, call: asyncio.Future[Any], worker: _Worker, since: float) -> None:
        if call.done():
            return
        if not worker.warm:  # on a busy machine, restarting a slow starter would never end
            since = time.monotonic()
        if time.monotonic() - since < GRACE:
            worker.interrupt()
            asyncio.get_running_loop().call_later(_INSIST, self._abandon, call, worker, since)
        elif call.cancel() and self._all:
            worker.replace()

    def _finished(self, ticket: _Ticket, call: asyncio.Future[Any]) -> None:
        self._calls.discard(call)
        with contextlib.suppress(asyncio.CancelledError):
            call.exception()  # of no interest if the caller has gone
        self._release(ticket)

    def _release(self, ticket: _Ticket) -> None:
        if ticket in self._running:
            self._running.remove(ticket)
            self._idle.append(ticket.worker.result())
        else:
            self._waiting.remove(ticket)
        if all(other.visitor != ticket.visitor for other in self._waiting + self._running):
            self._last_turn.pop(ticket.visitor, None)
        self._dispatch()

    def _dispatch(self) -> None:
        while self._idle and self._all:
            ticket = min(filter(self._may_start, self._waiting), key=self._rank, default=None)
            if ticket is None:
                return
            self._waiting.remove(ticket)
            self._running.append(ticket)
            self._last_turn[ticket.visitor] = next(self._turns)
            self._idle.sort(key=lambda worker: worker.warm)
            ticket.worker.set_result(self._idle.pop())

    def _may_start(self, ticket: _Ticket) -> bool:
        if ticket.priority is Priority.PICTURE:
            return ticket.is_brief or self._share(ticket) < self.workers
        if ticket.priority is Priority.PREVIEW:
            previews = sum(each.priority is Priority.PREVIEW for each in self._running)
            return self.is_calm and previews < self.workers
        return len(self._running) < self.workers

    def _share(self, ticket: _Ticket) -> int:
        """How many processes this visitor holds at this priority."""
        return sum(
            (other.visitor, other.priority) == (ticket.visitor, ticket.priority)
            for other in self._running
        )

    def _rank(self, ticket: _Ticket) -> tuple[float, ...]:
        # A picture is of use only when whole, so pictures go in order of arrival; the rest rotates.
        if ticket.priority in (Priority.PICTURE, Priority.PREVIEW):
            return ticket.priority, ticket.since
        return ticket.priority, self._share(ticket), self._last_turn.get(ticket.visitor, 0)
