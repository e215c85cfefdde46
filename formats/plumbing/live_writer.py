"""Writing a recording while it is being made."""

import os
from pathlib import Path
from typing import IO

from bcitools.core.streams import Recording
from bcitools.errors import BciError, DataError, UsageError
from bcitools.formats import stream_writer
from bcitools.formats.plumbing import files, originals
from bcitools.formats.plumbing.options import Options


def check_free(path: str, force: bool) -> None:
    """Raise an error if the file exists and `force` is not given, or if its folder cannot be written to."""
    if os.path.isfile(path) and not force:
        raise UsageError(f"{path} exists; choose another name, or give --force")
    folder = os.path.dirname(os.path.abspath(path))
    if not os.path.exists(path) and not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise BciError(f"cannot write {path}: its folder is missing or read-only")


def record(recording: Recording, path: str, to: str | None) -> None:
    """Write a live recording to a file, and convert that to the requested format when the recording ends.

    Until then the file is a live NPZ stream, whatever its extension, so nothing is lost if the process is killed.
    """
    kind = files.format_for(path, to)
    if os.path.exists(path) and not os.path.isfile(path):
        return files.write(recording, path, kind)
    out: IO[bytes]
    try:
        with open(path, "wb") as out:
            stream_writer.write(recording, out)
    except OSError as error:
        raise BciError(f"cannot write {path}: {error.strerror}; bci convert --salvage recovers what it holds") from None
    whole = files.read([path])
    assert isinstance(whole, Recording)
    if next(whole.blocks(), None) is None:
        files.remove(Path(path))
        raise DataError("no sample was recorded")
    whole = files.read([path], Options(glance=True))  # so that the file does not list itself as a source
    originals.forget(Path(path))
    files.write(whole, path, kind, force=True)
