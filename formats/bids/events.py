"""Reading and writing a recording's events.tsv, which takes precedence over the annotations in its own file."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bcitools.core.events import Event, bad_spans, inventory
from bcitools.core.streams import Recording
from bcitools.errors import DataError, notify, plural
from bcitools.formats.bids import tables, tree
from bcitools.formats.bids.tables import UNKNOWN
from bcitools.formats.edf import BOUNDARY, CHANNEL_GAP, GAP
from bcitools.formats.event_files import table_events
from bcitools.formats.mne_objects import BOUNDARY_LABELS
from bcitools.formats.plumbing import normalise
from bcitools.formats.plumbing.options import Options
from bcitools.formats.plumbing.source import Source
from bcitools.maths import Array

UNLABELLED = "event"  # the label of every row, in a table that labels none
ROUNDING = 0.005  # seconds; the most by which a table's onset is taken to be a rounded one
CORRECTION = 0.1  # seconds; the most by which a curator is taken to have moved an event that has another label there
MISSING_SAMPLES = (GAP, CHANNEL_GAP)  # marks that no table can overrule
COLUMNS = {
    "onset": {"Description": "The start of the event, counted from the first sample.", "Units": "s"},
    "duration": {"Description": "The length of the event, which is 0 for an instant.", "Units": "s"},
    "trial_type": {"Description": "The label of the event."},
    "value": {"Description": "The code of the event."},
    "sample": {"Description": "The sample at which the event starts, counted from 0."},
}


def with_table(recording: Recording, sidecar: Path) -> Recording:
    """Merge an events.tsv into the recording's events. A table that cannot be read only causes a notice."""
    try:
        has_rows = bool(tables.read_tsv(sidecar))
        rows = table_events(Source.of(sidecar), Options(), recording, keep_unlabelled=True) if has_rows else []
    except DataError as error:
        notify(f"{error}; that table is not used")
        return recording
    rows = _by_value(_labelled(rows, sidecar))
    length = (recording.measured().n_samples or 0) / recording.sfreq
    n_outside = sum(not 0 <= row.onset < length for row in rows)
    if n_outside:
        advice = "; BIDS counts onsets in seconds" if n_outside > len(rows) / 2 else ""
        notify(f"{sidecar.name}: {plural(n_outside, 'event')} outside the recording's {length:g} s{advice}")
    # The list is changed in place, because the reader's channel subsets of the recording share it.
    recording.events[:] = _merged(rows, recording.events, recording.sfreq, sidecar)
    normalise.normalise_events(recording)
    recording.events[:] = [event for event in recording.events if event.label not in BOUNDARY_LABELS]
    return recording


def _labelled(rows: list[Event], sidecar: Path) -> list[Event]:
    """Return the rows that have a label. If none has one, which BIDS allows, give them all a default label."""
    labelled = [row for row in rows if row.label]
    if rows and not labelled:
        notify(f'{sidecar.name} gives no trial_type or value, so each of its rows is called "{UNLABELLED}"')
        return [row.changed(label=UNLABELLED) for row in rows]
    if len(labelled) < len(rows):
        notify(f"{sidecar.name}: left out {plural(len(rows) - len(labelled), 'row')} with no label")
    return labelled


def _by_value(rows: list[Event]) -> list[Event]:
    """Append `value` to the labels if they are all the same, as EEGLAB and FieldTrip put the condition there."""
    marks = {*BOUNDARY_LABELS, "boundary", *(span.label for span in bad_spans(rows))}
    valued = [row for row in rows if "value" in row.columns and row.label not in marks]
    values = {row.columns["value"] for row in valued}
    labels = {row.label for row in valued}
    is_measurement = any(value.replace(".", "", 1).isdigit() and not float(value).is_integer() for value in values)
    if len(labels) != 1 or len(values) < 2 or is_measurement:
        return rows
    return [
        row.changed(label=f"{row.label}/{row.columns['value']}")
        if row.label in labels and "value" in row.columns
        else row
        for row in rows
    ]


def _nearest(times: Sequence[float], among: Sequence[float]) -> Array:
    """Return for each time the nearest one in `among`, or an infinite value if that is empty."""
    ordered = np.array([-np.inf, *sorted(among), np.inf])
    after = np.searchsorted(ordered, times)
    is_earlier_nearer = np.subtract(times, ordered[after - 1]) <= ordered[after] - times
    return np.asarray(ordered[after - is_earlier_nearer])


def _unrounded(rows: list[Event], own: Sequence[Event], sfreq: float) -> list[Event]:
    """Give each row the onset of the file's own event, if the two differ only by the table's rounding."""
    onsets = [row.onset for row in rows]
    digits = next((n for n in range(9) if np.allclose(np.round(onsets, n), onsets, rtol=0, atol=1e-10)), 9)
    reach = max(min(ROUNDING, 0.5 * 10**-digits), 0.5 / sfreq) + 1e-9
    nearest = _nearest(onsets, [event.onset for event in own]).tolist()
    return [
        row.changed(onset=time) if abs(time - row.onset) <= reach else row
        for row, time in zip(rows, nearest, strict=True)
    ]


def _merged(rows: list[Event], own: Sequence[Event], sfreq: float, sidecar: Path) -> list[Event]:
    """Return the table's rows, and those of the file's own events that the table does not overrule.

    For a label that the table uses, only the table's rows count. Another label is an alias if most of its events
    coincide with a row: those events follow the rows where these were moved or removed. The file's other events
    are kept.
    """
    rows = _unrounded(rows, own, sfreq)
    listed = {row.label for row in rows}
    marks = {span.label for span in bad_spans(own)} | set(BOUNDARY_LABELS)
    onsets = [event.onset for event in own]
    exact = {row.onset for row in rows} & set(onsets)
    moved_to = _nearest(onsets, list({row.onset for row in rows} - exact)).tolist()
    row_times: list[float | None] = []  # for each of the file's events, the onset of its row if it has one
    for event, nearest in zip(own, moved_to, strict=True):
        if event.onset in exact:
            row_times.append(event.onset)
        else:
            row_times.append(nearest if abs(nearest - event.onset) <= CORRECTION else None)
    n_own = Counter(event.label for event in own)
    n_with_row = Counter(event.label for event, time in zip(own, row_times, strict=True) if time is not None)
    aliases = {label for label in n_own if n_with_row[label] > n_own[label] / 2} - listed - marks
    stated = {(row.onset, row.label) for row in rows}
    kept, overruled, unlisted = [], [], []
    for event, time in zip(own, row_times, strict=True):
        if event.label in listed:
            is_overruled = (event.onset, event.label) not in stated
        elif event.label in aliases:
            is_overruled = time != event.onset
            if time is not None:
                kept.append(event.changed(onset=time))
        else:
            is_overruled = False
            kept.append(event)
            if not event.label.startswith((*normalise.BREAKS, *MISSING_SAMPLES)):
                unlisted.append(event.label)
        if is_overruled:
            overruled.append(event.label)
    if overruled:
        notify(
            f"{sidecar.name} moves or leaves out some of the file's own events, "
            f"and the table is used: {inventory(overruled)}"
        )
    if unlisted:
        notify(f"{sidecar.name} does not list these events of the file, which are kept: {inventory(unlisted)}")
    _warn_of_ambiguous_aliases([event for event in kept if event.label in aliases], rows, sidecar)
    return [*rows, *kept]


def _warn_of_ambiguous_aliases(named: list[Event], rows: list[Event], sidecar: Path) -> None:
    """Print a notice if the table gives different labels to events that share one code in the file."""
    labels_at = defaultdict(set)
    for row in rows:
        labels_at[row.onset].add(row.label)
    for name in sorted({event.label for event in named}):
        each_row = [labels_at[event.onset] for event in named if event.label == name]
        if not set.intersection(*each_row):
            labels = inventory(label for own in each_row for label in own)
            notify(
                f"{sidecar.name} has several labels for the file's {name}: {labels}; "
                "choose events by the table's labels"
            )


def write(recording: Recording, beside: Path, is_merged: bool = False) -> None:
    """Write the events.tsv for the recording file `beside`, and an events.json that describes its columns.

    A recording with no events gets a table too, as it might otherwise inherit another recording's table.
    With `is_merged`, the events include all those of the existing table, so no copy of that is kept.
    """
    path = beside.with_name(beside.name.rpartition("_")[0] + "_events.tsv")
    events = sorted([*recording.events, *(Event(run.start, 0.0, BOUNDARY) for run in recording.runs[1:])])
    has_values = any("value" in event.columns for event in events)
    codes = {label: code for code, label in enumerate(sorted({event.label for event in events}), 1)}
    others = [name for name in dict.fromkeys(name for e in events for name in e.columns) if name not in COLUMNS]
    rows = [
        [
            round(event.onset, 9),
            round(event.duration, 9),
            event.label,
            event.columns.get("value", UNKNOWN) if has_values else codes[event.label],
            round(event.onset * recording.sfreq),
            *(event.columns.get(name, UNKNOWN) for name in others),
        ]
        for event in events
    ]
    headings = [_heading(name, events, tree.root_of(beside)) for name in others]
    tables.write_tsv(path, [[*COLUMNS, *headings], *rows], is_merged)
    if not path.with_suffix(".json").exists():  # else it may be the user's, who knows the columns better
        copied = {heading: {"Description": "Copied from the source's events."} for heading in headings}
        tables.write_json(path.with_suffix(".json"), COLUMNS | copied)


def _heading(name: str, events: Sequence[Event], root: Path) -> str:
    """Return a column's heading. `stim_file` and `HED` get a prefix if the tree lacks what they refer to."""
    if name == "stim_file":
        is_sound = all((root / "stimuli" / e.columns[name]).is_file() for e in events if name in e.columns)
    elif name == "HED":
        is_sound = "HEDVersion" in tables.read_json(root.glob("dataset_description.json"))
    else:
        return name
    if not is_sound:
        notify(f"the tree lacks what the column {name} refers to, so that column is written as source_{name}")
    return name if is_sound else f"source_{name}"
