"""How far long work has come. The work only counts; whoever shows it asks for the `state`."""

import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")


@dataclass(eq=False)
class Work:
    what: str
    total: float | None  # None if it cannot be known
    done: float = 0.0
    began: float = field(default_factory=time.monotonic)


_open: list[Work] = []


@contextmanager
def working(what: str, total: float | None = None) -> Iterator[Work]:
    work = Work(what, total)
    _open.append(work)
    try:
        yield work
    finally:
        _open.remove(work)


def tracked(items: Collection[T], what: str) -> Iterator[T]:
    if len(items) < 2:  # nothing to count, and it may only be waiting for the stage before
        yield from items
        return
    with working(what, len(items)) as work:
        for item in items:
            yield item
            work.done += 1


def state() -> tuple[Work, float | None] | None:
    """The outermost work and the share of it that is done. Work within it counts as part of its next unit."""
    if not (nested := _open.copy()):
        return None
    share = 0.0
    for work in reversed(nested):
        share = min(1.0, (work.done + share) / work.total) if work.total else 0.0
    return nested[0], share if nested[0].total else None
