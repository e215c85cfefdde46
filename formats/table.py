"""Recordings and trials in CSV, TSV and other text: a row for each sample."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bcitools.core.channels import Channel
from bcitools.core.events import Event, number_label
from bcitools.core.meta import Meta
from bcitools.core.streams import Epochs, Recording, Run
from bcitools.core.trials import Trials
from bcitools.core.units import SECONDS
from bcitools.electrodes.channel_types import from_header
from bcitools.errors import notify, plural
from bcitools.formats import headsets
from bcitools.formats.edf import BOUNDARY
from bcitools.formats.plumbing import text
from bcitools.formats.plumbing.interleaved import recording_with_gaps
from bcitools.formats.plumbing.options import Options, without_triggers
from bcitools.formats.plumbing.source import Source, check_shape
from bcitools.formats.plumbing.table_header import TIME, SampleTable, table_of
from bcitools.formats.plumbing.timing import Timing, TimingEvidence, infer_timing
from bcitools.maths import Array
from bcitools.prepare import triggers

COUNTER = re.compile(r"|index|samples?|sample(index|number|no)|counter|unnamed0")
TRIGGER_CHANNEL = re.compile(r"(trig(ger)?s?|stim|status)\d*")
PROVENANCE_COLUMNS = ("file", "run", "fileonset", "subject", "session", "task", "acquisition", "runname")  # of a trial
TRIAL = ("epoch", "trial")


def recognises(source: Source, head: bytes) -> bool:
    """Return whether the file is text. This reader is tried last, so any text is taken for a table."""
    return text.is_text(head)


def read(source: Source, options: Options) -> Recording | Epochs:
    """Read a table as a recording, or as epochs if it has a trial column and its time restarts for each trial."""
    table = table_of(source, options)
    if {"onset", "duration"} <= set(table.words):
        raise source.error("it holds events; add them to a recording with bci convert RECORDING --events-file")
    if {"channel", "value"} <= set(table.words):
        raise source.error(
            "it has a row for each value; save it with a column for each channel (long_format=False in MNE)"
        )
    stated = list(table.units)
    headsets.interpret(table, source, options.events_from)
    evidence = _evidence(table, options)
    trial_column = _trial_column(table, evidence.timestamps)
    if trial_column is not None:
        return _trials(source, table, evidence, trial_column)
    times = infer_timing(source, evidence)
    described, samples = _channels(source, table, times.sfreq)
    found = sorted(_events(table, times), key=lambda event: event.onset)
    starts = {event.onset for event in found if event.label == BOUNDARY} | {at / times.sfreq for at in times.restarts}
    recording = recording_with_gaps(
        samples,
        times.places,
        times.sfreq,
        described,
        events=[event for event in found if event.label != BOUNDARY],
        runs=[Run(start) for start in sorted({0.0, *starts})],
        meta=Meta(implied_unit=table.units != stated or None),
    )
    return without_triggers(recording)


def _evidence(table: SampleTable, options: Options) -> TimingEvidence:
    """Collect the timestamps, the counter and the stated rate. Columns of times or row numbers leave the table."""
    words = table.words
    count = len(next(iter(table.numbers.values())))
    clocks = [i for i in table.numbers if TIME.fullmatch(words[i])]
    counters = [
        i
        for i, column in table.numbers.items()
        if any(words) and COUNTER.fullmatch(words[i]) and (words[i] or (np.diff(column) == 1).all())
    ]
    named = [i for i in table.numbers if re.search("counter|packet|package", words[i])]
    clock = next(iter(clocks), table.clock)
    counter = next(iter(counters + named), None) if table.counter is None else table.counter
    unit = ""
    match = TIME.fullmatch(words[clocks[0]]) if clocks else None
    if match:
        unit = table.units[clocks[0]].casefold() or match[1] or match[2] or ""
    stated = re.search(r"(?i)sampl\w* *(?:rate|frequency)\W*(\d+(?:\.\d+)?) *Hz", table.titles)
    evidence = TimingEvidence(
        count,
        timestamps=None if clock is None else table.numbers[clock],
        unit=SECONDS.get(unit),
        counter=None if counter is None else table.numbers.get(counter),
        stated=float(stated[1]) if stated else table.sfreq,
        given=options.sfreq,
    )
    for i in {*clocks, *counters}:
        del table.numbers[i]
    if table.clock in table.numbers and table.clock is not None:  # Unix time is too large for an EDF header
        table.numbers[table.clock] = table.numbers[table.clock] - table.numbers[table.clock][0]
    return evidence


def _channels(source: Source, table: SampleTable, sfreq: float) -> tuple[list[Channel], Callable[[slice], Array]]:
    """Return the channels, and a function that returns samples × channels for a slice of the rows."""
    check_shape(source.name, len(table.numbers), sfreq)
    described, scales = from_header(
        [table.names[i] for i in table.numbers],
        [table.units[i] for i in table.numbers],
        [table.types.get(i, "") for i in table.numbers],
    )
    columns = list(table.numbers.values())
    storage = table.storage

    def samples(rows: slice) -> Array:
        block = np.array([column[rows] for column in columns]).T * scales
        storage.release()
        return np.asarray(block)

    missing = 0
    for channel, column in zip(described, columns, strict=True):
        missing += int(np.isnan(column).sum()) if channel.type != "misc" else 0
        storage.release()
    if missing:
        notify(f"{source.name}: {plural(missing, 'missing value')} kept as NaN")
    return described, samples


def _trial_column(table: SampleTable, timestamps: Array | None) -> int | None:
    """Return the index of the column that numbers trials of equal length, as MNE and bci write them, or None."""
    for i, column in table.numbers.items():
        if table.words[i] in TRIAL and timestamps is not None:
            changes = np.diff(column) != 0
            if changes.any() and (changes == (np.diff(timestamps) < 0)).all():
                lengths = np.diff(np.flatnonzero(changes), prepend=-1, append=len(changes))
                return i if len(set(lengths)) == 1 else None
    return None


def _trials(source: Source, table: SampleTable, evidence: TimingEvidence, column: int) -> Epochs:
    length = int(np.diff(table.numbers.pop(column)).nonzero()[0][0]) + 1
    table.numbers = {i: values for i, values in table.numbers.items() if table.words[i] not in PROVENANCE_COLUMNS}
    assert evidence.timestamps is not None
    timestamps = evidence.timestamps[:length]
    sfreq = infer_timing(source, replace(evidence, count=length, timestamps=timestamps, counter=None)).sfreq
    described, samples = _channels(source, table, sfreq)
    data = np.ascontiguousarray(samples(slice(None)).reshape(-1, length, len(described)).swapaxes(1, 2))
    cells = next(iter(table.texts.values()), [""] * evidence.count)
    tmin = round(timestamps[0] / (timestamps[-1] - timestamps[0]) * (length - 1), 1) / sfreq
    trials = Trials.of(data, [text.unescape_formula(cell) for cell in cells[::length]])
    epochs = Epochs(data=data, sfreq=sfreq, channels=described, tmin=float(tmin), trials=trials)
    return epochs.picked([i for i, channel in enumerate(described) if channel.type != "trigger"])


def _events(table: SampleTable, times: Timing) -> Iterator[Event]:
    """Yield the events of the marker columns. Repeated cells are one event, unless there is a duration column."""
    words = table.words
    onsets = times.places / times.sfreq
    yield from (Event(onsets[row], 0.0, label) for row, label in table.marks)
    for i, cells in table.texts.items():
        if words[i].endswith("duration"):
            continue
        if words[i] + "duration" in words:
            for onset, cell, length in zip(onsets, cells, table.texts[words.index(words[i] + "duration")], strict=True):
                if cell:
                    seconds = length.replace(",", ".")
                    usable = re.fullmatch(r"\d+\.?\d*(e-?\d\d?)?", seconds)
                    yield Event(onset, float(seconds) if usable else 0.0, text.unescape_formula(cell))
            continue
        for row, size, label in _stretches(cells, table.names[i], times.sfreq):
            yield Event(onsets[row], size / times.sfreq if size > 1 else 0.0, label)


def _stretches(cells: list[str], name: str, sfreq: float) -> Iterator[tuple[int, int, str]]:
    """Yield the first row, the number of rows and the label of each event in one marker column."""
    if TRIGGER_CHANNEL.fullmatch(text.heading_key(name)) and all(
        re.fullmatch(r"-?\d+([.,]\d+)?(e[-+]?\d\d?)?", cell) for cell in set(cells)
    ):
        line = np.array([cell.replace(",", ".") for cell in cells], float)
        for event in triggers.events_from_line([line], sfreq, name):
            yield round(event.onset * sfreq), round(event.duration * sfreq), event.label
        return
    row = 0
    for cell, group in itertools.groupby(cells):
        size = len(list(group))
        label = text.unescape_formula(cell)
        if re.fullmatch(r"-?\d+[.,]\d+", label):
            label = number_label(float(label.replace(",", ".")))
        if label != "0" and label.casefold() not in text.MISSING:
            yield row, size, label
        row += size
