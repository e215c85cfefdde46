"""Choosing and renaming channels, and choosing time and trials."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bcitools.core import channels
from bcitools.core.events import Event
from bcitools.core.step import Step, require
from bcitools.core.streams import Epochs, Learned, Recording, Run, Signals, first_sample
from bcitools.errors import DataError, listing
from bcitools.head import positions
from bcitools.head.names import name_key, split_ring
from bcitools.head.spline import interpolation
from bcitools.maths import Array, Span
from bcitools.prepare import spatial


@dataclass(frozen=True)
class Select(Step):
    name = "select"
    takes = (Recording, Epochs)
    channels: Sequence[str] = ()
    drop: Sequence[str] = ()
    rename: dict[str, str] = field(default_factory=dict)
    interpolate: Sequence[str] = ()
    time: Span | None = None
    trials: tuple[int, int] | None = None

    @property
    def adapts(self) -> bool:
        return True

    def passive(self, learned: Learned) -> bool:
        """A choice of time or trials alone."""
        return bool(learned["passive"])

    def matches(self, learned: Learned, other: Self, their_learned: Learned) -> bool:
        return self.spec() == other.spec()

    def fit(self, data: Signals) -> Learned:
        crops = self.time is not None and isinstance(data, Epochs)
        passive = not (self.channels or self.drop or self.rename or self.interpolate or crops)
        return {"passive": np.array(passive), "crops": np.array(crops)}

    def apply(self, data: Recording | Epochs, learned: Learned) -> Signals:
        channels.find(data.channels, self.drop, electrodes=True)
        if self.trials:
            data = require(data, Epochs)
            first, last = self.trials
            if not 1 <= first <= last <= len(data.trials):
                raise DataError(f"--trials {first} {last} is not within 1 to {len(data.trials)}")
            data = data.subset(slice(first - 1, last))
        data = self.replay(data, learned)
        return _between(data, self.time) if self.time and isinstance(data, Recording) else data

    def replay(self, data: Recording | Epochs, learned: Learned) -> Recording | Epochs:
        if self.interpolate:
            data = _interpolated(data, self.interpolate)
        if self.channels or self.drop:
            picks = channels.find(data.channels, self.channels, electrodes=True) or range(len(data.channels))
            # What is to be dropped need not be there in new data.
            present = {name_key(text) for name in data.names for text in (name, split_ring(name)[0])}
            dropped = channels.find(data.channels, [n for n in self.drop if name_key(n) in present], electrodes=True)
            picks = [i for i in dict.fromkeys(picks) if i not in dropped]
            if not picks:
                raise DataError("no channel is left; drop fewer")
            data = data.picked(picks)
        if self.rename:
            new = dict(zip(channels.find(data.channels, self.rename), self.rename.values(), strict=True))
            renamed = [
                channels.Channel(new[i], c.unit, channels.guess_type(new[i], c.unit)) if i in new else c
                for i, c in enumerate(data.channels)
            ]
            if len({channel.name for channel in renamed}) < len(renamed):
                raise DataError(f"--rename would give two channels one name: {listing(channels.names_of(renamed))}")
            data = data.mixed(lambda samples: samples, renamed)
        if learned["crops"] and isinstance(data, Epochs):
            data = data.cropped(data.samples(self.time, "--time"))
        return data


def _interpolated(data: Recording | Epochs, names: Sequence[str]) -> Recording | Epochs:
    """Rebuild channels from a spherical spline through the other discs."""
    bad = channels.find(data.channels, names)
    targets = positions.positions([data.names[i] for i in bad])
    discs = [i for i in channels.eeg(data.channels) if split_ring(data.names[i])[1] is None]
    good = [i for i in discs if i not in bad and positions.position(data.names[i]) is not None]
    if len(good) < 4 or not set(bad) <= set(discs):
        raise DataError("--interpolate rebuilds a disc electrode from four or more others with standard names")
    points = positions.positions([data.names[i] for i in good])
    matrix = np.eye(len(data.channels))
    matrix[bad] = 0
    matrix[np.ix_(bad, good)] = interpolation(targets, points)
    return data.mixed(lambda samples: spatial.multiply(samples, matrix), data.channels)


def _between(recording: Recording, time: Span) -> Recording:
    """The span as a recording of its own, whose time starts at 0."""
    start, stop = (first_sample(edge, recording.sfreq) for edge in time)
    total = recording.n_samples
    if start < 0 or start >= stop or (total is not None and start >= total):
        length = "" if total is None else f", which lasts {total / recording.sfreq:g} s"
        raise DataError(f"--time {time[0]:g} {time[1]:g} is outside the recording{length}")
    stop = stop if total is None else min(stop, total)
    begin, end = start / recording.sfreq, stop / recording.sfreq
    events: list[Event] = []
    runs: list[Run] = []
    seen = 0

    def catch_up() -> None:
        nonlocal seen
        events.extend(e._replace(onset=e.onset - begin) for e in recording.events[seen:] if begin <= e.onset < end)
        seen = len(recording.events)
        first = [run for run in recording.runs if run.start <= begin][-1]
        later = [run._replace(start=run.start - begin) for run in recording.runs if begin < run.start < end]
        runs[:] = [Run(0.0, first.source, first.offset + begin - first.start), *later]

    def blocks() -> Iterator[Array]:
        position = 0
        # A finite input is read to its end, so that the stage before is not cut off and its faults show.
        for block in recording.blocks():
            catch_up()
            if len(part := block[max(0, start - position) : max(0, stop - position)]):
                yield part
            position += len(block)
            if total is None and position >= stop:
                return

    catch_up()
    cut = recording.with_blocks(blocks, n_samples=None if total is None else stop - start)
    return replace(cut, events=events, runs=runs)
