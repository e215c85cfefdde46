"""Features of epochs. A new one is a subclass of `Feature` and a line in `FEATURES`."""

from dataclasses import dataclass
from typing import ClassVar

from bcitools.data import Array, Epochs, Learned
from bcitools.steps import Method

FEATURES = {
    "ar": "features.autoregressive:Coefficients",
    "bandpower": "features.spectral:BandPower",
    "csp": "features.csp:CommonSpatialPatterns",
}


@dataclass(frozen=True)
class Feature(Method):
    """Each method gets the whole epochs and the window of samples to describe."""

    learns: ClassVar[bool] = False  # whether `fit` depends on the trials, so that folds must refit it
    supervised: ClassVar[bool] = False

    def fit(self, epochs: Epochs, window: slice) -> Learned:
        return {}

    def transform(self, epochs: Epochs, window: slice, learned: Learned) -> Array:
        """Trials × features."""
        raise NotImplementedError

    def columns(self, epochs: Epochs, window: slice, learned: Learned) -> list[str]:
        raise NotImplementedError


def per_channel(epochs: Epochs, labels: list[str]) -> list[str]:
    return [f"{name} {label}" for name in epochs.names for label in labels]


def flat(values: Array) -> Array:
    """One row for each trial."""
    return values.reshape(len(values), -1)
