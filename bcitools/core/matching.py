"""Checking that new data suits what a step was fitted on."""

from typing import TypeVar

from bcitools.core import channels
from bcitools.core.streams import Learned, Signals
from bcitools.errors import DataError

S = TypeVar("S", bound=Signals)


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
        if channel.unit != unit and (channel.unit.startswith("µV") or unit.startswith("µV")):
            raise DataError(
                f'the model has {channel.name} in "{unit}" but the input has it in "{channel.unit}"; '
                "state the unit with bci convert --unit"
            )
    return epochs
