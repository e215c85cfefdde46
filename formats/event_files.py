"""Events kept beside a recording: BIDS events.tsv, a CSV, or another recording's annotations."""

from dataclasses import replace
from pathlib import Path

from bcitools.core.events import Event
from bcitools.core.streams import Recording
from bcitools.errors import DataError, listing, notify, plural
from bcitools.formats.plumbing import files, text
from bcitools.formats.plumbing.options import Options
from bcitools.formats.plumbing.source import HEAD, Source
from bcitools.formats.table import SECONDS

ONSETS = ("onset", "onsets", "time", "start", "starttime", "sample")
LABELS = ("trialtype", "label", "description", "event", "condition", "class", "marker", "type", "value", "code")


def with_events(recording: Recording, path: str, options: Options) -> Recording:
    source = Source.of(Path(path))
    if text.is_text(source.at(0, HEAD)) and not source.at(0, 8).startswith(b"0       "):
        found = read_table(source, options, recording.sfreq)
    else:
        found = getattr(files.read_one(path, Options(glance=True)), "events", [])
    recording = recording.measured()
    length = (recording.n_samples or 0) / recording.sfreq
    outside = sum(not 0 <= event.onset < length for event in found)
    if not found:
        raise source.error("it holds no event")
    if outside > len(found) / 2:
        raise source.error(
            f"{outside} of its {len(found)} events are outside the recording's {length:g} s; onsets are seconds"
        )
    if outside:
        notify(f"{path}: {plural(outside, 'event')} outside the recording's {length:g} s")
    known = set(recording.events)
    merged = [*recording.events, *(event for event in found if event not in known)]
    return replace(recording, events=sorted(merged, key=lambda event: event.onset), narrow=None)


def read_table(source: Source, options: Options, sfreq: float) -> list[Event]:
    rows = list(text.rows_of(source, options))
    start = next(
        (i for i, (_, cells) in enumerate(rows) if len(cells) > 1 and _column(cells, ONSETS) is not None), None
    )
    if start is None:
        raise source.error("it has no header with an onset column; it needs onset, duration and trial_type")
    header = rows[start][1]
    body = rows[start + 1 :]
    onset = _column(header, ONSETS)
    duration = _column(header, ["duration", "durations"])
    wanted = [text.word(options.labels)] if options.labels else LABELS
    labels = [i for name in wanted if (i := _column(header, [name])) is not None]
    if onset is None or not labels:
        raise source.error(f"it has no label column among {listing(header)}; name one with --labels")
    timed = [i for i in (onset, duration) if i is not None]
    numbers = text.Numbers(source, [cells[i] for _, cells in body for i in timed if i < len(cells)], options.decimal)

    def seconds(cells: list[str], column: int, line: int) -> float:
        name, unit = text.heading(header[column])
        unit = unit.casefold() or ("samples" if text.word(name) == "sample" else "s")
        if unit not in SECONDS and unit != "samples":
            raise DataError(f'{source.name}: "{unit}" is no unit of time; use s, ms or samples')
        return numbers.one(cells[column], line) * SECONDS.get(unit, 1 / sfreq)

    found = []
    for line, cells in body:
        if any(cells[len(header) :]):
            raise source.error(f"line {line} has {len(cells)} cells, not {len(header)}")
        cells = cells + [""] * (len(header) - len(cells))
        time = seconds(cells, onset, line)
        length = 0.0 if duration is None else seconds(cells, duration, line)
        label = next((text.label(cells[i]) for i in labels if cells[i].casefold() not in ("", "n/a")), "")
        if time != time or not label:
            notify(f"{source.name}: left out line {line}, which has no {'onset' if label else 'label'}")
        else:
            found.append(Event(time, length if length > 0 else 0.0, label))
    return found


def _column(header: list[str], names: "list[str] | tuple[str, ...]") -> int | None:
    words = [text.word(text.heading(cell)[0]) for cell in header]
    return next((words.index(name) for name in names if name in words), None)
