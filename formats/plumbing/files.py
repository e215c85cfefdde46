"""Reading any input by its content, and writing output whole or not at all.

A new format is a module with `recognises(source, head)` and `read(source, options)`, and a line in `READERS`.
"""

import contextlib
import importlib
import json
import os
import stat
import sys
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from bcitools.core.meta import InputFile
from bcitools.core.methods import look_up
from bcitools.core.streams import Epochs, Recording, Result, Stream
from bcitools.errors import DataError, UsageError, check_choice, listing, notify, plural
from bcitools.errors.merging import merged_notices
from bcitools.formats import stream
from bcitools.formats.bids import tree
from bcitools.formats.plumbing import (
    companions,
    edf_validation,
    normalise,
    originals,
    output,
    stdin,
    stdout,
    zip_container,
)
from bcitools.formats.plumbing.options import Options, apply_options
from bcitools.formats.plumbing.origins import with_origins
from bcitools.formats.plumbing.random_access import spooled
from bcitools.formats.plumbing.source import HEAD_BYTES, Source
from bcitools.head.names import name_key

READERS = ("stream", "edf", "bci2000", "windaq", "xdf", "through_mne", "arrays", "openbci_sd", "table")
WRITERS = {
    "npz": "formats.stream_writer:write",
    "edf": "formats.edf_writer:write_edf",
    "bdf": "formats.edf_writer:write_bdf",
    "csv": "formats.csv_writer:write",
    "fif": "formats.mne_export:write_fif",
    "vhdr": "formats.brainvision_writer:write",
    "set": "formats.eeglab_writer:write",
}
WRITTEN_BY_NAME = ("fif", "vhdr", "set")  # their writers take a path, and may put more files beside it


def read(paths: Sequence[str], options: Options | None = None) -> Stream:
    """Read the files and join them into one stream, as its runs. No path, or `-`, means standard input."""
    paths = paths_in(paths, bool(options and options.every_task)) or ["-"]
    if paths.count("-") > 1:
        raise UsageError("standard input (-) can be read only once")
    if len(paths) == 1:
        return read_one(paths[0], options or Options())
    parts = []
    with merged_notices() as notices:
        for path in paths:
            with notices.about(path):
                parts.append(read_one(path, options or Options()))
    from bcitools.prepare.join import join

    return join(parts, paths)


def is_tree(path: str) -> bool:
    """Return whether the path is a folder of recordings, as opposed to a single recording."""
    return path != "-" and os.path.isdir(path) and not companions.is_folder_recording(path)


def paths_in(paths: Sequence[str], every_task: bool = False) -> list[str]:
    """Return the paths of the recordings to join, with each BIDS folder replaced by its recordings."""
    return [each for path in only_recordings(paths) for each in _expand_folder(path, every_task)]


def recordings_in(paths: Sequence[str]) -> list[str]:
    """Return the recordings' paths for a command that treats each separately. A BIDS folder may mix tasks."""
    found: list[str] = []
    for path in only_recordings(paths):
        found += map(str, tree.recordings(path)) if is_tree(path) else [path]
    return found


def only_recordings(paths: Sequence[str]) -> list[str]:
    """Return the paths without the sidecars and companion files that a pattern such as `eeg/*` also matches."""
    if len(paths) < 2:
        return list(paths)
    has_bids = any(tree.is_recording(Path(path)) for path in paths)
    given = set(map(Path, paths))
    kept = []
    for path in paths:
        header = Path(companions.header_of(path))
        is_companion = header != Path(path) and header in given
        if not is_companion and not (has_bids and tree.is_sidecar(Path(path))):
            kept.append(path)
    if len(kept) < len(paths):
        passed = [Path(path).name for path in paths if path not in kept]
        notify(f"passed over {plural(len(passed), 'file')} that only accompany a recording: {listing(passed, 3)}")
    return kept


def kind_of(path: str) -> str | None:
    """Return the kind of stream in one of bci's NPZ files, or None for any other file. Only the header is read."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, EOFError), open(path, "rb") as file:
        if file.read(4) == b"PK\3\4":
            import zipfile

            with contextlib.suppress(zipfile.BadZipFile), np.load(path) as members:
                return str(json.loads(members["meta"].item())["kind"])
    return None


def _expand_folder(path: str, every_task: bool) -> list[str]:
    """Return the recordings of a BIDS folder, or else the path itself. Several tasks need `every_task`."""
    if not is_tree(path):
        return [path]
    found = tree.recordings(path)
    tasks = {tree.entities(each).get("task") for each in found}
    if len(tasks) > 1 and not every_task:
        raise DataError(
            f"{path} holds the tasks {listing(sorted(map(str, tasks)), 8)}; name the files, or use bci batch"
        )
    notify(f"joining the {len(found)} recordings in {path}" if len(found) > 1 else f"reading {found[0]}")
    return list(map(str, found))


def read_one(path: str, options: Options) -> Stream:
    """Read the stream in one file, or on standard input if the path is `-`."""
    header = companions.header_of(path)
    if header != path and Path(path).suffix.lower() not in (".cdt", ".data", ".dat"):  # users usually give these
        notify(f"reading {header}, the header of {path}")
    path = header
    name = "standard input" if path == "-" else path
    if path == "-":
        stdin.mark_as_read()
    if path == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise UsageError("no input; give a file, or pipe one in. --help shows an example")
    opened = os.path.join(path, "signal1.bin") if companions.is_folder_recording(path) else path
    try:
        file: IO[bytes] = open(sys.stdin.fileno() if path == "-" else opened, "rb", closefd=path != "-")  # noqa: SIM115
    except OSError as error:
        raise DataError(f"cannot read {name if path == '-' else opened}: {error.strerror}") from None
    if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        source = Source(file, name, None if path == "-" else Path(path))
    else:
        head = file.read(38)
        if zip_container.is_sequential(head):
            data = stream.from_members(zip_container.in_sequence(head, file, name), name, options.salvage)
            data = with_origins(data, None, options.names, options.subject)
            return _drained(data) if options.glance else apply_options(data, options, name)
        with file:
            source = Source.spooled(head, file, name)
    source = source.unpacked()
    if not source.size:
        raise DataError(
            f"{name} is empty" + ("; name a file, or check whether the stage before has failed" if source.piped else "")
        )
    return _detect_and_read(source, options)


def _drained(data: Stream) -> Stream:
    """Read a piped recording to its end, to count its samples and to detect whether it is cut off."""
    if isinstance(data, Recording):
        return replace(data, n_samples=sum(map(len, data.blocks())))
    return data


def _was_piped_as_text(source: Source, head: bytes) -> bool:
    """Return whether a shell has damaged a binary file by piping it as text.

    Each byte above 127 has then become a question mark or several bytes, and a line end has been added.
    """
    plain = head.removeprefix(b"\xef\xbb\xbf")
    if head.startswith(b"\xff\xfe"):
        return head[2:].startswith(tuple(start.encode("utf-16-le") for start in ("PK\3\4", "0       ")))
    if plain.startswith(b"PK\3\4") and b"meta.npy" in plain and b"NUMPY" in plain:
        return plain != head or b"\x93NUMPY" not in plain or b"\xc2\x93NUMPY" in plain
    if plain.startswith(b"0       ") and source.at(source.size - 2, 2) == b"\r\n":
        body = source.at(max(0, source.size - (1 << 16)), 1 << 16)
        return b"\0" in body and (body.isascii() or body.count(b"\xef\xbf\xbd") > 8)
    return False


def _detect_and_read(source: Source, options: Options) -> Stream:
    """Detect the format from the content, read the data, and apply the sidecars, the origins and the options."""
    head = source.at(0, HEAD_BYTES)
    if _was_piped_as_text(source, head):
        raise source.error(
            "its bytes were passed on as text, as PowerShell before 7.4 does; "
            "use cmd or a newer PowerShell, or write a file with -o"
        )
    if head.startswith(b"PK\3\4"[: len(head)]) and len(head) < 38:
        raise zip_container.cut_off(source.name)
    for name in READERS:
        reader = importlib.import_module(f"bcitools.formats.{name}")
        if reader.recognises(source, head):
            break
    else:
        headers = companions.HEADERS.get(source.path.suffix.lower(), ()) if source.path else ()
        if headers:
            raise source.error(f"it is damaged, or its header is missing: a {' or '.join(headers)} file beside it")
        raise source.error("not a format that bci reads, and too binary for text; docs/formats.md lists the formats")
    if name != "arrays" and (options.variable or options.axes or options.labels or options.tmin is not None):
        raise UsageError(f"--variable, --labels, --axes and --tmin are for arrays, which {source.name} does not hold")
    data: Stream = reader.read(source, options)
    is_foreign = name != "stream"
    if isinstance(data, Recording):
        data.rereadable = data.n_samples is not None
        if is_foreign:
            normalise.normalise_events(data)
    if isinstance(data, Recording | Epochs) and is_foreign and source.path and tree.is_recording(source.path):
        from bcitools.formats.bids.sidecars import with_sidecars

        data = with_sidecars(data, source.path)
    if not options.glance and (is_foreign or (source.path and not data.meta.sources)):
        data = _with_checksum(data, source, placing_runs=is_foreign)
    data = with_origins(data, source.path, options.names, options.subject)
    if name == "arrays":  # this reader has already turned the requested variables into events
        own = {name_key(text) for text in getattr(data, "names", [])}
        options = replace(options, events_from=[text for text in options.events_from if name_key(text) in own])
    data = apply_options(data, options, source.name)
    if isinstance(data, Epochs) and not data.history and not options.glance:
        from bcitools.prepare.overlap import with_overlap_chains

        data = with_overlap_chains(data)
    if is_foreign:
        normalise.check_units(data, options, source.name)
    return data


def _with_checksum(data: Stream, source: Source, placing_runs: bool) -> Stream:
    """Record the file's name and checksum in the stream. A model recognises its training data by the checksum."""
    if isinstance(data, Recording) and not data.channels:
        raise source.error("it holds only events; add them to a recording with bci convert RECORDING --events-file")
    checksum = source.sha256()
    if isinstance(data, Recording) and placing_runs:
        # The list is changed in place, because the reader's channel subsets of the recording share it.
        data.runs[:] = [
            run if run.source else run._replace(source=checksum[:16], offset=run.start) for run in data.runs
        ]
    return data.noting(sources=[InputFile(source.path.name if source.path else source.name, checksum)])


def format_for(path: str | None, to: str | None, choices: Collection[str] = WRITERS, default: str = "npz") -> str:
    """Return the output format: `to` if it is given, else the one that the extension names, else `default`."""
    if to:
        check_choice("format", to.lower(), choices)
    suffix = Path(stdout.file_name() if path in stdout.NAMES else str(path)).suffix[1:].lower()
    implied = suffix if suffix in choices else default
    kind = to.lower() if to else implied
    output.check_extension(path, kind, () if to else choices)
    return kind


def write(
    data: Stream, path: str | None = None, to: str | None = None, whole: bool = False, force: bool = False
) -> None:
    """Write a stream to a file or to standard output.

    In a file, or with `whole`, a live recording's samples are written as the single NPZ member `data`. With
    `force`, a raw recording of the same name is replaced, unless it is an input.
    """
    kind = format_for(path, to)
    if kind != "npz" and not isinstance(data, Result) and any(fitted.supervised for fitted in data.history):
        notify(
            f"this has been fitted to its labels, which {kind.upper()} cannot record: a score on it would be inflated"
        )
    originals.note_sources(data)
    if kind in WRITTEN_BY_NAME:
        with output.named(path, kind, force) as draft:
            look_up(WRITERS, "format", kind)(data, draft)
        return
    check = edf_validation.validate_written if kind in ("edf", "bdf") else None
    with output.opened(path, kind, check, force) as out:
        needs_length = kind == "npz" and (whole or path not in (None, "-"))
        if needs_length and isinstance(data, Recording) and data.n_samples is None:
            data = spooled(data)
        look_up(WRITERS, "format", kind)(data, out)


def remove(path: Path) -> None:
    """Delete a file that this process may have read."""
    originals.release(path)
    originals.forget(path)
    path.unlink()
