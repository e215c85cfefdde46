"""What a file may leave unsaid, and applying it once the file is read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bcitools.core import channels, events
from bcitools.core.channels import MICROVOLT, Channel
from bcitools.core.streams import Recording, Signals, Stream
from bcitools.errors import DataError, UsageError, notify, plural
from bcitools.maths import Array


@dataclass(frozen=True)
class Options:
    """The options of `bci convert`, by the same names."""

    variable: str | None = None
    labels: str | None = None
    sfreq: float | None = None
    unit: str | None = None
    axes: Sequence[str] = ()
    tmin: float | None = None
    channel_names: Sequence[str] = ()
    events_from: Sequence[str] = ()
    stream: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    salvage: bool = False
    glance: bool = False  # only a summary is wanted: no checksum, and a file without signals will do


def restated(data: Stream, options: Options, name: str) -> Stream:
    """Apply the options that mean the same for every format."""
    if not (options.sfreq or options.unit or options.channel_names or options.events_from):
        return data
    if not isinstance(data, Signals) or data.history:
        raise UsageError(f"{name} has been processed; describe its rate, unit and channels when first converting it")
    if options.sfreq and abs(options.sfreq / data.sfreq - 1) > 1e-6:
        raise UsageError(f"{name} states {data.sfreq:g} Hz; leave out --sfreq, or use bci filter --resample")
    if names := options.channel_names:
        if len(names) != len(data.channels):
            raise UsageError(
                f"{name} has {plural(len(data.channels), 'channel')} but --channel-names gives {len(names)}"
            )
        named = zip(channels.unique(names), data.channels, strict=True)
        data = data.mixed(
            lambda x: x, [Channel(new, old.unit, channels.guess_type(new, old.unit)) for new, old in named]
        )
    if isinstance(data, Recording):
        states = {event.label.rpartition(":")[0].casefold() for event in data.events}
        wanted = [text for text in options.events_from if text.casefold() not in states]
        data = without_triggers(data, channels.find(data.channels, wanted))
    return _in_unit(data, options.unit, name) if options.unit else data


def without_triggers(recording: Recording, also: Sequence[int] = ()) -> Recording:
    """Turn trigger channels into events. With several, each label starts with its channel's name."""
    picks = [i for i, channel in enumerate(recording.channels) if channel.type == "trigger" or i in also]
    if not picks:
        return recording
    if len(picks) == len(recording.channels):
        raise DataError("no signal is left beside the trigger channels")
    recording = recording if recording.rereadable else recording.loaded()
    found = list(recording.events)
    for i in picks:
        part = recording.picked([i])
        found += events.from_code_blocks(part.blocks(), part.sfreq, part.names[0] if len(picks) > 1 else "")
    kept = recording.picked([i for i in range(len(recording.channels)) if i not in picks])
    return replace(kept, events=sorted(found, key=lambda event: event.onset))


def _in_unit(data: Signals, text: str, name: str) -> Signals:
    factor, unit = channels.parse_unit(text)
    scale = channels.voltage_scale(unit)
    unknown: Array = np.array([c.type != "misc" and channels.voltage_scale(c.unit) is None for c in data.channels])
    if not unknown.any():
        notify(f"{name} states its units, so --unit changes nothing")
    gains = np.where(unknown, factor * (scale or 1), 1)
    new = MICROVOLT if scale else unit
    return data.mixed(
        lambda x: x * gains, [replace(c, unit=new) if odd else c for c, odd in zip(data.channels, unknown, strict=True)]
    )
