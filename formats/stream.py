"""Reading the stream format, in which each kind of data is an NPZ. See docs/stream-format.md."""

import functools
import json
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bcitools.core.channels import Channel
from bcitools.core.events import Event
from bcitools.core.meta import Meta
from bcitools.core.serial import Spec
from bcitools.core.step import unnest
from bcitools.core.streams import (
    BLOCK_VALUES,
    Average,
    Epochs,
    Features,
    Fitted,
    Learned,
    Recording,
    Result,
    Run,
    Stream,
    in_blocks,
)
from bcitools.core.trials import Trials
from bcitools.electrodes.channel_types import guess_type, with_numbering
from bcitools.errors import DataError, notify
from bcitools.formats import stream_averages, stream_origins
from bcitools.formats.plumbing import zip_container
from bcitools.formats.plumbing.options import Options
from bcitools.formats.plumbing.random_access import rows_of_floats
from bcitools.formats.plumbing.source import Source, check_shape
from bcitools.formats.plumbing.zip_container import Member
from bcitools.maths import Array
from bcitools.progress import working

if TYPE_CHECKING:
    from zipfile import ZipFile

VERSION = 2  # written only if a step has several fits, as an older bci would apply the first fit to every subject


def recognises(source: Source, head: bytes) -> bool:
    """Return whether the file is an NPZ in bci's stream format, even if NumPy has saved it again."""
    if zip_container.is_sequential(head):
        return True
    if not head.startswith(b"PK\3\4"):
        return False
    with open_zip(source) as archive:
        if "meta.npy" not in archive.namelist():
            return False
        try:
            return bool(
                json.loads(Member("meta", archive.open("meta.npy"), source.name).array().item())["format"] == "bci"
            )
        except (DataError, ValueError, TypeError, KeyError):
            return False


def open_zip(source: Source) -> "ZipFile":
    """Open the source as a zip archive. Refuse one that is cut off or expands implausibly."""
    import zipfile

    try:
        archive = zipfile.ZipFile(source.file)
    except zipfile.BadZipFile:
        raise zip_container.cut_off(source.name) from None
    source.check_expansion(sum(member.file_size for member in archive.infolist()), source.size)
    return archive


def read(source: Source, options: Options) -> Stream:
    """Read a stream from a seekable file. A recording's samples are read only when they are needed."""
    is_ours = zip_container.is_sequential(source.at(0, 38))
    if is_ours:
        if not options.salvage and not zip_container.ends_cleanly(source.at(source.size - 22, 22)):
            raise zip_container.cut_off(source.name)

        def members() -> Iterator[Member]:
            source.file.seek(0)
            yield from zip_container.in_sequence(b"", source.file, source.name)
    else:  # saved again by numpy, perhaps compressed and in another order

        def members() -> Iterator[Member]:
            with open_zip(source) as archive:
                for name in sorted(archive.namelist(), key=lambda name: (name != "meta.npy", _is_samples(name))):
                    yield Member(name, archive.open(name), source.name)

    data = from_members(members(), source.name, options.salvage)
    if isinstance(data, Recording) and data.n_samples is not None:
        # A file, unlike a pipe, can be read again.
        data.blocks = lambda: _reread(members(), source.name)
        if is_ours:
            data.seek = functools.partial(
                rows_of_floats, source, source.file.tell(), data.n_samples, len(data.channels)
            )
    return data


def _reread(members: Iterator[Member], name: str) -> Iterator[Array]:
    recording = from_members(members, name)
    assert isinstance(recording, Recording)
    return recording.blocks()


def _is_samples(name: str) -> bool:
    return name.removesuffix(".npy") == "data" or name.startswith(("data_", "events_"))


def from_members(members: Iterator[Member], name: str, salvage: bool = False) -> Stream:
    """Build a stream from the members of an NPZ, which must start with `meta` and end with any recording's samples.

    With `salvage`, a recording that is cut off is read as far as it goes.
    """
    try:
        header = json.loads(next(members).array().item())
        if header["version"] > VERSION:
            raise DataError(f"{name} has format version {header['version']}, from a newer bci; upgrade to read it")
        arrays = {}
        samples = None
        for member in members:
            if header["kind"] == "recording" and _is_samples(member.name):
                samples = member
                break
            arrays[member.name] = member.array()
        steps = [_fitted(entry, f"step{i}", arrays) for i, entry in enumerate(header["history"])]
        common: Spec = {
            "history": steps,
            "meta": Meta.from_json({**header["about"], "written_by": header["written_by"]}),
        }
        if samples is not None:
            return _recording(header, _signals(arrays, name) | common, samples, members, salvage)
        if header["kind"] == "average":
            own: Spec = {member: arrays[member] for member in Average.ARRAYS}
            own["averaged"] = stream_origins.distinct_origins(header, common["meta"])
            own["own"], own["sum_edges"] = stream_averages.read(arrays, own["averaged"])
            return Average(measure=str(arrays["measure"]), **own, **_signals(arrays, name), **common)
        return _trial_stream(header, arrays, common, name)
    except (KeyError, ValueError, TypeError, IndexError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise DataError(f"{name} is not a whole bci stream: {problem}") from None


def _fitted(entry: Spec, prefix: str, arrays: Learned) -> Fitted:
    each = tuple(_fitted(own, f"{prefix}_{j}", arrays) for j, own in enumerate(entry.get("each", ())))
    learned = unnest(prefix, arrays)
    return Fitted(entry["name"], entry["params"], learned, entry["supervised"], each, entry.get("owner", ""))


def _signals(arrays: Learned, name: str) -> Spec:
    names = arrays["channels"].astype(str).tolist()
    units, types = arrays["units"].tolist(), arrays["channel_types"].tolist()
    if not len(names) == len(units) == len(types):  # channels were added or removed by hand
        if len(set(units)) != 1:
            raise ValueError("channels and units differ in number")
        units = units[:1] * len(names)
        types = [guess_type(text) for text in names]
    check_shape(name, len(names), float(arrays["sfreq"]))
    bad = arrays["bad_channels"].tolist() if "bad_channels" in arrays else []
    described = [Channel(name, unit, kind, name in bad) for name, unit, kind in zip(names, units, types, strict=True)]
    numbered = arrays["numbered_channels"].tolist() if "numbered_channels" in arrays else []
    described = with_numbering([replace(c, numbered=True) if c.name in numbered else c for c in described])
    if "bad_in" in arrays:
        pairs = arrays["bad_in"].tolist()
        described = [replace(c, bad_in=frozenset(key for name, key in pairs if name == c.name)) for c in described]
    if "positions" in arrays and arrays["positions"].shape == arrays["directions"].shape == (len(names), 3):
        for i in np.flatnonzero(np.isfinite(arrays["positions"] + arrays["directions"]).all(axis=1)):
            position, direction = (tuple(arrays[member][i].tolist()) for member in ("positions", "directions"))
            described[i] = replace(described[i], position=position, direction=direction)
    return {"sfreq": float(arrays["sfreq"]), "channels": described, "events": _events(arrays)}


def _events(arrays: Learned) -> list[Event]:
    columns = [
        arrays["event_onset"].astype(float),
        arrays["event_duration"].astype(float),
        arrays["event_label"].astype(str),
    ]
    if not np.isfinite(columns[:2]).all():
        raise ValueError("an event has no time")
    events = [Event(*fields) for fields in zip(*(column.tolist() for column in columns), strict=True)]
    rows = json.loads(arrays["event_columns"].item()) if "event_columns" in arrays else []
    if len(rows) != len(events):  # there are none, or a script has changed the events
        return events
    return [event.with_columns(row) for event, row in zip(events, rows, strict=True)]


def _trial_stream(header: Spec, arrays: Learned, common: Spec, name: str) -> Stream:
    named = enumerate(header.get("details", []) + header.get("columns", []))
    details = {
        detail: arrays[f"detail{i}"] for i, detail in named if len(arrays[f"detail{i}"]) == len(arrays["labels"])
    }
    columns = {column: arrays[column] for column in Trials.REQUIRED} | {"labels": arrays["labels"].astype(str)}
    # An early file lacks the others, and a script that picks trials may have left them as they were.
    columns |= {
        c: arrays[c]
        for c in Trials.COLUMNS
        if c not in columns and c in arrays and len(arrays[c]) == len(arrays["labels"])
    }
    trials = Trials(**columns, details=details)
    if len(trials.run) == len(trials):
        trials.origins = stream_origins.of_trials(header, arrays, trials, common["meta"])

    def checked(values: Array, ndim: int, width: int) -> Array:
        counts = {len(values), *(len(getattr(trials, column)) for column in Trials.COLUMNS)}
        if (
            values.ndim != ndim
            or len(counts) > 1
            or values.shape[1] != width
            or not (values.size or "extra.trace" in arrays)
        ):
            raise ValueError("its members disagree on the number of trials or columns")
        return np.asarray(values, float)

    def epochs(own: Learned, **fields: Any) -> Epochs:
        signals = _signals(own, name)
        return Epochs(
            data=checked(own["data"], 3, len(signals["channels"])),
            tmin=float(own["tmin"]),
            trials=trials,
            **signals,
            **fields,
        )

    kept = None
    if "origin_steps" in header:
        kept = epochs(
            unnest("origin", arrays), history=common["history"][: header["origin_steps"]], meta=common["meta"]
        )
    if header["kind"] == "epochs":
        return epochs(arrays, refit_from=kept, **common)
    if header["kind"] == "features":
        names = arrays["feature_names"].tolist()
        return Features(
            features=checked(arrays["features"], 2, len(names)),
            feature_names=names,
            trials=trials,
            refit_from=kept,
            **common,
        )
    if header["kind"] == "result":
        scores = checked(arrays["scores"], 2, len(arrays["classes"]))
        return Result(
            trials=trials,
            classes=arrays["classes"],
            scores=scores,
            fold=arrays["fold"],
            arrays=unnest("extra", arrays),
            events=_events(arrays) if "event_onset" in arrays else [],
            **common,
        )
    raise KeyError("data")


def _recording(header: Spec, fields: Spec, first: Member, rest: Iterator[Member], salvage: bool) -> Recording:
    width = len(fields["channels"])
    runs = [Run(*run) for run in header["runs"]]
    inputs = header.get("run_inputs", [])
    if len(inputs) == len(runs):
        runs = [run._replace(input=name) for run, name in zip(runs, inputs, strict=True)]
    runs = stream_origins.of_runs(header, runs, fields["meta"])
    known = first.name == "data" and not salvage

    def samples(member: Member) -> Iterator[Array]:
        if len(member.shape) != 2 or member.shape[0] != width or member.dtype.kind not in "fiu":
            raise DataError(f"{member.origin}: its samples, of shape {member.shape}, do not fit its {width} channels")
        if not member.fortran:
            yield from in_blocks(member.array().T)
        rows = max(1, (256 if salvage else BLOCK_VALUES) // width)
        with working("reading", member.left) as work:
            while member.left:
                count = min(rows * width, member.left // member.dtype.itemsize)
                yield np.asarray(member.values(count).reshape(-1, width), float)
                work.done += count * member.dtype.itemsize

    def blocks() -> Iterator[Array]:
        count = 0
        try:
            member: Member | None = first
            while member is not None:
                if member.name.startswith("events_"):
                    _add_live_events(member, fields["events"], runs)
                else:
                    for block in samples(member):
                        count += len(block)
                        yield block
                member = next(rest, None)
        except zip_container.CutOff:
            if not salvage or not count:
                raise
            notify(f"{first.origin} is cut off; recovered its first {count / fields['sfreq']:g} s")
            fields["events"][:] = [event for event in fields["events"] if event.onset * fields["sfreq"] < count]
        runs[1:] = [run for run in runs[1:] if run.start * fields["sfreq"] < count]

    return Recording(blocks=blocks, n_samples=first.shape[1] if known else None, runs=runs, **fields)


def _add_live_events(member: Member, events: list[Event], runs: list[Run]) -> None:
    try:
        update = json.loads(member.array().item())
        fresh = [Event(float(onset), float(duration), str(label)) for onset, duration, label in update["events"]]
        rows = update.get("columns", [{}] * len(fresh))
        events += [event.with_columns(row) for event, row in zip(fresh, rows, strict=True)]
        for start, source, offset in update["runs"]:
            runs.append(Run(float(start), str(source), float(offset), origin=runs[-1].origin))
    except (ValueError, KeyError, TypeError):
        raise DataError(f'{member.origin}: "{member.name}" is damaged') from None
