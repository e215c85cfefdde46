"""Common spatial patterns."""

from dataclasses import dataclass

import numpy as np

from bcitools.core.streams import Epochs, Learned
from bcitools.errors import DataError
from bcitools.features import Feature
from bcitools.maths import FLOOR, Array, Span, covariance
from bcitools.maths.iir import band_passed


def csp(x: Array, y: Array, count: int) -> tuple[Array, Array]:
    """Filters and their scalp patterns (both filters × channels) from trials × channels × samples.

    The filters solve C₁w = λ(C₁ + C₂)w within the data's rank, for shrunk class covariances, and those with λ farthest
    from ½ come first. More than two classes give `count` filters for each class against the rest.
    """
    covariances = covariance.trial_covariances(x)
    overall = covariances.mean(axis=0)
    _, basis = covariance.subspace(overall)
    if not basis.size:
        raise DataError("every channel is flat in this window")
    covariances = covariance.shrunk(basis.T @ covariances @ basis, x.shape[2])
    chosen = []
    for label in range(y.max() + 1 if y.max() > 1 else 1):
        own = covariances[y == label].mean(axis=0)
        rest = covariances[y != label].mean(axis=0)
        whitener = covariance.inverse_factor(own + rest)
        shares, rotation = np.linalg.eigh(whitener @ own @ whitener.T)
        chosen.append(basis @ whitener.T @ rotation[:, np.argsort(-np.abs(shares - 0.5))[:count]])
    filters = np.concatenate(chosen, axis=1)
    patterns = overall @ filters
    signs = covariance.signs(patterns)
    return (filters * signs).T, (patterns * signs).T


@dataclass(frozen=True)
class CommonSpatialPatterns(Feature):
    name = "csp"
    supervised = True
    components: int = 6
    bands: tuple[Span, ...] = ()  # none: the epochs as they are

    def _signals(self, epochs: Epochs, window: slice) -> list[Array]:
        versions = [band_passed(epochs.data, band, epochs.sfreq) for band in self.bands] or [epochs.data]
        return [x[:, :, window] for x in versions]

    def fit(self, epochs: Epochs, window: slice) -> Learned:
        _, y = epochs.trials.targets()
        filters, patterns = zip(*(csp(x, y, self.components) for x in self._signals(epochs, window)), strict=True)
        band = np.repeat(np.arange(len(filters)), [len(part) for part in filters])
        return {"filters": np.concatenate(filters), "patterns": np.concatenate(patterns), "band": band}

    def transform(self, epochs: Epochs, window: slice, learned: Learned) -> Array:
        parts = [learned["filters"][learned["band"] == i] @ x for i, x in enumerate(self._signals(epochs, window))]
        return np.asarray(np.log(np.concatenate(parts, axis=1).var(axis=2) + FLOOR))

    def columns(self, epochs: Epochs, window: slice, learned: Learned) -> list[str]:
        bands = [f" {low:g}-{high:g} Hz" for low, high in self.bands] or [""]
        counts = np.bincount(learned["band"])
        return [
            f"csp{i + 1} log variance{band}" for band, count in zip(bands, counts, strict=True) for i in range(count)
        ]


@dataclass(frozen=True)
class FilterBank(CommonSpatialPatterns):
    name = "fbcsp"
    components: int = 2
    bands: tuple[Span, ...] = tuple((float(low), low + 4.0) for low in range(8, 32, 4))
