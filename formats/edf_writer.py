"""Writing EDF+ and BDF+. The header needs each channel's range, so the samples are spooled first."""

import contextvars
import math
import unicodedata
from collections import deque
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import IO
from urllib.parse import quote

import numpy as np

from bcitools.core.channels import Channel
from bcitools.core.events import Event
from bcitools.core.meta import clock_time
from bcitools.core.origin import Origin, values_of
from bcitools.core.step import require
from bcitools.core.streams import BLOCK_VALUES, Epochs, Recording, Run, Stream
from bcitools.electrodes.channel_types import from_header
from bcitools.errors import DataError, listing, notify, quiet
from bcitools.formats.edf import BOUNDARY, CHANNEL_GAP, GAP
from bcitools.formats.edf_file import ORIGIN_NOTES, SIGNAL_FIELDS
from bcitools.formats.plumbing.source import scratch_file
from bcitools.head.names import split_ring
from bcitools.maths import Array
from bcitools.progress import tracked

LARGEST_RECORD = 61_440  # bytes, as the specification recommends
READ_AHEAD_THRESHOLD = 50 * BLOCK_VALUES  # values, from which a recording is read ahead
LONGEST_LABEL = 500  # bytes; EDFlib reads no more than 512


def write_edf(data: Stream, out: IO[bytes]) -> None:
    """Write a recording or epochs as EDF+, with 16 bits for each sample."""
    _write(data, out, "EDF")


def write_bdf(data: Stream, out: IO[bytes]) -> None:
    """Write a recording or epochs as BDF+, with 24 bits for each sample."""
    _write(data, out, "BDF")


def _write(data: Stream, out: IO[bytes], kind: str) -> None:
    require(data, Recording, Epochs)
    recording = _end_to_end(data) if isinstance(data, Epochs) else data
    assert isinstance(recording, Recording)
    width, top = (2, 32767) if kind == "EDF" else (3, 8388607)
    labels = _fitted([_ascii(name) for name in recording.names], 16, "channel names", recording.names)
    with scratch_file() as file:
        spool = _Spool(recording, file, np.float32 if kind == "EDF" else np.float64)
        if not spool.count:
            raise DataError("there are no samples to write")
        limits = [_limits(low, high) for low, high in zip(spool.low, spool.high, strict=True)]
        low, high = np.array(limits, float).T
        step = (high - low) / (2 * top + 1)
        spool.warn_if_coarse(step, kind)
        marks = [Event(run.start, 0, BOUNDARY) for run in recording.runs[1:]] + spool.gaps(labels)
        size, duration, notes = _records(recording, [*recording.events, *marks], spool.count, width)
        n_records = -(-spool.count // size)

        extras = f" bci-samples={spool.count}" if spool.count % size else ""
        extras += "".join(f" bci-{flag}=1" for flag in ("laplacian", "simulated") if getattr(recording.meta, flag))
        if spool.count % size:
            notify(f"padded the last {kind} record with {-spool.count % size} samples, which other programs will show")
        start, fraction = (recording.meta.start or "", 0) if recording.began is None else clock_time(recording.began)
        head: list[tuple[object, int]] = [
            (_patient(data.origins), 80),
            (f"Startdate {_edf_plus_date(start)} X X X{extras}"[:80], 80),
            (_date_and_time(start), 16),
        ]
        head += [(256 * (len(labels) + 2), 8), (f"{kind}+C", 44), (n_records, 8), (duration, 8), (len(labels) + 1, 4)]
        with quiet():
            as_read, _ = from_header(labels, [channel.unit for channel in recording.channels])
        rows = [
            [label, "", _ascii(channel.unit)[:8], *limit, -top - 1, top, _notes(channel, usual), size, ""]
            for label, channel, usual, limit in zip(labels, recording.channels, as_read, limits, strict=True)
        ]
        rows[0][1] = _provenance(recording)
        if start and (fraction or recording.runs[0].offset):
            # This also tells the file from an earlier bci's, which kept the start of the uncropped recording.
            rows[0][1] = f"bci-start={fraction:.6f} {rows[0][1]}"[: SIGNAL_FIELDS["transducer"]]
        rows.append([f"{kind} Annotations", "", "", -1, 1, -top - 1, top, "", notes.size // width, ""])
        fields = [*head, *((row[i], length) for i, length in enumerate(SIGNAL_FIELDS.values()) for row in rows)]
        out.write(b"0       " if kind == "EDF" else b"\xffBIOSEMI")
        out.write("".join(str(value).ljust(length) for value, length in fields).encode("ascii"))

        record = 0
        scale = (1 / step).astype(spool.dtype)
        shift = ((spool.centre - low) / step - top - 1).astype(spool.dtype)
        for samples in spool.records(size):
            samples *= scale
            samples += shift
            np.clip(np.rint(samples, out=samples), -top - 1, top, out=samples)
            digital = samples.astype("<i2" if width == 2 else "<i4").reshape(-1, size, len(labels))
            content = np.ascontiguousarray(digital.swapaxes(1, 2)).view(np.uint8)
            if width == 3:
                content = content.reshape(-1, 4)[:, :3]
            out.write(np.hstack([content.reshape(len(digital), -1), notes.rows(record, len(digital))]).data)
            record += len(digital)


def _records(recording: Recording, events: list[Event], count: int, width: int) -> tuple[int, str, "_Annotations"]:
    """Return the samples per record, the record's duration and the annotations, for records that are not too large."""
    scan = width * len(recording.channels)
    room = LARGEST_RECORD
    while True:
        with quiet():
            size, duration = record_layout(count, recording.sfreq, room // scan)
        # Times are given on the file's own clock, so that events stay on their samples if the rate is rounded.
        stretch = recording.sfreq * float(duration) / size
        notes = _Annotations(events, stretch, -(-count // size), duration, width)
        if (
            size * scan + notes.size <= LARGEST_RECORD
            or size * scan > room
            or size == 1
            or notes.size > LARGEST_RECORD / 2
        ):
            return *record_layout(count, recording.sfreq, room // scan), notes
        room = min(size * scan - 1, LARGEST_RECORD - notes.size)


def _patient(origins: Sequence[Origin]) -> str:
    """Return the patient field: EDF+'s four unknown subfields, then the origin fields that all runs share.

    A guessed origin is not written, so that it is guessed again from the new file's name.
    """
    if len(values_of(origins, "subject")) > 1:
        notify(
            "EDF cannot store a subject for each run, so these subjects will be read back as one; NPZ keeps them apart"
        )
    field = "X X X X"
    for name, key in ORIGIN_NOTES.items():
        values = {"" if origin.guess else getattr(origin, name) for origin in origins}
        note = f" bci-{key}:{quote(min(values, default=''), safe='')}"
        if len(values) == 1 and all(values) and len(field + note) <= 80:
            field += note
    return field


def _notes(channel: Channel, as_read: Channel) -> str:
    """Return the text for the prefiltering field, which holds the channel's properties that EDF has no field for."""
    notes = []
    if channel.bad:
        notes.append("bci-bad=1")
    if channel.type != as_read.type:
        notes.append(f"bci-type={channel.type}")
    if channel.numbered and not as_read.numbered:
        notes.append("bci-numbered=1")
    if channel.position:
        notes.append("bci-at=" + ",".join(f"{value:.3f}" for value in channel.position))
    return " ".join(notes)[: SIGNAL_FIELDS["prefiltering"]]


def _provenance(recording: Recording) -> str:
    """Return a note of the source file and offset, by which a model recognises its training trials in this copy."""
    sources = {f"bci-from={quote(run.source)}@{run.offset - run.start + 0.0:.4f}" for run in recording.runs}
    text = sources.pop()
    return text if recording.runs[0].source and not sources and len(text) <= SIGNAL_FIELDS["transducer"] else ""


def _end_to_end(epochs: Epochs) -> Recording:
    """Concatenate epochs, since EDF has no trials. Each becomes a run, with its label as an event."""
    n = len(epochs.data)
    length = epochs.tmax - epochs.tmin
    zero = -epochs.tmin if epochs.tmin <= 0 < epochs.tmax else 0.0
    notify(f"wrote the {n} trials end to end, each with its label at {zero + epochs.tmin:g} s")
    events = [Event(i * length + zero, length - zero, label) for i, label in enumerate(epochs.labels.tolist()) if label]
    runs = [Run(i * length) for i in range(n)]
    return Recording.of(
        np.concatenate(epochs.data, axis=1), epochs.sfreq, epochs.channels, events=events, runs=runs, meta=epochs.meta
    )


def _prefetched(recording: Recording) -> Iterator[Array]:
    """Yield the recording's blocks. For a long file, another thread reads and processes the next ones meanwhile."""
    blocks = recording.blocks()
    if not recording.rereadable or (recording.n_samples or 0) * len(recording.channels) < READ_AHEAD_THRESHOLD:
        yield from blocks
        return
    from concurrent.futures import ThreadPoolExecutor

    context = contextvars.copy_context()  # so that notices and progress reach the same place

    def next_block() -> Array | None:
        return context.run(lambda: next(blocks, None))

    with ThreadPoolExecutor(1) as pool:
        coming = deque(pool.submit(next_block) for _ in range(3))
        while (block := coming.popleft().result()) is not None:
            coming.append(pool.submit(next_block))
            yield block


class _Spool:
    """The samples in a scratch file, with each channel's range and gaps.

    Each channel's first value is subtracted, so that single precision is enough for 16 bits.
    """

    def __init__(self, recording: Recording, file: IO[bytes], dtype: type[np.floating]) -> None:
        self.recording = recording
        self.file = file
        self.dtype = dtype
        self.count = 0
        width = len(recording.channels)
        self.low = np.full(width, np.inf)
        self.high = np.full(width, -np.inf)
        self.centre = np.zeros(width)
        self.changes: list[tuple[int, int]] = []  # sample and channel at which data goes missing or returns
        self.subsamples: list[Array] = []
        self.stride = 1
        missing = np.zeros(width, bool)
        for block in filter(len, _prefetched(recording)):
            if not self.count:
                self.centre = np.nan_to_num(block[0], posinf=0, neginf=0)
            with np.errstate(over="ignore"):
                samples = np.subtract(block, self.centre, out=np.empty(block.shape, dtype), casting="same_kind")
            low, high = samples.min(axis=0), samples.max(axis=0)
            if missing.any() or not np.isfinite([low, high]).all():
                absent = ~np.isfinite(block)
                rows, columns = np.nonzero(np.diff(absent, axis=0, prepend=missing[None]))
                self.changes += zip((rows + self.count).tolist(), columns.tolist(), strict=True)
                missing = absent[-1]
                samples[absent] = 0
                low, high = samples.min(axis=0), samples.max(axis=0)
            self.low = np.minimum(self.low, low + self.centre)
            self.high = np.maximum(self.high, high + self.centre)
            self._keep_subsample(samples)
            file.write(samples.data)
            self.count += len(block)
        self.changes += [(self.count, int(channel)) for channel in np.flatnonzero(missing)]

    def _keep_subsample(self, samples: Array) -> None:
        """Keep an evenly spaced subsample of bounded size, from which to estimate the typical amplitude."""
        self.subsamples.append(samples[-self.count % self.stride :: self.stride].copy())
        while sum(map(len, self.subsamples)) > 4000:
            self.subsamples = [np.concatenate(self.subsamples)[::2]]
            self.stride = 2 * self.stride
        self.subsamples = [np.concatenate(self.subsamples)]

    def warn_if_coarse(self, step: Array, kind: str) -> None:
        """Print a notice for channels whose quantisation step exceeds 1/50 of their interquartile range."""
        ordered_samples = np.sort(self.subsamples[0], axis=0)
        iqr = ordered_samples[len(ordered_samples) * 3 // 4] - ordered_samples[len(ordered_samples) // 4]
        coarse = np.flatnonzero((iqr > 0) & (step > iqr / 50))
        if len(coarse):
            finer = "BDF or NPZ" if kind == "EDF" else "NPZ"
            worst = self.recording.channels[coarse[step[coarse].argmax()]]
            notify(
                f"a few huge values make the {kind} step coarse in "
                f"{listing((self.recording.names[i] for i in coarse), 6)} "
                f"(up to {step[coarse].max():.2g} {worst.unit}); {finer} keeps the detail"
            )

    def gaps(self, labels: Sequence[str]) -> list[Event]:
        """Return an event for each stretch in which all channels, or single channels, are missing."""
        spans: dict[tuple[int, int], list[int]] = {}
        ordered = sorted(self.changes, key=lambda change: change[::-1])
        for (start, channel), (stop, _) in zip(ordered[::2], ordered[1::2], strict=True):
            spans.setdefault((start, stop), []).append(channel)
        sfreq = self.recording.sfreq
        return [
            Event(start / sfreq, (stop - start) / sfreq, label)
            for (start, stop), which in spans.items()
            for label in ([GAP] if len(which) == len(labels) else [CHANNEL_GAP + labels[i] for i in which])
        ]

    def records(self, size: int) -> Iterator[Array]:
        """Yield blocks of samples × channels in whole records. The last is padded with its final sample."""
        width = len(self.centre)
        rows = size * max(1, BLOCK_VALUES // (size * width))
        self.file.seek(0)
        for start in tracked(range(0, self.count, rows), "writing"):
            samples = np.empty((min(rows, self.count - start), width), self.dtype)
            self.file.readinto(samples.data)  # type: ignore[attr-defined]
            yield np.pad(samples, [(0, -len(samples) % size), (0, 0)], "edge") if len(samples) % size else samples


def record_layout(n_samples: int, sfreq: float, most: int = 10**6) -> tuple[int, str]:
    """Return the number of samples in a data record, and the record's duration as the header's text.

    The duration is as close to 1 s as these aims allow, in this order: the rate is exact, a record has at most
    `most` samples, and the records divide `n_samples` without padding.
    """
    sizes = np.arange(1, max(2, int(min(60 * sfreq, 1e6)) + 1))
    durations = sizes / sfreq
    decimals = np.where(durations < 10, 6, 5)
    errors = np.abs(np.round(durations * 10.0**decimals) / 10.0**decimals / durations - 1)
    exact = errors < 1e-12
    if not exact.any():
        short = durations <= max(10, durations[0])
        exact = short & (errors <= errors[short].min())
        notify(f"EDF cannot state {sfreq:.10g} Hz exactly; the rate written is off by {errors[exact][0]:.0e} of it")
    exact &= sizes <= max(most, sizes[exact][0])  # a true rate matters more than a small record
    # Very short records would be mostly annotation space.
    whole = exact & (n_samples % sizes == 0) & ((durations >= 0.1) | (n_samples // sizes <= 20_000)) & (durations <= 10)
    choices = np.flatnonzero(whole if whole.any() else exact)
    best = choices[np.abs(np.log(durations[choices])).argmin()]
    return int(sizes[best]), f"{durations[best]:.{decimals[best]}f}"[:8].rstrip("0").rstrip(".")


class _Annotations:
    """The annotation signal. Events are spread evenly over the records, each of which starts with its own time."""

    def __init__(self, events: Sequence[Event], stretch: float, n_records: int, duration: str, width: int) -> None:
        self.duration = Fraction(duration)
        originals = list(dict.fromkeys(event.label for event in events))
        cleaned = [label.translate({0: " ", 20: " ", 21: " ", 10: " ", 13: " "}) or " " for label in originals]
        labels = dict(zip(originals, _fitted(cleaned, LONGEST_LABEL, "event labels", originals), strict=True))
        texts = []
        for event in sorted(events, key=lambda event: event.onset):
            onset = _seconds(event.onset * stretch, "+")
            length = f"\x15{_seconds(event.duration * stretch)}" if event.duration > 0 else ""
            texts.append(f"{onset}{length}\x14{labels[event.label]}\x14\0".encode())
        each = -(-len(texts) // n_records)
        self.lists = [b"".join(texts[i : i + each]) for i in range(0, len(texts), each or 1)]
        timestamp_bytes = len(str(int(n_records * self.duration))) + 11
        self.size = -(-(timestamp_bytes + max(map(len, self.lists), default=0)) // width) * width

    def rows(self, first: int, count: int) -> Array:
        """Return the annotation signal of `count` records from `first` on, as records × bytes."""
        content = b"".join(
            (
                f"{_seconds(float(i * self.duration), '+', 6)}\x14\x14\0".encode() + b"".join(self.lists[i : i + 1])
            ).ljust(self.size, b"\0")
            for i in range(first, first + count)
        )
        return np.frombuffer(content, np.uint8).reshape(count, -1)


def _seconds(value: float, sign: str = "", decimals: int = 9) -> str:
    return f"{value:{sign}.{decimals}f}".rstrip("0").rstrip(".")


def _limits(low: float, high: float) -> tuple[str, str]:
    """Return the physical minimum and maximum, rounded outwards to fit the header's eight characters."""
    if not max(abs(low), abs(high)) < 9_999_998:
        raise DataError(f"a value of {max(low, high, key=abs):.3g} is too large for an EDF header; write NPZ")
    if low == high:  # a flat channel sits exactly on the lower limit
        high += 1

    def text(value: float, outward: int) -> str:
        for decimals in range(6, -1, -1):
            rounded = outward * math.ceil(outward * value * 10**decimals - 1e-6) / 10**decimals
            result = f"{rounded + 0.0:.{decimals}f}"  # adding 0.0 removes the sign of −0.0
            if len(result) <= 8:
                break
        return result

    bottom, top = text(low, -1), text(high, 1)
    return (bottom, top) if float(top) > float(bottom) else (bottom, text(high + 1e-5, 1))


def _ascii(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.replace("µ", "u").replace("μ", "u"))
    return "".join(c if " " <= c <= "~" else "_" for c in letters if not unicodedata.combining(c)).strip()


def _fitted(texts: Sequence[str], size: int, what: str, originals: Sequence[str]) -> list[str]:
    """Return the texts cut to `size` bytes, with a number on any that would then equal another."""
    taken = {
        text for text, original in zip(texts, originals, strict=True) if text == original and len(text.encode()) <= size
    }
    result = []
    for text, original in zip(texts, originals, strict=True):
        new = text.encode()[:size].decode(errors="ignore")
        number = 1
        if new != original:
            # A ring electrode's suffix says what the channel measures, so the name before it is shortened.
            stem, part = split_ring(text)
            tail = f":{part}" if part else ""
            new = stem.encode()[: size - len(tail)].decode(errors="ignore").rstrip() + tail
            while new in taken or not new:
                number += 1
                new = stem.encode()[: size - len(f"~{number}{tail}")].decode(errors="ignore") + f"~{number}{tail}"
            taken.add(new)
        result.append(new)
    changed = [f'"{old[:40]}" → "{new[:40]}"' for old, new in zip(originals, result, strict=True) if old != new]
    if changed:
        notify(f"EDF cannot hold some {what} as they are: {listing(changed, 4)}")
    return result


def _edf_plus_date(start: str) -> str:
    months = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
    return f"{start[8:10]}-{months[int(start[5:7]) - 1]}-{start[:4]}" if start else "X"


def _date_and_time(start: str) -> str:
    return f"{start[8:10]}.{start[5:7]}.{start[2:4]}{start[11:19].replace(':', '.')}" if start else "01.01.8500.00.00"
