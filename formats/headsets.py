"""What the tables of consumer headsets and their apps mean, beyond what their headings say."""

import re

import numpy as np

from bcitools.core.events import number_label
from bcitools.errors import notify, plural
from bcitools.formats.plumbing.sheet import Table
from bcitools.formats.plumbing.source import Source
from bcitools.formats.plumbing.timing import UNIX
from bcitools.head.positions import position
from bcitools.maths import Array
from bcitools.maths.stamps import counted_losses, cycle_of

# BrainFlow saves no header. Where the number of columns tells the board, this is its number of EEG channels.
BRAINFLOW_EEG = {7: 4, 8: 4, 13: 8, 14: 8, 15: 4, 17: 8, 24: 8, 27: 23, 32: 16, 34: 24, 35: 32, 36: 32, 38: 32, 62: 32}
BRAINFLOW_EEG |= {70: 64, 94: 64, 131: 128}


def interpret(table: Table, source: Source) -> None:
    words = table.words
    if "openbci" in table.titles.casefold():
        _openbci(table, source)
    elif "eegcounter" in words:
        _emotiv(table, source)
    elif {"rawtp9", "rawtp10"} <= set(words):
        _mind_monitor(table)
    elif not any(words):
        _unheaded(table, source)


def _openbci(table: Table, source: Source) -> None:
    """Keep the EXG channels, which are in µV, and the accelerometer. Old files have no header row."""
    if not any(table.names):
        last = max((i for i in table.numbers if all(j in table.numbers for j in range(i))), default=0)
        if last < 4:
            raise source.error("it lacks OpenBCI's columns: a counter, the channels and the accelerometer")
        exg = [f"EXG Channel {i}" for i in range(last - 3)]
        table.names[: last + 1] = ["Sample Index", *exg, *(f"Accel Channel {i}" for i in range(3))]
    for i in list(table.numbers):
        if unit := {"exg": "uV", "acc": "g"}.get(table.names[i][:3].casefold()):
            table.units[i] = unit
        elif table.words[i] not in ("sampleindex", "timestamp"):
            del table.numbers[i]


def _emotiv(table: Table, source: Source) -> None:
    words = table.words
    table.counter = words.index("eegcounter")
    if stated := re.search(r"sampling rate:\s*eeg_(\d+)", table.titles):
        table.sfreq = float(stated[1])
    eeg = [i for i in table.numbers if words[i].startswith("eeg") and position(table.names[i]) is not None]
    table.types = {i: "misc" for i in table.numbers if i not in eeg and "hardware" not in words[i]}
    for i in eeg:
        table.units[i] = table.units[i] or "uV"
    if "eeginterpolated" in words and (made_up := table.numbers[words.index("eeginterpolated")] > 0).any():
        notify(f"{source.name}: {plural(int(made_up.sum()), 'sample')} that the headset lost and its app filled in")
        for i in eeg:
            table.numbers[i][made_up] = np.nan


def _mind_monitor(table: Table) -> None:
    """A blink or a marker has a row of its own, and belongs to the sample that follows."""
    eeg = [i for i in table.numbers if table.words[i].startswith("raw")]
    for i in eeg:
        table.units[i] = "uV"
    sampled = np.isfinite(table.numbers[eeg[0]])
    rows = np.minimum(np.cumsum(sampled) - sampled, sampled.sum() - 1)
    for i, cells in table.texts.items():
        table.marks += [(int(row), cell) for row, cell in zip(rows, cells, strict=True) if cell]
        table.texts[i] = [""] * len(cells)
    table.keep_rows(sampled)


def _unheaded(table: Table, source: Source) -> None:
    """Columns with no names keep their numbers as names. Stamps and a counter are told by their values."""
    table.clock = next((i for i, column in table.numbers.items() if _is_unix(column)), None)
    table.counter = next((i for i, column in table.numbers.items() if _wraps(column)), None)
    width = len(table.names)
    if table.clock == width - 2 and width - 1 in table.numbers and 0 in table.numbers and width > 3:
        table.texts[width - 1] = [number_label(value) for value in table.numbers[width - 1]]
        table.types[width - 1] = "misc"
        if count := BRAINFLOW_EEG.get(width):
            table.types = {i: "misc" for i in table.numbers if not 1 <= i <= count}
            table.units[1 : count + 1] = ["uV"] * count
            notify(f"{source.name}: read as BrainFlow's layout, with EEG in columns 2 to {count + 1}")
        else:
            notify(f"{source.name} seems to be BrainFlow's, of an unknown board; choose its EEG with bci select")
    table.types |= {i: "misc" for i in (table.clock, table.counter) if i is not None}


def _is_unix(column: Array) -> bool:
    return bool(UNIX[0] < column[0] < column[-1] < UNIX[1] and np.mean(np.diff(column) >= 0) > 0.8)


def _wraps(column: Array) -> bool:
    return len(column) > 16 and counted_losses(column) is not None and cycle_of(column) is not None
