"""Finding the header and the columns of a table that has a row for each sample."""

import itertools
import re
from dataclasses import dataclass, field

import numpy as np

from bcitools.core.units import SECONDS, voltage_scale
from bcitools.errors import listing, notify, plural
from bcitools.formats.plumbing import text
from bcitools.formats.plumbing.memmap import MappedColumns
from bcitools.formats.plumbing.options import Options
from bcitools.formats.plumbing.source import MOST_CHANNELS, Source
from bcitools.formats.plumbing.table_body import TableBody
from bcitools.formats.plumbing.text import Row
from bcitools.head.positions import position
from bcitools.maths import Array

SAMPLED = 20_000  # cells, beyond the first 300 rows, from which the layout is detected
TIME = re.compile(
    r"(?:t|times?|(?:lsl|unix)?timestamps?|zeit|elapsed(?:time)?|date(?:time)?)(?:in)?(s|sec|seconds|ms|msec|us|)|(seconds|ms)"
)
MARKER = re.compile(
    r"(events?|markers?|markerchannel|markervalueint|elements|labels?|class|condition|annotations?|trialtype"
    r"|trig(ger)?s?|stim|status)\d*"
)


@dataclass
class SampleTable:
    """A table with one row for each sample. Its columns are identified by their index in the file."""

    titles: str  # whatever stood above the header
    names: list[str]
    units: list[str]
    numbers: dict[int, Array] = field(default_factory=dict)
    texts: dict[int, list[str]] = field(default_factory=dict)  # the markers' columns
    marks: list[tuple[int, str]] = field(default_factory=list)  # other markers, by row
    types: dict[int, str] = field(default_factory=dict)  # where the names do not tell
    clock: int | None = None
    counter: int | None = None
    sfreq: float | None = None
    storage: MappedColumns = field(default_factory=lambda: MappedColumns(0, 0))  # where the numbers lie

    @property
    def words(self) -> list[str]:
        """The column names in lower case, without spaces or punctuation."""
        return [text.heading_key(name) for name in self.names]

    def keep_rows(self, kept: Array) -> None:
        """Keep only the rows for which the boolean mask `kept` is true."""
        self.numbers = {i: column[kept] for i, column in self.numbers.items()}
        self.texts = {i: list(itertools.compress(cells, kept)) for i, cells in self.texts.items()}


def _is_unit(cell: str) -> bool:
    return cell in SECONDS or voltage_scale(cell) is not None


def _is_event_row(cells: list[str], numeric: list[int]) -> bool:
    """Return whether a row has a time but no samples, as Mind Monitor writes when the headband connects."""
    return len(cells) > numeric[-1] and text.parse_time(cells[0]) is not None and not any(cells[i] for i in numeric)


def _header(source: Source, first: list[Row], options: Options) -> tuple[SampleTable, list[int], int]:
    """Return the table without its rows, its numeric columns, and the row at which they start."""
    body = [cells for _, cells in first[len(first) // 2 :]]
    width = max(map(len, body), default=0)
    if width > MOST_CHANNELS:
        raise source.error(f"it has {width:,} columns; it needs a row for each sample and a column for each channel")
    numeric_fraction = np.mean(
        [[text.is_number(c) for c in cells + [""] * (width - len(cells))] for cells in body] or [[]], axis=0
    )
    numeric = np.flatnonzero(numeric_fraction > 0.5).tolist()
    if not numeric:
        raise source.error("not a format that bci reads, nor a table of numbers; docs/formats.md lists the formats")

    def is_data(cells: list[str]) -> bool:
        own = [cells[i] for i in numeric if i < len(cells)]
        may_lack_one = len(numeric) > 2 and len(cells) == len(first[0][1])
        needed = len(numeric) - 1 if may_lack_one else len(numeric)
        return (
            len(own) >= needed
            and any(map(text.is_number, own))
            and all(text.is_number(c) or c.casefold() in text.MISSING for c in own)
        )

    start = next((i for i, (_, cells) in enumerate(first) if is_data(cells)), len(first))
    while start and any(text.is_number(c) and not c.isdigit() for c in first[start - 1][1][: numeric[-1] + 1]):
        start -= 1  # a row of samples with a bad cell, which is reported later
    counting = [str(i) for i in range(width)]
    if start == 0 and width > 2 and first[0][1] in (counting, ["", *counting[:-1]]):
        start = 1  # pandas numbers the columns that have no names
    while start > 1 and _is_event_row(first[start - 1][1], numeric):
        start -= 1
    above = [cells for _, cells in first[:start]]
    if len(above) > 1 and all(re.fullmatch(r"[-–—=_:]*", cell) for cell in above[-1]):
        above.pop()  # a rule under the header
    units = [""] * width
    if len(above) > 1 and any(_is_unit(cell.strip("()[]")) for cell in above[-1][:width]):
        units = [cell.strip("()[]") for cell in above.pop()] + units
    names = [""] * width
    if above and not above[-1][0].startswith("%") and sum(map(bool, above[-1])) >= max(len(numeric) - 1, min(2, width)):
        names = above.pop()
        names[0] = names[0].lstrip("# ")
        if len(names) == width - 1 and len(first[start][1]) < width:
            names.append("marker")  # muse-lsl adds this column, with no heading, once the first marker has come
        if len(names) <= numeric[-1]:
            raise source.error(f"line {first[start - 1][0]} has {plural(len(names), 'cell')}, not {width}")
    elif above and not above[-1][0].startswith(("%", "#")):
        raise source.error(
            f"line {first[start - 1][0]} does not name the {width} columns below it; correct that line, or give bci "
            "convert --separator"
        )
    width = max(width, len(names))
    pairs = [text.channel_heading(name) for name in (names + [""] * width)[:width]]
    units = [given or unit for (_, given), unit in zip(pairs, units + [""] * width, strict=False)]
    return SampleTable("\n".join(map(" ".join, above)), [name for name, _ in pairs], units), numeric, start


def table_of(source: Source, options: Options) -> SampleTable:
    """Read a text table: detect its separator, its header and the kind of each column, and then read all rows."""
    separator, rows = text.separator_and_rows(source, options)
    first = list(itertools.islice(rows, 300))
    widest = max((len(cells) for _, cells in first), default=1)
    first += itertools.islice(rows, min(1700, SAMPLED // widest))
    table, numeric, start = _header(source, first, options)
    if table.words[:1] == ["timestamps"] and table.words[-1] == "rightaux":
        table.names.append("marker")  # it may begin after the rows that have been looked at
        table.units.append("")
    width = len(table.names)
    markers = [i for i, word in enumerate(table.words) if MARKER.fullmatch(word.removesuffix("duration"))]
    # A named column that starts with a gap is still a channel.
    empty = [i for i in range(width) if all("".join(c[i : i + 1]).casefold() in text.MISSING for _, c in first[start:])]
    numeric = sorted({*numeric, *(i for i in empty if table.names[i])} - set(markers))
    if not numeric:
        raise source.error("it has no column of samples")
    for i, name in enumerate(table.names):
        if i not in numeric and (voltage_scale(table.units[i]) or position(name) is not None):
            numeric = sorted([*numeric, i])  # it is a channel, so a cell that is no number is an error
    numbers = text.Numbers(
        source, [c for _, cells in first[start:] for i, c in enumerate(cells) if i in numeric], options.decimal
    )
    sample = first[min(start, len(first) - 1)][1]
    dated = [
        i
        for i, word in enumerate(table.words[: len(sample)])
        if TIME.fullmatch(word) and text.parse_time(sample[i]) is not None
    ][:1]
    body = TableBody(source, width, numeric, markers + dated, numbers)
    may_use_kernel = start < len(first) and not options.encoding and not set(dated) & set(numeric)
    found = body.read_quickly(first[start][0], separator) if may_use_kernel else None
    table.storage, table.texts = found or body.read(itertools.chain(first[start:], rows))
    if not table.storage.count:
        raise source.error("it has no row of samples")
    table.numbers = dict(zip(numeric, table.storage.columns[:, : table.storage.count], strict=True))
    for i in dated:
        table.numbers[i] = np.array([text.parse_time(cell) for cell in table.texts.pop(i)], float)
        table.units[i] = "s"
    others = [name for i, name in enumerate(table.names) if name and i not in numeric + markers + dated]
    if others and "OpenBCI" not in table.titles and "eegcounter" not in table.words:
        notify(f"{source.name}: left out the text in {listing(others, 6)}")
    return table
