"""Independent pieces of work on all the cores, with the same results in the same order for any number of them."""

import os
import pickle
import signal
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from typing import IO, NoReturn, TypeVar

from bcitools.errors import BciError
from bcitools.kernels.loader import threads
from bcitools.progress import Work, working

T = TypeVar("T")
U = TypeVar("U")

WORTH_A_FORK = 0.05  # seconds of work that is left
_outermost: list[Work] = []


def on_all_cores(work: Callable[[T], U], items: Sequence[T], what: str) -> list[U]:
    """Forked workers share what is in memory, which a pool would have to pickle. Work within it stays on its core."""
    if len(items) < 2:
        return [work(item) for item in items]
    with working(what, len(items)) as whole:
        # A library's own threads do not survive a fork.
        may_fork = sys.platform == "linux" and os.environ.get("OMP_NUM_THREADS") == "1" and not _outermost
        _outermost.append(whole)
        try:
            began = time.monotonic()
            first = work(items[0])
            whole.done = 1
            is_long = (time.monotonic() - began) * (len(items) - 1) > WORTH_A_FORK
            count = min(threads(), len(items) - 1) if may_fork and is_long else 1
            return [first, *_shared(work, items[1:], count, whole)]
        finally:
            _outermost.pop()


def _shared(work: Callable[[T], U], items: Sequence[T], count: int, whole: Work) -> list[U]:
    children: dict[int, IO[bytes]] = {}
    results: dict[int, U] = {}
    try:
        for share in range(1, count):
            reading, writing = os.pipe()
            with warnings.catch_warnings(action="ignore"):  # of the thread that draws the bar, which no child needs
                pid = os.fork()
            if not pid:
                os.close(reading)
                _serve(work, items[share::count], writing)
            os.close(writing)
            children[pid] = os.fdopen(reading, "rb")
        for i in range(0, len(items), count):
            results[i] = work(items[i])
            whole.done += count
        for share, pipe in enumerate(children.values(), 1):
            try:
                answer = pickle.load(pipe)
            except (EOFError, pickle.UnpicklingError):
                raise BciError("a worker was killed, perhaps for memory; BCI_THREADS=1 uses none") from None
            if isinstance(answer, Exception):
                raise answer
            results.update(zip(range(share, len(items), count), answer, strict=True))
    finally:
        for pid, pipe in children.items():
            pipe.close()
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
    return [results[i] for i in range(len(items))]


def _serve(work: Callable[[T], U], items: Sequence[T], descriptor: int) -> NoReturn:
    try:
        os.environ["BCI_THREADS"] = "1"
        answer: object
        try:
            answer = [work(item) for item in items]
        except Exception as error:
            answer = error
        with os.fdopen(descriptor, "wb") as pipe:
            pickle.dump(answer, pipe)
    finally:
        os._exit(0)
