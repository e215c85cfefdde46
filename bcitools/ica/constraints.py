"""The first component, when something is known of it: its scalp map, its time course or its band."""

from collections.abc import Sequence

import numpy as np

from bcitools.errors import DataError
from bcitools.ica import solvers
from bcitools.maths import Array, Span
from bcitools.maths.iir import band_passed


def _unit(vector: Array) -> Array:
    return np.asarray(vector / (np.linalg.norm(vector) or 1))


def into_cone(vector: Array, axis: Array, angle: float) -> Array:
    """The nearest unit vector within `angle` radians of the axis, or of its opposite."""
    axis = _unit(axis) * (1 if vector @ axis >= 0 else -1)
    vector = _unit(vector)
    if vector @ axis >= np.cos(angle):
        return vector
    return np.asarray(np.cos(angle) * axis + np.sin(angle) * _unit(vector - (vector @ axis) * axis))


def spatial(z: Array, whitener: Array, back: Array, pattern: Array, kind: str, degrees: float) -> tuple[Array, bool]:
    """The whitened direction whose map is the pattern (hard), near it (soft), or merely starts there (weak)."""
    start = _unit(whitener @ pattern)
    if kind == "hard":
        return start, True
    angle = np.radians(degrees if kind == "soft" else 90)
    return solvers.one_unit(
        start,
        lambda w: solvers.log_cosh_step(w[None], z)[0],
        lambda w: whitener @ into_cone(back @ w, back @ start, angle),
    )


def temporal(z: Array, reference: Array, threshold: float | None) -> tuple[Array, bool]:
    """The direction of greatest negentropy among those that correlate with the reference above the threshold."""
    if not np.ptp(reference):
        raise DataError("the reference never changes; for events, give the --window in which the source is active")
    nearest = z @ (reference - reference.mean()) / (len(reference) * reference.std())
    best = float(np.linalg.norm(nearest))
    if threshold and threshold > best:
        raise DataError(f"no source correlates with the reference above {best:.2f}; lower --threshold")
    angle = np.arccos(threshold / best if threshold else 0.7)
    return solvers.one_unit(
        _unit(nearest), lambda w: solvers.log_cosh_step(w[None], z)[0], lambda w: into_cone(w, nearest, angle)
    )


def with_reference(
    trials: Array, whitener: Array, band: Span, sfreq: float, lags: Sequence[int], only: bool = False
) -> Array:
    """Trials × lags × (n + 1)²: lagged covariances of the whitened channels and of band-passed noise, the last.

    The noise's row uses magnitudes alone, as with phase it would average to nothing. `only` keeps just the band.
    """
    n = trials.shape[2]
    noise = band_passed(np.random.default_rng(0).standard_normal(n), band, sfreq)
    spectra = np.fft.rfft(trials - trials.mean(axis=2, keepdims=True))
    reference = np.abs(np.fft.rfft(noise / noise.std()))
    hertz = np.fft.rfftfreq(n, 1 / sfreq)
    weights = 2 / n**2 * np.cos(2 * np.pi * np.outer(lags, hertz) / sfreq)
    if only:
        weights[:, (hertz < band[0]) | (hertz > band[1])] = 0
    white = whitener @ spectra
    size = len(whitener)
    result = np.empty((len(trials), len(lags), size + 1, size + 1))
    for i, row in enumerate(weights):
        result[:, i, :size, :size] = ((white * row) @ white.conj().swapaxes(1, 2)).real
        result[:, i, size, :size] = result[:, i, :size, size] = np.abs(spectra) @ (reference * row) @ whitener.T
        result[:, i, size, size] = reference**2 @ row
    return result


def spectral(trials: Array, y: Array, whitener: Array, band: Span, sfreq: float, lags: int) -> tuple[Array, bool]:
    """Wang's unmixing of the whitened channels and the reference, from equal numbers of trials of each class."""
    fewest = np.bincount(y).min()
    each = [
        with_reference(trials[y == label][:fewest], whitener, band, sfreq, range(lags + 1)) for label in np.unique(y)
    ]
    matrices = np.concatenate([own.mean(axis=0) for own in each])
    start = np.eye(len(whitener) + 1)
    start[:-1, :-1] = solvers.jacobi(matrices[:, :-1, :-1])[0]
    return solvers.least_squares(matrices, start)


def reference_component(unmixing: Array) -> int:
    """The component that is most nearly the reference itself, and so has no place among the channels'."""
    return int(np.abs(unmixing[:, -1] * np.linalg.inv(unmixing)[-1]).argmax())
