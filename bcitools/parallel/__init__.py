"""Parallel work on this machine, for folds, permutations, the search and `bci batch`.

Results come in the order of the items, and are the same for any number of cores. No process is forked, so this
is safe beside other libraries' threads, and works alike on Linux, macOS and Windows. The module `cluster` runs
work on other machines.
"""

import contextvars
import functools
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Generic, TypeVar

from bcitools.errors import notify
from bcitools.progress import Work, tasks_in_progress, working

T = TypeVar("T")
U = TypeVar("U")

WORTH_THREADS = 0.05  # seconds of remaining work from which threads are started
WORTH_PROCESSES = 1.0  # the same for processes, each of which takes about a third of a second to start
LONG_ITEM = 0.02  # seconds; shorter items mostly hold the GIL, so threads do not help

_share = contextvars.ContextVar[int | None]("share", default=None)
_cancelled = contextvars.ContextVar[threading.Event | None]("cancelled", default=None)


class Cancelled(BaseException):
    """Raised in a helper thread to end its work, once its caller has been interrupted."""


def cores() -> int:
    """Return how many cores this thread may use: its assigned share, or else BCI_THREADS, or else all of them."""
    share = _share.get()
    if share:
        return share
    wanted = _threads_wanted(os.environ.get("BCI_THREADS", "").strip())
    if wanted:
        return wanted
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache  # so that the notice is given once
def _threads_wanted(setting: str) -> int | None:
    if setting.isdecimal():
        return max(1, int(setting))
    if setting:
        notify(f'BCI_THREADS is "{setting}", which is not a whole number, so all the cores are used')
    return None


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    """Within this context, limit parallel work to `count` cores."""
    token = _share.set(count)
    try:
        yield
    finally:
        _share.reset(token)


def parallel_map(work: Callable[[T], U], items: Sequence[T], what: str, releases_gil: bool = False) -> list[U]:
    """Return `work(item)` for each item, computed in parallel if that is faster. `what` labels the progress.

    The first item is timed. If the rest will take long and their data is small, worker processes help. Large data
    is shared between threads instead. Work that `releases_gil` always uses threads.
    """
    if len(items) < 2:
        return [work(item) for item in items]
    with working(what, len(items)) as progress, ExitStack() as stack:
        job = _Job(work, items, progress)
        helpers = min(cores(), len(items)) - 1
        if releases_gil:
            return job.run([work] * helpers)
        began = time.monotonic()
        job.do(work, next(job.turns))
        seconds = time.monotonic() - began
        helpers = min(helpers, len(items) - 2)
        left = seconds * (len(items) - 1)
        if helpers and left > WORTH_PROCESSES:
            from bcitools.parallel.processes import helpers_for

            workers = stack.enter_context(helpers_for(work, helpers))
            if workers:
                return job.run(workers, [worker.is_ready for worker in workers])
        if left > WORTH_THREADS and seconds > LONG_ITEM:
            return job.run([work] * helpers)
        return job.run([])


class _Job(Generic[T, U]):
    """A list of items from which the calling thread and its helper threads each take the next."""

    def __init__(self, work: Callable[[T], U], items: Sequence[T], progress: Work) -> None:
        self.work = work
        self.items = items
        self.progress = progress
        self.turns = iter(range(len(items)))
        self.results: dict[int, U] = {}
        self.errors: dict[int, BaseException] = {}
        self.changed = threading.Condition()
        self.under_way = 0
        self.cancelled = threading.Event()

    def do(self, work: Callable[[T], U], index: int) -> None:
        cancelled = _cancelled.get()
        if cancelled and cancelled.is_set():
            raise Cancelled
        self.results[index] = work(self.items[index])
        self.progress.done = len(self.results)

    def _take_turns(self, work: Callable[[T], U]) -> None:
        while True:
            with self.changed:
                index = None if self.errors or self.cancelled.is_set() else next(self.turns, None)
                if index is None:
                    return
                self.under_way += 1
            try:
                self.do(work, index)
            except BaseException as error:
                self.errors[index] = error
                if not isinstance(error, Exception):  # an interruption does not wait for the other threads
                    raise
            finally:
                with self.changed:
                    self.under_way -= 1
                    self.changed.notify_all()

    def _help(self, work: Callable[[T], U], is_ready: Callable[[], bool]) -> None:
        _cancelled.set(self.cancelled)
        with (
            tasks_in_progress(),
            suppress(BaseException),
        ):  # its progress is not shown, and the caller raises its errors
            if is_ready():
                self._take_turns(work)

    def run(self, helpers: Sequence[Callable[[T], U]], readiness: Sequence[Callable[[], bool]] = ()) -> list[U]:
        """Finish the items, with a thread for each helper. The caller never waits for a helper that has no item yet."""
        with using_cores(max(1, cores() // (len(helpers) + 1))):
            try:
                for helper, is_ready in zip(helpers, readiness or [lambda: True] * len(helpers), strict=True):
                    arguments = (self._help, helper, is_ready)
                    threading.Thread(target=contextvars.copy_context().run, args=arguments, daemon=True).start()
                self._take_turns(self.work)
                with self.changed:
                    while self.under_way:
                        self.changed.wait(0.2)  # on Windows, Ctrl-C interrupts only a wait with a timeout
            finally:
                self.cancelled.set()
        if self.errors:
            raise self.errors[min(self.errors)]
        return [self.results[index] for index in range(len(self.items))]
