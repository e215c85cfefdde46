"""Finding events by label, and making them from trigger and state channels."""

import bisect
import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bcitools.errors import listing
from bcitools.maths import Array

PLAIN_CUES = {"left", "right", "up", "down", "foot", "feet", "tongue", "both", "hands", "left_hand", "right_hand"}


PLAIN_CUES |= {"left hand", "right hand", "target", "nontarget"}


class Event(NamedTuple):
    onset: float
    duration: float
    label: str


def counts(labels: Iterable[str]) -> dict[str, int]:
    return dict(sorted(Counter(map(str, labels)).items()))


def inventory(labels: Iterable[str]) -> str:
    return listing((f"{label} ({count})" for label, count in counts(labels).items()), 30)


def _key(label: str) -> str:
    return "".join(label.split()).casefold()


def matching(pattern: str, labels: Iterable[str]) -> list[str]:
    """The label itself; failing that, those that equal it but for case and spaces. `*` matches any text."""
    labels = list(dict.fromkeys(labels))
    if pattern in labels:
        return [pattern]
    return [label for label in labels if _matches(pattern, label)]


def _matches(pattern: str, label: str) -> bool:
    head, star, tail = _key(pattern).partition("*")
    label = _key(label)
    return label.startswith(head) and label[len(head) :].endswith(tail) if star else label == head


def class_names(wanted: Mapping[str, str], labels: Iterable[str]) -> dict[str, str]:
    """The class of each label that is wanted. A pattern given no name lets each label keep its own."""
    labels = list(dict.fromkeys(labels))
    return {
        label: label if name == pattern and "*" in pattern else name
        for pattern, name in wanted.items()
        for label in matching(pattern, labels)
    }


def from_code_blocks(blocks: Iterable[Array], sfreq: float, state: str = "") -> list[Event]:
    """An event for each stretch of one non-zero value, labelled `7`, or `State:7` if the state is named."""
    changes = []
    position = 0
    last = 0.0
    for block in blocks:
        if len(codes := np.nan_to_num(np.ravel(block).astype(float))):
            changes += [(position + int(i), float(codes[i])) for i in np.flatnonzero(np.diff(codes, prepend=last))]
            position = position + len(codes)
            last = codes[-1]
    prefix = f"{state}:" if state else ""
    return [
        Event(start / sfreq, (stop - start) / sfreq, prefix + number_label(code))
        for (start, code), (stop, _) in itertools.pairwise([*changes, (position, 0.0)])
        if code
    ]


def number_label(value: float) -> str:
    return str(int(value)) if float(value).is_integer() else repr(float(value))


def marker(values: Iterable[str | float]) -> str:
    """The label of one sample of a marker stream."""
    return " ".join(value if isinstance(value, str) else number_label(value) for value in values)


def states_at(events: Sequence[Event], onsets: Sequence[float], sfreq: float) -> dict[str, Array]:
    """The value that each `State:value` had at each onset, empty where it was off."""
    by_state: dict[str, list[Event]] = {}
    for event in sorted(events):
        state, colon, value = event.label.rpartition(":")
        if colon and state.isidentifier() and value:
            by_state.setdefault(state, []).append(event._replace(label=value))
    details = {}
    half = 0.5 / sfreq
    for state, changes in by_state.items():
        starts = [event.onset for event in changes]
        values = []
        for onset in onsets:
            index = bisect.bisect(starts, onset + half) - 1
            active = index >= 0 and onset < starts[index] + max(changes[index].duration - half, half)
            values.append(changes[index].label if active else "")
        details[state] = np.array(values, str)
    return details
