"""Replaying what `auto` learned in version 0.1, whose models hold a whitener and weights for each view."""

from bcitools.core.streams import Epochs, Learned
from bcitools.maths import Array, covariance
from bcitools.maths.iir import band_passed

BANDS = ((8.0, 13.0), (13.0, 30.0), (8.0, 30.0))
FEW = 6  # channels


def is_early(learned: Learned) -> bool:
    return "bands" not in learned


def early_covariances(epochs: Epochs, window: slice, learned: Learned) -> list[Array]:
    """The strip in each band and window, and then all the channels if they are more."""
    strip = epochs.data[:, learned["strip"]]
    bands = [band_passed(strip, (low, min(high, 0.45 * epochs.sfreq)), epochs.sfreq) for low, high in BANDS]
    views = [
        covariance.of_trials(x[:, :, start:stop]) for start, stop in learned["windows"] + window.start for x in bands
    ]
    if FEW < strip.shape[1] < len(epochs.channels):
        views.append(covariance.of_trials(band_passed(epochs.data, BANDS[2], epochs.sfreq)[:, :, window]))
    return views
