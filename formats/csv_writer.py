"""Writing CSV that a spreadsheet opens without running anything."""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import numpy as np

from bcitools.core.events import Event
from bcitools.core.step import require
from bcitools.core.streams import Average, Epochs, Features, Recording, Result, Signals, Stream
from bcitools.core.trials import Trials
from bcitools.errors import listing, notify, plural
from bcitools.formats.edf import BOUNDARY
from bcitools.formats.plumbing.text import FORMULA
from bcitools.progress import working

Rows = Iterator[Sequence[object]]


def write_rows(rows: Iterable[Sequence[object]], out: IO[bytes]) -> None:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\r\n")  # so that a lone CR or LF in a label is quoted
    for row in rows:
        writer.writerow(["'" + cell if isinstance(cell, str) and FORMULA.match(cell) else cell for cell in row])
        out.write(buffer.getvalue()[:-2].encode(errors="replace") + b"\n")
        buffer.seek(0)
        buffer.truncate()


def write(data: Stream, out: IO[bytes]) -> None:
    match data:
        case Recording():
            rows = _recording(data)
        case Epochs():
            rows = _epochs(data)
        case Features():
            rows = _features(data)
        case Result():
            rows = _result(data)
        case _:
            rows = _average(require(data, Average))
    write_rows(rows, out)


def _headings(data: Signals) -> list[str]:
    if bad := [channel.name for channel in data.channels if channel.bad]:
        notify(f"CSV cannot mark {listing(bad, 8)} as bad; NPZ and EDF can")
    return [f"{c.name} ({c.unit.replace('µ', 'u')})" if c.unit else c.name for c in data.channels]


def _recording(data: Recording) -> Rows:
    data = data.measured()
    marks: dict[int, list[object]] = {}
    for event in [*data.events, *(Event(run.start, 0, BOUNDARY) for run in data.runs[1:])]:
        marks.setdefault(round(event.onset * data.sfreq), []).extend([event.label, event.duration])
    if outside := sum(len(cells) // 2 for row, cells in marks.items() if not 0 <= row < (data.n_samples or 0)):
        notify(f"left out {plural(outside, 'event')} outside the samples")
    # Events that share a sample get columns of their own.
    width = max(map(len, marks.values()), default=0)
    names = [f"event{i + 1 if i else ''}{part}" for i in range(width // 2) for part in ("", "_duration")]
    yield ["time (s)", *_headings(data), *names]
    rows = (row for block in data.blocks() for row in block.tolist())
    with working("writing", data.n_samples) as work:
        for number, row in enumerate(rows):
            yield [number / data.sfreq, *row, *(marks.get(number, []) + [""] * width)[:width]]
            work.done = number


def _epochs(data: Epochs) -> Rows:
    names, places = _whereabouts(data.trials)
    yield ["trial", "label", "time (s)", *_headings(data), *names]
    for number, (label, trial) in enumerate(zip(data.labels.tolist(), data.data, strict=True), 1):
        for time, row in zip(data.times.round(9).tolist(), trial.T.tolist(), strict=True):
            yield [number, label, time, *row, *places[number - 1]]


def _features(data: Features) -> Rows:
    names, places = _whereabouts(data.trials)
    yield ["label", *data.feature_names, *names]
    for label, row, place in zip(data.labels.tolist(), data.features.tolist(), places, strict=True):
        yield [label, *row, *place]


def _whereabouts(trials: Trials) -> tuple[list[str], list[tuple[object, ...]]]:
    columns = trials.whereabouts()
    return list(columns), list(zip(*(column.tolist() for column in columns.values()), strict=True))


def _result(data: Result) -> Rows:
    from bcitools.paradigms.decoder import decoder_of

    return decoder_of(data).assess(data).export()


def _average(data: Average) -> Rows:
    axes = {
        name: axis.round(9).tolist()
        for name, axis in [("frequency (Hz)", data.frequencies), ("time (s)", data.times)]
        if axis.size
    }
    parts = {"": data.data, " standard error": data.spread} if data.spread.size else {"": data.data}
    yield ["class", *axes, *(name + part for part in parts for name in data.names)]
    values = np.moveaxis(np.concatenate(list(parts.values()), axis=1), 1, -1)
    places = itertools.product(data.classes.tolist(), *axes.values())
    for place, row in zip(places, values.reshape(-1, values.shape[-1]).tolist(), strict=True):
        yield [*place, *row]
