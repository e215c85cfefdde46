"""Telling, without taking a byte of it, that a pipe into this command goes unused. It takes Linux."""

import contextlib
import os
import stat
import sys
from pathlib import Path

_read = False


def mark_as_read() -> None:
    global _read
    _read = True


def is_ignored() -> bool:
    """A list of names that a loop around this command is reading does not count."""
    with contextlib.suppress(OSError, AttributeError):
        if sys.platform == "linux" and not _read and stat.S_ISFIFO(os.fstat(0).st_mode):
            waiting = _peeked()
            return waiting.startswith(b"0       ") or b"\0" in waiting or _is_fed_by_a_sibling()
    return False


def _peeked() -> bytes:
    import ctypes

    without_waiting = 2
    copy, into = os.pipe()
    try:
        size = ctypes.CDLL(None).tee(0, into, ctypes.c_size_t(512), without_waiting)
        return os.read(copy, size) if size > 0 else b""
    finally:
        os.close(copy)
        os.close(into)


def _is_fed_by_a_sibling() -> bool:
    """Whether another bci, started by the same shell, writes to the pipe."""
    pipe = os.readlink("/proc/self/fd/0")
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if os.readlink(process / "fd/1") == pipe and b"bci" in (process / "cmdline").read_bytes():
                if int((process / "stat").read_text().rpartition(")")[2].split()[1]) == os.getppid():
                    return True
    return False
