"""The layout of an EDF or BDF file: its header, its data records and its annotations."""

import functools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any
from urllib.parse import unquote

import numpy as np

from bcitools.core.events import Event
from bcitools.core.origin import ENTITIES, Origin
from bcitools.errors import UsageError, listing, notify, plural
from bcitools.formats.plumbing.file_names import origin_with
from bcitools.formats.plumbing.interleaved import read_scans
from bcitools.formats.plumbing.source import MOST_CHANNELS, Source
from bcitools.maths import Array

ORIGIN_NOTES = ENTITIES | {"label": "label"}  # what bci keeps in the patient field
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "samples per record": 8,
    "reserved": 32,
}

_ANNOTATION = re.compile(rb"([+-]\d+(?:[.,]\d*)?)(?:\x15(\d+(?:[.,]\d*)?))?\x14([^\0]*)")
# Nihon Kohden's export leaves out the zero byte that should end a record's time stamp.
_UNTERMINATED_TIMESTAMP = re.compile(rb"^([+-][\d.,]+\x14\x14)(?=[+-]\d[\d.,]*(?:\x15[\d.,]+)?\x14[^\0])")


def decode(content: bytes) -> str:
    """Decode text as UTF-8, or else as Latin-1, which real files use although the standard does not allow it."""
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")


@dataclass
class EdfSignal:
    """One signal of an EDF header. Its physical value is digital value × `gain` + `offset`, in `unit`."""

    label: str
    unit: str
    gain: float
    offset: float
    count: int  # samples per record
    first: int  # the index of its first sample in a record
    notes: dict[str, str]  # what bci keeps in the prefiltering field


class EdfFile:
    """The parsed header of an EDF or BDF file, with methods that read its data records."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.guessed = False  # whether a label's encoding had to be guessed
        head = source.at(0, 256)
        self.width = 3 if head[0] == 255 else 2
        if len(head) < 256:
            raise source.error("it is cut off within its EDF header")
        n = int(self._number(head[252:256], "number of signals"))
        if not 1 <= n <= MOST_CHANNELS:
            raise source.error(f"it claims {n:,} signals, and 1 to {MOST_CHANNELS:,} can be read")
        self.start = 256 * (n + 1)
        if source.size < self.start:
            raise source.error(f"it is cut off within its header, which claims {plural(n, 'signal')}")
        self.duration = Fraction(str(self._number(head[244:252], "record duration")))
        self.discontinuous = head[192:197] in (b"EDF+D", b"BDF+D")
        self.notes = dict(re.findall(r"bci-(\w+)=([\d.e+]+)", decode(head[88:168])))
        stated = dict(re.findall(r"bci-(\w+):(\S+)", decode(head[8:88])))
        self.origin = origin_with(Origin(), {name: unquote(stated.get(key, "")) for name, key in ORIGIN_NOTES.items()})
        self.first_timestamp = 0.0
        self.began = _start_time(decode(head[168:184]), decode(head[88:168]))
        signals = self._signals(source.at(256, 256 * n), n)
        self.annotations = [s for s in signals if s.label in ("EDF Annotations", "BDF Annotations")]
        self.signals = [s for s in signals if s not in self.annotations and s.count]
        self.record_size = self.width * sum(signal.count for signal in signals)
        if self.signals and not 1e-9 < self.duration < 1e9:
            raise source.error(f"its records are said to last {float(self.duration):g} s")
        self.n_records = self._count_records(int(self._number(head[236:244], "number of records")))

    def _number(self, field: bytes, what: str) -> float:
        text = decode(field).strip("\0 ")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e30:
            raise self.source.error(f'its EDF header gives "{text}" as the {what}')
        return value

    def _signals(self, table: bytes, n: int) -> list[EdfSignal]:
        columns = {}
        at = 0
        for name, size in SIGNAL_FIELDS.items():
            columns[name] = [table[at + i * size : at + (i + 1) * size] for i in range(n)]
            at = at + n * size
        signals = []
        first = 0
        unscaled = []
        for i in range(n):
            label, unit = (decode(columns[name][i]).strip("\0 ") for name in ("label", "unit"))
            count = int(self._number(columns["samples per record"][i], f"samples per record of {label}"))
            if count < 0:
                raise self.source.error(f"its header gives {label} {count} samples per record")
            gain = 1.0
            offset = 0.0
            if not label.endswith("DF Annotations"):
                low, high, bottom, top = (
                    self._number(columns[name][i], f"{name} of {label}") for name in list(SIGNAL_FIELDS)[3:7]
                )
                if low == high or bottom == top:
                    unscaled.append(label)
                    unit = "counts"
                else:
                    gain = (high - low) / (top - bottom)
                    offset = low - bottom * gain
            notes = dict(re.findall(r"bci-(\w+)=(\S+)", decode(columns["prefiltering"][i])))
            signals.append(EdfSignal(label, unit, gain, offset, count, first, notes))
            first += count
        if unscaled:
            notify(
                f"{self.source.name}: the header's minimum and maximum are equal for {listing(unscaled, 8)}, "
                "so there is no scale and the values are kept as raw counts"
            )
        return signals

    def _count_records(self, claimed: int) -> int:
        source = self.source
        held, extra = divmod(source.size - self.start, self.record_size) if self.record_size else (0, 0)
        if not held:
            raise source.error(f"it is cut off: it holds no whole record of {self.record_size:,} bytes")
        if source.piped and (held < claimed or (claimed == -1 and extra)):
            raise source.error(f"it is cut off after {plural(held, 'record')}: what was writing it stopped early")
        if held != claimed:
            notify(f"{source.name}: its header says {claimed} records but it holds {held} whole ones; reading those")
        return held

    def _chunks(self, first: int, stop: int) -> Iterator[Array]:
        """Yield the data records from `first` up to `stop`, in blocks of records × bytes."""
        return read_scans(self.source, self.start + first * self.record_size, stop - first, self.record_size)

    def digital(self, signals: Sequence[EdfSignal], first: int, stop: int) -> Iterator[Array]:
        """Yield the digital values of signals that share a rate, in blocks of records × samples × signals."""
        count = signals[0].count
        columns: Any = (np.array([signal.first for signal in signals])[:, None] + np.arange(count)).ravel()
        if (np.diff(columns) == 1).all():
            columns = slice(columns[0], columns[-1] + 1)
        for chunk in self._chunks(first, stop):
            if self.width == 2:
                values = chunk.view("<i2")[:, columns]
            else:
                parts = chunk.reshape(len(chunk), -1, 3)[:, columns]
                values = (
                    parts[..., 2].view(np.int8).astype(np.int32) << 16
                    | parts[..., 1].astype(np.int32) << 8
                    | parts[..., 0]
                )
            yield values.reshape(len(chunk), len(signals), count).swapaxes(1, 2)

    def read_annotations(self, encoding: str | None = None) -> tuple[list[Event], Array]:
        """Return the events and the start time of each data record, both in seconds from the first sample."""
        found = []
        label = functools.cache(functools.partial(self._label, encoding=encoding))
        times = np.arange(self.n_records) * float(self.duration)
        timestamps = times.copy()
        for number, signal in enumerate(self.annotations):
            at = self.start + self.width * signal.first
            size = self.width * signal.count
            for record in range(self.n_records):
                content = _UNTERMINATED_TIMESTAMP.sub(b"\\1\0", self.source.at(at + record * self.record_size, size))
                for i, (onset, duration, texts) in enumerate(_ANNOTATION.findall(content)):
                    start, length = (float(text.replace(b",", b".") or 0) for text in (onset, duration))
                    if not start + length < 1e12 or start < -1e12:
                        raise self.source.error(f"an annotation in record {record + 1} has an impossible time")
                    if number == i == 0 and texts.startswith(b"\x14"):
                        timestamps[record] = start
                    found += [Event(start, length, label(text)) for text in texts.split(b"\x14") if text]
        found = [event.changed(onset=event.onset - float(timestamps[0])) for event in found]
        self.first_timestamp = float(timestamps[0])
        # Some programs call a file continuous although they paused it.
        slips = np.diff(timestamps - times)
        paused = len(slips) and slips.max() > 0.5 * self.duration and slips.min() > -1e-6 and np.median(slips) < 1e-6
        record_starts = timestamps - timestamps[0] if self.discontinuous or paused else times
        return sorted(found, key=lambda event: event.onset), record_starts

    def _label(self, content: bytes, encoding: str | None) -> str:
        try:
            return content.decode(encoding or "utf-8")
        except LookupError:
            raise UsageError(f'no encoding "{encoding}"; try utf-8, cp1252 or shift_jis') from None
        except UnicodeDecodeError:
            if not self.guessed:
                self.guessed = True
                notify(
                    f'{self.source.name}: labels such as "{decode(content)}" are not {encoding or "UTF-8"}, '
                    "and were read as Latin-1; bci convert --encoding chooses another encoding"
                )
            return decode(content)


def _start_time(field: str, recording_field: str) -> str:
    """Return the start date and time in ISO 8601, or an empty string if it is unknown."""
    from datetime import datetime

    try:
        day, month, year, hour, minute, second = (int(field[i : i + 2]) for i in (0, 3, 6, 8, 11, 14))
        in_full = re.match(rf"Startdate \d\d-\w{{3}}-(\d\d{year:02d})", recording_field)
        century = 1900 if year >= 85 else 2000
        start = datetime(int(in_full[1]) if in_full else century + year, month, day, hour, minute, second)
    except ValueError:
        return ""
    return "" if recording_field.startswith("Startdate X") else start.isoformat()
