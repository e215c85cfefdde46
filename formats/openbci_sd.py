"""What a Cyton writes to its SD card: rows of hexadecimal counts, between lines that start with %."""

import re

import numpy as np

from bcitools.core.channels import Channel
from bcitools.core.streams import Recording, Run
from bcitools.errors import notify
from bcitools.formats.plumbing.interleaved import spread
from bcitools.formats.plumbing.options import Options
from bcitools.formats.plumbing.source import Source
from bcitools.formats.plumbing.timing import Evidence, timing
from bcitools.maths import Array

ROW = re.compile(rb"(?m)^([0-9A-F]{2})((?:,[0-9A-F]{6}){8,16})((?:,[0-9A-F]{4}){3})?,?\r?$")
MICROVOLTS = 4.5e6 / 24 / (2**23 - 1)  # a count at the default gain
GRAVITIES = 0.002 / 16
RATES = 250 * 2 ** np.arange(7)


def recognises(source: Source, head: bytes) -> bool:
    return len(ROW.findall(head)) >= 3


def read(source: Source, options: Options) -> Recording:
    # The board makes the file at its full size first, so what follows the text is whatever the card held.
    content = re.split(rb"[^\t\r\n -~]", source.at(0, source.size).removeprefix(b"\xef\xbb\xbf"), maxsplit=1)[0]
    parts = [(part, rows) for part in re.split(rb"(?m)^%START AT", content) if (rows := ROW.findall(part))]
    if not parts:
        raise source.error("it is damaged before its first sample")
    sfreq = options.sfreq or _rate(*max(parts, key=lambda part: len(part[1])))
    width = len(parts[0][1][0][1])
    stretches = [_samples(source, [row for row in rows if len(row[1]) == width], sfreq) for _, rows in parts]
    starts = np.cumsum([0, *map(len, stretches)])[:-1] / sfreq
    described = [Channel(f"EXG Channel {i}") for i in range(width // 7)]
    described += [Channel(f"Accel Channel {i}", "g", "misc") for i in range(3)]
    notify(f"{source.name}: read at {sfreq:g} Hz and the default gain of 24; for gain G, give bci convert --scale 24/G")
    return Recording.of(np.concatenate(stretches).T, sfreq, described, runs=[Run(start) for start in starts.tolist()])


def _rate(part: bytes, rows: list[tuple[bytes, ...]]) -> float:
    """From the board's clock at the start and the stop, where the file has both."""
    times = re.match(rb"(?s)\s+([0-9A-F]{8})\s.*?%STOP AT\s+([0-9A-F]{8})", part)
    if not times or (seconds := (int(times[2], 16) - int(times[1], 16)) / 1000) < 1:
        return float(RATES[0])
    return float(RATES[np.abs(np.log(RATES * seconds / len(rows))).argmin()])


def _signed(cells: list[bytes], size: int) -> Array:
    octets = np.frombuffer(bytes.fromhex(b"".join(cells).replace(b",", b"").decode()), np.uint8)
    values = octets.reshape(len(cells), -1, size) @ 256 ** np.arange(size)[::-1]
    return np.asarray(values - (values >= 256**size // 2) * 256**size)


def _samples(source: Source, rows: list[tuple[bytes, ...]], sfreq: float) -> Array:
    if not rows:
        raise source.error("its recordings differ in their number of channels; split the file at %START AT")
    counts = _signed([row[1] for row in rows], 3)
    # The accelerometer is slower, so each of its values holds until the next.
    moved = _signed([b"0" * 12, *(row[2] for row in rows if row[2])], 2)[np.cumsum([bool(row[2]) for row in rows])]
    counter = np.array([int(row[0], 16) for row in rows], float)
    places = timing(source, Evidence(len(rows), counter=counter, given=sfreq)).places
    return spread(np.hstack([counts * MICROVOLTS, moved * GRAVITIES]), places)
