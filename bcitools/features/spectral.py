"""Features of each channel's power in frequency bands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcitools.data import Array, Epochs, Learned, Span
from bcitools.features import Feature, flat, per_channel
from bcitools.prepare.iir import band_passed

MU_AND_BETA = ((7.0, 13.0), (14.0, 26.0))
FLOOR = 1e-30  # keeps the logarithm of a flat channel finite


def band_name(band: Span) -> str:
    return f"{band[0]:g}-{band[1]:g} Hz"


@dataclass(frozen=True)
class BandPower(Feature):
    """The natural logarithm of the mean square in the window, after band-passing the whole epoch."""

    name = "bandpower"
    bands: Sequence[Span] = MU_AND_BETA

    def power(self, epochs: Epochs) -> Array:
        """Trials × channels × bands × samples."""
        return np.stack([band_passed(epochs.data, band, epochs.sfreq) ** 2 for band in self.bands], axis=2)

    def transform(self, epochs: Epochs, window: slice, learned: Learned) -> Array:
        return flat(np.log(self.power(epochs)[..., window].mean(axis=3) + FLOOR))

    def columns(self, epochs: Epochs, window: slice, learned: Learned) -> list[str]:
        return per_channel(epochs, [f"log power {band_name(band)}" for band in self.bands])
