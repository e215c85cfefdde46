"""Checking that new data suits what a step was fitted on."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from bcitools.core import channels
from bcitools.core.channels import Channel
from bcitools.core.events import Event
from bcitools.core.streams import Learned, Recording, Signals
from bcitools.errors import DataError

S = TypeVar("S", bound=Signals)

CLOCK_ERROR = 0.003  # by which the measured rates of one device may differ


def matched(data: S, learned: Learned) -> S:
    """The channels that a step was fitted on, checked for the same rate and units."""
    sfreq = float(learned["sfreq"])
    epochs = data.picked(channels.find(data.channels, learned["inputs"].tolist()))
    if abs(epochs.sfreq / sfreq - 1) > 1e-6:
        raise DataError(
            f"the model is for {sfreq:g} Hz but the input is at {epochs.sfreq:g} Hz; "
            f"pipe it through bci filter --resample {sfreq:g}"
        )
    for channel, unit in zip(epochs.channels, learned["units"].tolist(), strict=True):
        if not unit and data.meta.implied_unit:
            continue  # an early model has these same numbers without their unit
        if channel.unit != unit and (channel.unit.startswith("µV") or unit.startswith("µV")):
            raise DataError(
                f'the model has {channel.name} in "{unit}" but the input has it in "{channel.unit}"; '
                "state the unit with bci convert --unit"
            )
    return epochs


def heeding(used: Sequence[Channel]) -> Learned:
    """Learned by the step that takes a model's channels: those that it knew to be bad. Early models lack it."""
    return {"bad": np.array([channel.name for channel in used if channel.bad], str)}


def at_rate(recording: Recording, sfreq: float) -> Recording:
    """The same samples, taken to be at a rate that differs only as one device's clock does from run to run."""
    if recording.sfreq == sfreq:
        return recording
    stretch = recording.sfreq / sfreq
    return recording.with_blocks(
        recording.blocks,
        sfreq=sfreq,
        events=[Event(event.onset * stretch, event.duration * stretch, event.label) for event in recording.events],
        runs=[run._replace(start=run.start * stretch, offset=run.offset * stretch) for run in recording.runs],
    )


def nearly(one: float, other: float) -> bool:
    return abs(one / other - 1) <= CLOCK_ERROR
