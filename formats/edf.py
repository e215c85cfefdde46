"""Reading EDF, EDF+, BDF and BDF+ as a recording, with its runs, gaps, triggers and events."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from urllib.parse import unquote

import numpy as np

from bcitools.core.channels import Channel
from bcitools.core.events import Event
from bcitools.core.streams import Recording, Run
from bcitools.electrodes.channel_types import from_header
from bcitools.electrodes.placing import with_plausible_positions
from bcitools.errors import notify, plural
from bcitools.formats.edf_file import EdfFile, EdfSignal, decode
from bcitools.formats.plumbing import rates
from bcitools.formats.plumbing.options import Options
from bcitools.formats.plumbing.source import Source, check_shape
from bcitools.maths import Array
from bcitools.prepare import triggers

# MNE's names for the end of a run and for missing samples, so that it honours them too.
BOUNDARY = "EDGE boundary"
GAP = "BAD_ACQ_SKIP"
CHANNEL_GAP = "BAD_NAN@@"
LONGEST_GAPS = 86_400.0  # seconds, in all


def recognises(source: Source, head: bytes) -> bool:
    """Return whether the file starts with the version field of EDF or BDF."""
    return head.startswith((b"0       ", b"\xffBIOSEMI"))


def read(source: Source, options: Options) -> Recording:
    """Read an EDF, EDF+, BDF or BDF+ file as a recording (Kemp et al. 1992; Kemp and Olivan 2003).

    Annotations and trigger channels become events, and gaps become NaN. Channels with a lower rate are resampled
    to the highest one.
    """
    file = EdfFile(source)
    found, times = file.read_annotations(options.encoding)
    described, scales = _channels(file)
    data = [i for i, channel in enumerate(described) if channel.type != "trigger"]
    if file.signals:
        check_shape(source.name, len(file.signals), float(max(s.count for s in file.signals) / file.duration))
    stretches = _stretches(file, times) if file.signals else []
    for signal, channel in zip(file.signals, described, strict=True):
        if channel.type == "trigger":
            found += _triggers(file, signal, stretches)
    marks = [event for event in found if event.label in (BOUNDARY, GAP) or event.label.startswith(CHANNEL_GAP)]
    found = list(itertools.filterfalse(set(marks).__contains__, found))
    found.sort(key=lambda event: event.onset)
    marks += _interpolated_gaps(file, stretches)
    if not data:
        return Recording(blocks=lambda: iter(()), n_samples=0, sfreq=0.0, channels=[], events=found)
    runs = [Run(), *(Run(onset) for onset in sorted({e.onset for e in marks if e.label == BOUNDARY and e.onset > 0}))]

    def group(picks: Sequence[int]) -> Recording:
        """Return a recording of these channels, which share one sampling rate."""
        signals = [file.signals[data[i]] for i in picks]
        gain, offset = (
            np.array([getattr(s, name) * scales[data[i]] for s, i in zip(signals, picks, strict=True)])
            for name in ("gain", "offset")
        )
        count = signals[0].count
        sfreq = float(count / file.duration)
        starts = [round(time * sfreq) for time, _, _ in stretches]
        total = starts[-1] + (stretches[-1][2] - stretches[-1][1]) * count
        if file.notes.get("samples", "").isdigit() and 0 <= total - int(file.notes["samples"]) < count:
            total = int(file.notes["samples"])  # the rest pads the last record
        gap_spans = [
            (
                round(e.onset * sfreq),
                round((e.onset + e.duration) * sfreq),
                [e.label in (GAP, CHANNEL_GAP + s.label) for s in signals],
            )
            for e in marks
            if e.label != BOUNDARY
        ]

        def blocks(position: int = 0) -> Iterator[Array]:
            sought = position
            for start, (_, first, stop) in zip(starts, stretches, strict=True):
                yield from rates.nan_blocks(start - position, len(signals))
                position = max(position, start)
                records, skipped = divmod(max(0, sought - start), count)
                for values in file.digital(signals, min(first + records, stop), stop):
                    block = np.empty(values.shape)
                    block[...] = values
                    block = block.reshape(-1, len(signals))[skipped:][: max(0, total - position)]
                    skipped = 0
                    block *= gain
                    block += offset
                    for begin, end, which in gap_spans:
                        block[max(0, begin - position) : max(0, end - position), which] = np.nan
                    position += len(block)
                    yield block

        own = [described[data[i]] for i in picks]
        return Recording(
            blocks=blocks, seek=blocks, n_samples=total, sfreq=sfreq, channels=own, events=found, runs=runs
        )

    recording = rates.resample_to_highest_rate(source.name, [file.signals[i].count for i in data], group)
    notes = decode(source.at(256 + 16 * (file.start // 256 - 1), 80))  # the first signal's transducer field
    copied = re.search(r"bci-from=(\S+)@(-?\d{1,9}\.\d+)", notes)
    if copied:
        recording.runs[:] = [Run(run.start, unquote(copied[1]), run.start + float(copied[2])) for run in recording.runs]
    moved = re.search(r"bci-start=(0\.\d+)", notes)
    flags = {flag: True for flag in ("laplacian", "simulated") if file.notes.get(flag)}
    fraction = float(moved[1]) if moved else file.first_timestamp
    recording = recording.noting(start=file.began or None, start_offset=fraction or None, **flags)
    began = recording.meta.began
    if moved and began is not None:
        began -= recording.runs[0].offset
    return recording.with_origins(lambda _: replace(file.origin, began=began))


def _channels(file: EdfFile) -> tuple[list[Channel], list[float]]:
    described, scales = from_header([s.label for s in file.signals], [s.unit for s in file.signals])
    points = {}
    for i, signal in enumerate(file.signals):
        kind = signal.notes.get("type", "")
        kind = kind if kind in ("eeg", "eog", "ecg", "emg", "misc") else described[i].type
        numbered = described[i].numbered or "numbered" in signal.notes
        described[i] = replace(described[i], type=kind, bad="bad" in signal.notes, numbered=numbered)
        at = signal.notes.get("at", "")
        if re.fullmatch(r"(-?\d+\.\d+,){2}-?\d+\.\d+", at):
            points[described[i].name] = [float(value) for value in at.split(",")]
    return with_plausible_positions(described, points, file.source.name), scales


def _stretches(file: EdfFile, times: Array) -> list[tuple[float, int, int]]:
    """Return the start time, first record and end record of each stretch without a gap."""
    duration = float(file.duration)
    sample = duration / max(signal.count for signal in file.signals)
    gaps = np.diff(times) - duration
    if (gaps < -sample / 2).any():
        raise file.source.error(
            f"its record {int((gaps < -sample / 2).argmax()) + 2} starts before the one before it ends"
        )
    edges = [0, *(np.flatnonzero(gaps > sample / 2) + 1).tolist(), file.n_records]
    if len(edges) > 2:
        lost = float(gaps[gaps > sample / 2].sum())
        if lost > LONGEST_GAPS:
            raise file.source.error(f"its gaps add up to {lost / 3600:,.0f} h, and at most 24 h can be read")
        notify(
            f"{file.source.name}: {plural(len(edges) - 2, 'gap')} of {lost:g} s in all, kept as NaN so that "
            "times stay true"
        )
    return [(float(times[first]), first, stop) for first, stop in itertools.pairwise(edges)]


def _triggers(file: EdfFile, signal: EdfSignal, stretches: list[tuple[float, int, int]]) -> list[Event]:
    found = []
    sfreq = float(signal.count / file.duration)
    for time, first, stop in stretches:
        chunks = (values.ravel() for values in file.digital([signal], first, stop))
        codes = (c & 0xFFFF if file.width == 3 else np.round(c * signal.gain + signal.offset) for c in chunks)
        own = triggers.events_from_line(codes, sfreq, signal.label)
        if file.width == 3 and signal.label == "Status":
            own += _biosemi_state((values.ravel() for values in file.digital([signal], first, stop)), sfreq)
        found += [event.changed(onset=event.onset + time) for event in own]
    return found


def _biosemi_state(words: Iterator[Array], sfreq: float) -> list[Event]:
    """Return the run boundaries and the bad spans that BioSemi's Status channel signals.

    Bit 16 rises when saving resumes after a pause. Bit 20 is low while the CMS electrode is out of range.
    """
    state = triggers.RunLengths.of(word >> 16 & 0x11 for word in words)
    bits = state.codes.astype(int)
    resumed = state.with_codes(bits & 1).events(sfreq)
    found = [Event(event.onset, 0.0, BOUNDARY) for event in resumed if event.onset]
    if (bits & 0x10).any():  # other makers leave it low throughout
        found += [event.changed(label="BAD_CMS") for event in state.with_codes(~bits & 0x10).events(sfreq)]
    return found


def _interpolated_gaps(file: EdfFile, stretches: list[tuple[float, int, int]]) -> list[Event]:
    """Return a gap event for each stretch of lost samples that Emotiv's app has interpolated and flagged."""
    found = []
    for signal in (signal for signal in file.signals if signal.label == "INTERPOLATED"):
        for time, first, stop in stretches:
            flags = (values * signal.gain + signal.offset > 0.5 for values in file.digital([signal], first, stop))
            spans = triggers.events_from_state(flags, float(signal.count / file.duration))
            found += [Event(span.onset + time, span.duration, GAP) for span in spans]
    if found:
        notify(f"{file.source.name}: {plural(len(found), 'gap')} that the headset's app had filled in, kept as NaN")
    return found
