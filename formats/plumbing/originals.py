"""A recording cannot be made again, so an output never takes the place of one that it was made from."""

import contextlib
import itertools
import os
import weakref
from collections.abc import Collection
from pathlib import Path
from typing import IO

from bcitools.errors import notify

_read: set[tuple[int, int]] = set()  # by device and inode, so that any spelling of a path is known
_open: weakref.WeakKeyDictionary[IO[bytes], tuple[int, int]] = weakref.WeakKeyDictionary()


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def note(path: Path, file: IO[bytes] | None = None) -> None:
    with contextlib.suppress(OSError):
        _read.add(_identity(path))
        if file:
            _open[file] = _identity(path)


def release(path: Path) -> None:
    """Windows neither replaces nor removes a file that is open."""
    for file, identity in list(_open.items()) if os.name == "nt" else ():
        if identity == _identity(path):
            file.close()


def forget(path: Path) -> None:
    _read.discard(_identity(path))


def note_if_among(path: Path, checksums: Collection[str]) -> None:
    """For a file that an earlier stage of the pipe may have read. A checksum may be only the start of one."""
    if checksums and path.is_file() and not _is_derived(path):
        import hashlib

        with path.open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest().startswith(tuple(checksums)):
                note(path)


def _is_derived(path: Path) -> bool:
    """Whether bci made it from another file, which its header then names."""
    with path.open("rb") as file:
        head = file.read(1 << 18)
    return b"bci-from=" in head or '"sha256": '.encode("utf-32-le") in head


def keep(target: Path) -> None:
    """Call just before replacing it."""
    if not target.is_file():
        return
    release(target)
    if _identity(target) in _read and not _is_derived(target):
        names = (
            f"{target.stem}.original{number if number > 1 else ''}{target.suffix}" for number in itertools.count(1)
        )
        kept = next(target.with_name(name) for name in names if not os.path.lexists(target.with_name(name)))
        target.rename(kept)
        notify(f"{target.name} is an input, so it is kept as {kept.name}")
    else:
        forget(target)  # its inode will be given to another file
