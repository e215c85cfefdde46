"""Protecting raw recordings and inputs. Such a file is renamed before an output takes its name."""

import contextlib
import itertools
import os
import re
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from bcitools.core.streams import Recording, Stream
from bcitools.errors import BciError, notify
from bcitools.formats.plumbing.sidecars import FIF_MAGIC

_read: set[tuple[int, int]] = set()  # by device and inode, so that any spelling of a path is known
_checksums: set[str] = set()  # of the files behind what was read; some are only the start of one
_open: weakref.WeakKeyDictionary[IO[bytes], tuple[int, int]] = weakref.WeakKeyDictionary()


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def note_input(path: Path, file: IO[bytes] | None = None) -> None:
    """Remember that this file is an input. If its open `file` is given, `release` can close it later."""
    with contextlib.suppress(OSError):
        _read.add(_identity(path))
        if file:
            _open[file] = _identity(path)


def release(path: Path) -> None:
    """Close the file on Windows, which cannot replace or remove a file that is open."""
    if os.name != "nt":
        return
    for file, identity in list(_open.items()):
        if identity == _identity(path):
            file.close()


def forget(path: Path) -> None:
    """Stop treating this file as an input, so that it may be replaced."""
    with contextlib.suppress(OSError):
        _read.discard(_identity(path))


def note_sources(data: Stream) -> None:
    """Remember the files that earlier stages of the pipe have read."""
    runs = data.runs if isinstance(data, Recording) else []
    _checksums.update(source.sha256 for source in data.meta.sources)
    _checksums.update(run.source for run in runs if len(run.source) == 16)


def is_input(path: Path) -> bool:
    """Return whether this command, or an earlier stage of its pipe, has read the file."""
    if _identity(path) in _read:
        return True
    import hashlib

    with path.open("rb") as file:
        return bool(_checksums) and hashlib.file_digest(file, "sha256").hexdigest().startswith(tuple(_checksums))


def _is_derived(head: bytes) -> bool:
    """Return whether the header shows that bci made this file from another file."""
    return bool(re.search(rb"bci-from=[0-9a-f]{16}@", head)) or _in_header('"sha256": ', head)


def _in_header(text: str, head: bytes) -> bool:
    return text.encode("utf-32-le") in head


def _is_recorded(head: bytes) -> bool:
    """Return whether the header shows a raw recording, made by another program or by `bci acquire`."""
    if head.startswith((b"0       ", b"\xffBIOSEMI")):
        is_ours = head[8:16] == b"X X X X " and re.match(rb"Startdate \S+ X X X ", head[88:168])
        return not is_ours
    if _in_header('"acquisition": {"device": ', head):
        return not _in_header('"simulated": ', head)
    if head.startswith((FIF_MAGIC, b"MATLAB ")) or (b"Vision" in head[:80] and b"Header File" in head[:80]):
        return b"Written by bcitools" not in head or b"bci-recorded" in head
    return head.startswith((b"GDF ", b"XDF:", b"BCI2000V=", b"HeaderLen="))


def _reason_to_keep(target: Path, force: bool) -> str:
    """Return why the file must not be replaced ("an input" or "a raw recording"), or an empty string."""
    with target.open("rb") as file:
        head = file.read(1 << 18)
    if _is_derived(head):
        return ""
    if is_input(target):
        return "an input"
    return "a raw recording" if _is_recorded(head) and not force else ""


def check_replaceable(header: Path, companions: Sequence[Path], force: bool) -> None:
    """Allow a header and its companion files to be replaced, or raise an error if they must be kept.

    These files refer to each other by name, so they cannot be renamed as `protect_original` would do.
    """
    there = [path for path in companions if path.is_file()]
    if header.is_file():
        reason = _reason_to_keep(header, force)
        if reason:
            raise BciError(f"{header} is {reason}, and is not replaced; give another name")
    elif there:
        raise BciError(f"{there[0]} belongs to another recording, and is not replaced; give another name")
    for path in there:
        forget(path)


def protect_original(target: Path, force: bool = False) -> None:
    """Rename an input or a raw recording to NAME.original.EXT, just before an output replaces it.

    With `force`, only an input is kept.
    """
    if not target.is_file():
        return
    release(target)
    reason = _reason_to_keep(target, force)
    if not reason:
        forget(target)  # its inode will be given to another file
        return
    notify(f"{target.name} is {reason}, so it is kept as {set_aside(target).name}")


def set_aside(target: Path) -> Path:
    """Rename a file to NAME.original.EXT, with a number if that name is taken, and return its new path."""
    release(target)
    names = (f"{target.stem}.original{number if number > 1 else ''}{target.suffix}" for number in itertools.count(1))
    kept = next(target.with_name(name) for name in names if not os.path.lexists(target.with_name(name)))
    target.rename(kept)
    return kept
