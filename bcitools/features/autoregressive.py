"""Autoregressive models, x[t] = Σ a[k]·x[t − k] + noise, of each channel's window."""

from dataclasses import dataclass

import numpy as np

from bcitools.data import Array, Epochs, Learned
from bcitools.errors import DataError
from bcitools.features import Feature, per_channel


def yule_walker(x: Array, order: int) -> Array:
    """Coefficients (… × order) from the biased autocorrelation of x (… × samples), by Levinson's recursion."""
    x, n = x - x.mean(axis=-1, keepdims=True), x.shape[-1]
    r = np.stack([np.einsum("...t,...t->...", x[..., : n - lag], x[..., lag:]) for lag in range(order + 1)], axis=-1)
    a, error = np.zeros((*x.shape[:-1], order)), r[..., 0]
    for p in range(order):
        residual = r[..., p + 1] - np.einsum("...k,...k->...", a[..., :p], r[..., p:0:-1])
        reflection = np.divide(residual, error, out=np.zeros_like(error), where=error > 0)
        a[..., :p] -= reflection[..., None] * a[..., :p][..., ::-1]
        a[..., p], error = reflection, error * (1 - reflection**2)
    return a


@dataclass(frozen=True)
class Coefficients(Feature):
    name = "ar"
    order: int = 11

    def transform(self, epochs: Epochs, window: slice, learned: Learned) -> Array:
        x = epochs.data[:, :, window]
        if x.shape[2] <= self.order:
            raise DataError(f"a window of {x.shape[2]} samples is too short for --order {self.order}; lower the order")
        return yule_walker(x, self.order).reshape(len(x), -1)

    def columns(self, epochs: Epochs, window: slice, learned: Learned) -> list[str]:
        return per_channel(epochs, [f"ar{lag}" for lag in range(1, self.order + 1)])
