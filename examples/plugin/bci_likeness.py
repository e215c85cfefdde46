"""A plug-in. After `pip install examples/plugin`: bci features likeness --set smooth=5 | bci classify"""

from dataclasses import dataclass

import numpy as np

from bcitools.plugins import Feature


@dataclass(frozen=True)
class Likeness(Feature):
    """How much each channel is like each class's mean trial."""

    name = "likeness"
    smooth: int = 1  # samples

    def fit(self, epochs, window):
        means = np.array(
            [epochs.data[epochs.labels == label, :, window].mean(axis=0) for label in np.unique(epochs.labels)]
        )
        return {"means": np.apply_along_axis(np.convolve, 2, means, np.ones(self.smooth), "same")}

    def transform(self, epochs, window, learned):
        return np.einsum("tcs,kcs->tkc", epochs.data[:, :, window], learned["means"]).reshape(len(epochs.data), -1)
