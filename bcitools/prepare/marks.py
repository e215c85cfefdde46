"""What a person has marked as bad, and applying it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bcitools.core import channels
from bcitools.core.events import Event
from bcitools.core.streams import Epochs, Recording, Signals
from bcitools.errors import DataError, notify, plural
from bcitools.maths import Array
from bcitools.prepare.cut import MARKED_BAD

KINDS = ("channel", "component", "span", "trial")
LABEL = "BAD_marked"


class Mark(NamedTuple):
    kind: str
    name: str = ""  # a channel's or a component's, or a trial's number from 1
    start: float | None = None  # seconds into the recording; a trial that was cut from one has them too
    stop: float | None = None


def has_components(data: Signals) -> bool:
    return any(re.fullmatch(r"IC\d+", name) for name in data.names)


def with_bad(data: Recording | Epochs, names: Sequence[str]) -> Recording | Epochs:
    if not (picks := channels.find(data.channels, names, electrodes=True)):
        return data
    return data.described([replace(channel, bad=channel.bad or i in picks) for i, channel in enumerate(data.channels)])


def with_marks(data: Recording | Epochs, marks: Sequence[Mark]) -> Recording | Epochs:
    """Channels and components become bad, and spans events that `epoch` heeds. Epochs lose the trials concerned."""
    if any(mark.kind == "component" for mark in marks) and not has_components(data):
        raise DataError("the marks are of ICA components; remove those with bci ica --from ICA.npz --marks FILE")
    data = with_bad(data, [mark.name for mark in marks if mark.kind in ("channel", "component")])
    timed = [mark for mark in marks if mark.kind in ("span", "trial")]
    if not timed:
        return data
    return _without_trials(data, timed) if isinstance(data, Epochs) else _with_spans(data.measured(), timed)


def _with_spans(recording: Recording, marks: Sequence[Mark]) -> Recording:
    length = (recording.n_samples or 0) / recording.sfreq
    spans = []
    for mark in marks:
        if mark.start is None or mark.stop is None:
            raise DataError(f"trial {mark.name} is marked by its number alone; apply the marks to the epochs")
        if not mark.start < length or mark.stop <= 0:
            raise DataError(f"the mark at {mark.start:g} s is outside the recording's {length:g} s; is it another's?")
        spans.append(Event(mark.start, mark.stop - mark.start, LABEL))
    return replace(recording, events=sorted([*recording.events, *spans], key=lambda event: event.onset), narrow=None)


def trial_mark(epochs: Epochs, row: int) -> Mark:
    if np.isnan(onset := float(epochs.trials.onset[row])):
        return Mark("trial", str(row + 1))
    return Mark("trial", str(row + 1), round(onset + epochs.tmin, 6), round(onset + epochs.tmax, 6))


def marked_trials(epochs: Epochs, mark: Mark) -> Array:
    """A trial is known by its time where it has one, as its number changes when others are dropped."""
    starts, stops = epochs.trials.onset + epochs.tmin, epochs.trials.onset + epochs.tmax
    if mark.start is None or mark.stop is None:
        if not 1 <= int(mark.name) <= len(starts):
            raise DataError(f"trial {mark.name} is marked, and there are {len(starts)}")
        return np.asarray(np.arange(1, len(starts) + 1) == int(mark.name))
    if np.isnan(starts).any():
        raise DataError("the marks have times, which trials that came ready cut do not; mark these trials by number")
    same = np.abs(starts - mark.start) < 1e-4
    overlapping = (starts < mark.stop - 1e-6) & (stops > mark.start + 1e-6)
    return np.asarray(same if mark.kind == "trial" and same.any() else overlapping)


def _without_trials(epochs: Epochs, marks: Sequence[Mark]) -> Epochs:
    bad = np.any([marked_trials(epochs, mark) for mark in marks], axis=0)
    if bad.all():
        raise DataError("every trial is marked bad")
    notify(f"dropped {bad.sum()} of {plural(len(bad), 'trial')}: {MARKED_BAD}")
    return epochs.subset(~bad).noting(
        dropped=dict(Counter(epochs.meta.dropped) + Counter({MARKED_BAD: int(bad.sum())}))
    )
