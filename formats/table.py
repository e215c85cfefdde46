"""Recordings in CSV, TSV and OpenBCI's text: a row for each sample."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from bcitools.core import channels, events
from bcitools.core.events import Event
from bcitools.core.streams import Recording, Run
from bcitools.errors import listing, notify, plural
from bcitools.formats.edf import BOUNDARY
from bcitools.formats.plumbing import text
from bcitools.formats.plumbing.interleaved import spread
from bcitools.formats.plumbing.options import Options, without_triggers
from bcitools.formats.plumbing.source import MOST_CHANNELS, Source, check_gaps, check_shape
from bcitools.formats.plumbing.text import Row
from bcitools.head.positions import position
from bcitools.maths import Array

TIME = re.compile(r"(?:t|times?|timestamps?|zeit|elapsed(?:time)?)(?:in)?(s|sec|seconds|ms|msec|us|)|(seconds|ms)")
MARKER = re.compile(
    r"(events?|markers?|markerchannel|labels?|class|annotations?|trialtype|trig(ger)?s?|stim|status)\d*"
)
COUNTER = re.compile(r"|index|samples?|sample(index|number|no)|counter|unnamed0")
SECONDS = {"s": 1, "sec": 1, "second": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "μs": 1e-6}


def recognises(source: Source, head: bytes) -> bool:
    return text.is_text(head)


@dataclass
class Table:
    titles: str  # whatever stood above the header
    names: list[str]
    units: list[str]
    numbers: dict[int, Array] = field(default_factory=dict)
    texts: dict[int, list[str]] = field(default_factory=dict)


def _is_unit(cell: str) -> bool:
    return cell in SECONDS or channels.voltage_scale(cell) is not None


def _header(source: Source, first: list[Row], options: Options) -> tuple[Table, list[int], int]:
    """The table without its rows, its numeric columns, and the row at which they start."""
    body = [cells for _, cells in first[len(first) // 2 :]]
    width = max(map(len, body), default=0)
    if width > MOST_CHANNELS:
        raise source.error(f"it has {width:,} columns; it needs a row for each sample and a column for each channel")
    shares = np.mean(
        [[text.is_number(c) for c in cells + [""] * (width - len(cells))] for cells in body] or [[]], axis=0
    )
    if not len(numeric := np.flatnonzero(shares > 0.5).tolist()):
        raise source.error("not a format that bci reads, nor a table of numbers; docs/formats.md lists the formats")

    def is_data(cells: list[str]) -> bool:
        own = [cells[i] for i in numeric if i < len(cells)]
        return (
            len(own) == len(numeric)
            and any(map(text.is_number, own))
            and all(text.is_number(c) or c.casefold() in text.MISSING for c in own)
        )

    start = next((i for i, (_, cells) in enumerate(first) if is_data(cells)), len(first))
    while start and any(text.is_number(c) and not c.isdigit() for c in first[start - 1][1][: numeric[-1] + 1]):
        start -= 1  # a row of samples with a bad cell, which will be named
    counting = [str(i) for i in range(width)]
    if start == 0 and width > 2 and first[0][1] in (counting, ["", *counting[:-1]]):
        start = 1  # pandas numbers the columns that have no names
    above = [cells for _, cells in first[:start]]
    units = [""] * width
    if len(above) > 1 and any(_is_unit(cell.strip("()[]")) for cell in above[-1][:width]):
        units = [cell.strip("()[]") for cell in above.pop()] + units
    names = [""] * width
    if above and not above[-1][0].startswith("%") and sum(map(bool, above[-1])) >= max(len(numeric) - 1, min(2, width)):
        names = above.pop()
        names[0] = names[0].lstrip("# ")
        if len(names) <= numeric[-1]:
            raise source.error(f"line {first[start - 1][0]} has {plural(len(names), 'cell')}, not {width}")
    elif above and not above[-1][0].startswith(("%", "#")):
        raise source.error(
            f"line {first[start - 1][0]} does not name the {width} columns below it; mend it, or give bci "
            "convert --separator"
        )
    width = max(width, len(names))
    pairs = [text.heading(name) for name in (names + [""] * width)[:width]]
    units = [given or unit for (_, given), unit in zip(pairs, units + [""] * width, strict=False)]
    return Table("\n".join(map(" ".join, above)), [name for name, _ in pairs], units), numeric, start


def _table(source: Source, options: Options) -> Table:
    rows = text.rows_of(source, options)
    first = list(itertools.islice(rows, 2000))
    table, numeric, start = _header(source, first, options)
    width = len(table.names)
    markers = [i for i, name in enumerate(table.names) if MARKER.fullmatch(text.word(name).removesuffix("duration"))]
    # A named column that starts with a gap is still a channel.
    empty = [i for i in range(width) if all("".join(c[i : i + 1]).casefold() in text.MISSING for _, c in first[start:])]
    numeric = sorted({*numeric, *(i for i in empty if table.names[i])} - set(markers))
    if not numeric:
        raise source.error("it has no column of samples")
    for i, name in enumerate(table.names):
        if i not in numeric and (channels.voltage_scale(table.units[i]) or position(name) is not None):
            numeric = sorted([*numeric, i])  # a channel whatever its cells say, so that a bad one is named
    numbers = text.Numbers(
        source, [c for _, cells in first[start:] for i, c in enumerate(cells) if i in numeric], options.decimal
    )
    table.texts = {i: [] for i in markers}
    blocks = []

    def whole(rows: Iterator[Row]) -> Iterator[Row]:
        for line, cells in rows:
            if len(cells) <= numeric[-1] and not source.piped and next(rows, None) is None:
                notify(f"{source.name}: left out line {line}, the last, which is incomplete")
            elif len(cells) <= numeric[-1] or any(cells[width:]):
                raise source.error(f"line {line} has {plural(len(cells), 'cell')}, not {width}")
            else:
                yield line, cells + [""] * (width - len(cells))

    body = whole(itertools.chain(first[start:], rows))
    while chunk := list(itertools.islice(body, 2000)):
        blocks.append(numbers.block(chunk, numeric))
        for i in markers:
            table.texts[i] += [cells[i] for _, cells in chunk]
    if not blocks:
        raise source.error("it has no row of samples")
    table.numbers = dict(zip(numeric, np.concatenate(blocks).T, strict=True))
    if others := [name for i, name in enumerate(table.names) if name and i not in numeric + markers]:
        if "OpenBCI" not in table.titles:
            notify(f"{source.name}: left out the text in {listing(others, 6)}")
    return table


def read(source: Source, options: Options) -> Recording:
    table = _table(source, options)
    words = [text.word(name) for name in table.names]
    if {"onset", "duration"} <= set(words):
        raise source.error("it holds events; add them to a recording with bci convert RECORDING --events-file")
    stated = re.search(r"(?i)sampl\w* *(?:rate|frequency)\W*(\d+(?:\.\d+)?) *Hz", table.titles)
    sfreq = float(stated[1]) if stated else options.sfreq
    count = len(next(iter(table.numbers.values())))
    places = np.arange(count)
    if "openbci" in table.titles.casefold():
        _name_openbci(table, source)
    else:
        clocks = [i for i in table.numbers if TIME.fullmatch(words[i])]
        if clocks:
            match = TIME.fullmatch(words[clocks[0]])
            unit = table.units[clocks[0]].casefold() or (match[1] or match[2] or "" if match else "")
            sfreq, places = _timing(source, table.numbers[clocks[0]], SECONDS.get(unit), sfreq)
        for i, column in list(table.numbers.items()):
            if i in clocks or (
                any(words) and COUNTER.fullmatch(words[i]) and (words[i] or (np.diff(column) == 1).all())
            ):
                del table.numbers[i]
    if not sfreq:
        raise source.error("it has no time column of plain numbers, so it needs bci convert --sfreq HZ")
    check_shape(source.name, len(table.numbers), sfreq)
    described, scales = channels.from_header(*([each[i] for i in table.numbers] for each in (table.names, table.units)))
    if not (options.unit or options.glance) and not all(c.unit for c in described if c.type == "eeg"):
        notify(f"{source.name} states no unit, so its numbers are kept as they are; bci convert --unit gives one")
    samples = np.column_stack(list(table.numbers.values())) * scales
    if missing := int(np.isnan(samples).sum()):
        notify(f"{source.name}: {plural(missing, 'missing value')} kept as NaN")
    found = sorted(_events(table, words, places, sfreq), key=lambda event: event.onset)
    runs = [Run(), *(Run(event.onset) for event in found if event.label == BOUNDARY and event.onset)]
    found = [event for event in found if event.label != BOUNDARY]
    return without_triggers(Recording.of(spread(samples, places).T, sfreq, described, events=found, runs=runs))


def _name_openbci(table: Table, source: Source) -> None:
    """Keep the EXG channels, which are in µV, and the accelerometer. Old files have no header row."""
    if not any(table.names):
        last = max((i for i in table.numbers if all(j in table.numbers for j in range(i))), default=0)
        if last < 4:
            raise source.error("it lacks OpenBCI's columns: a counter, the channels and the accelerometer")
        names = [
            "Sample Index",
            *(f"EXG Channel {i}" for i in range(last - 3)),
            *(f"Accel Channel {i}" for i in range(3)),
        ]
        table.names[: len(names)] = names
    counter = table.numbers.get(0, np.zeros(1))
    steps = np.diff(counter)[np.diff(counter) >= 0]
    if len(steps) and (jumps := int((steps > np.median(steps)).sum())):
        notify(f"{source.name}: its sample counter jumps {plural(jumps, 'time')}; samples may have been lost")
    for i in list(table.numbers):
        if unit := {"exg": "uV", "acc": "g"}.get(table.names[i][:3].casefold()):
            table.units[i] = unit
        else:
            del table.numbers[i]


def _timing(source: Source, times: Array, unit: float | None, sfreq: float | None) -> tuple[float, Array]:
    """The rate, and each row's sample number, which jumps over gaps."""
    if np.isnan(times).any():
        raise source.error(f"sample {int(np.isnan(times).argmax()) + 1} has no time")
    steps = np.diff(times)
    if (steps < 0).any():
        raise source.error(f"its time goes back at sample {int((steps < 0).argmax()) + 2}; give one recording a file")
    typical = steps[steps < 1.5 * np.median(steps)].mean() if len(steps) and np.median(steps) > 0 else np.nan
    typical = typical or np.nan
    counts = np.round(steps / typical)
    if not (len(steps) and (counts >= 1).all() and (np.abs(steps / typical - counts)[counts < 9] < 0.3).all()):
        if not sfreq:
            raise source.error("its times are not evenly spaced, so it needs bci convert --sfreq HZ")
        return sfreq, np.arange(len(times))
    span = (times[-1] - times[0]) * (unit or 1)
    rate = counts.sum() / span
    # Times are rounded, so take the roundest rate that they allow.
    slack = 2 * np.abs(steps - counts * typical)[counts == 1].max(initial=0) * (unit or 1) / span + 1e-12
    rate = next(r for r in [*(round(rate, digits) for digits in range(9)), rate] if abs(r / rate - 1) <= slack)
    if sfreq and unit and abs(rate / sfreq - 1) > 0.01:
        raise source.error(f"its times give {rate:g} Hz, not {sfreq:g} Hz")
    if not sfreq and not unit:
        if not 16 <= rate <= 50_000:
            raise source.error("its time column has no unit, so it needs bci convert --sfreq HZ")
        notify(f"{source.name}: taking its times as seconds, which gives {rate:g} Hz")
    check_gaps(source.name, counts.sum() - len(counts), len(times), sfreq or rate)
    return sfreq or float(rate), np.concatenate([[0], np.cumsum(counts)]).astype(int)


def _events(table: Table, words: Sequence[str], places: Array, sfreq: float) -> Iterator[Event]:
    """A stretch of one value is one event, unless a column of durations makes each cell one."""
    for i, cells in table.texts.items():
        if words[i].endswith("duration"):
            continue
        if words[i] + "duration" in words:
            for place, cell, length in zip(places, cells, table.texts[words.index(words[i] + "duration")], strict=True):
                if cell:
                    seconds = length.replace(",", ".")
                    yield Event(
                        place / sfreq,
                        float(seconds) if re.fullmatch(r"\d+\.?\d*(e-?\d\d?)?", seconds) else 0.0,
                        text.label(cell),
                    )
            continue
        row = 0
        for cell, group in itertools.groupby(cells):
            size = len(list(group))
            label = text.label(cell)
            if re.fullmatch(r"-?\d+[.,]\d+", label):
                label = events.number_label(float(label.replace(",", ".")))
            if label != "0" and label.casefold() not in text.MISSING:
                yield Event(places[row] / sfreq, size / sfreq if size > 1 else 0.0, label)
            row += size
