"""The recommended motor-imagery decoder: many small linear models, averaged by how well each explains the labels.

A view is a set of channels, a band and a window, seen in tangent space. With few trials, picking the best view would
mostly pick luck. So each model is weighted by its marginal likelihood, and the weights sharpen as trials are added.
With few channels the windows are short, and their evidence is summed over time.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bcitools.core.placing import rough_directions
from bcitools.core.streams import Epochs, Learned
from bcitools.features import Feature
from bcitools.head import positions
from bcitools.maths import Array, covariance, riemann
from bcitools.maths.iir import band_passed

BANDS = ((8.0, 13.0), (13.0, 30.0), (8.0, 30.0))  # mu, beta, both
NOISE = np.array([0.03, 0.1, 0.3, 1, 3, 10])  # ratios of noise to signal, over which each model is averaged
TEMPER = 3.0  # labels are not Gaussian, so their likelihood is trusted less than it claims
SHORTEST = 1.5  # seconds: the least of the long windows
MOMENT = 0.5  # seconds: the short windows
FEW = 6  # channels


class Model(NamedTuple):
    family: int  # families have equal prior weight
    log_evidence: Array  # one for each of NOISE
    weights: dict[int, Array]  # view → NOISE × tangent coordinates


def sensorimotor(points: Array) -> list[int]:
    """The FC, C and CP rows, if the montage has other channels and enough of these."""
    strip = [i for i, point in enumerate(points) if abs(point[1]) < 0.45 and point[2] > 0.2]
    return strip if len(strip) >= 6 or (len(strip) >= 2 and len(points) > 8) else list(range(len(points)))


def lateral_weights(points: Array) -> Array | None:
    """A tangent direction that gives log power around C3 less that around C4."""
    cosines = np.nan_to_num(points @ positions.positions(["C3", "C4"]).T, nan=-1)
    near = np.exp(-((np.arccos(cosines.clip(-1, 1)) / positions.STEP) ** 2) / 2)
    if near.max(axis=0).min() < 0.3:
        return None
    return np.asarray(np.diag(near / near.sum(axis=0) @ [1, -1])[np.triu_indices(len(points))])


def windows(length: float, few: bool) -> list[tuple[float, float]]:
    """Short ones that overlap by half, if the channels are few enough for their covariances; otherwise long ones."""
    if few and length >= MOMENT:
        return [(start, start + MOMENT) for start in np.arange(0, length - MOMENT + 1e-6, MOMENT / 2).tolist()]
    ends = np.arange(length, 0, -max(1, length / 6)).tolist()
    return [(a, b) for a in (0.0, 0.5, 1.0, 1.5) for b in ends if b - a > SHORTEST - 1e-6] or [(0.0, length)]


def regression(x: Array, target: Array, sign: int = 0) -> tuple[Array, Array]:
    """Bayesian linear regression on centred features: the log evidence and the weights, for each of NOISE.

    With a `sign`, the weight of the one feature has a half-normal prior.
    """
    n = len(x)
    x = x - x.mean(axis=0)
    scale = math.sqrt((x**2).sum() / n) or 1.0
    x = x / scale
    values, vectors = np.linalg.eigh(x @ x.T if n < x.shape[1] else x.T @ x)
    damped = values.clip(0) + NOISE[:, None]
    if n < x.shape[1]:
        weights = (target @ vectors / damped) @ vectors.T @ x
    else:
        weights = (target @ x @ vectors / damped) @ vectors.T
    residual = np.maximum(target @ target - weights @ (target @ x), 1e-12) / n
    evidence = -n / 2 * np.log(residual) - np.log(damped / NOISE[:, None]).sum(axis=1) / 2
    if sign:
        spread = np.sqrt(residual / damped[:, 0])
        z = np.maximum(sign * weights[:, 0] / spread, -25)
        mass = np.array([math.erfc(-value / math.sqrt(2)) for value in z])  # twice the posterior's, on the right side
        evidence += np.log(mass)
        weights = (sign * spread * (z + np.exp(-(z**2) / 2) * math.sqrt(2 / math.pi) / mass))[:, None]
    return evidence, weights / scale


@dataclass(frozen=True)
class Auto(Feature):
    name = "auto"
    supervised = tied_to_length = True

    def _covariances(self, epochs: Epochs, window: slice, learned: Learned) -> Iterator[Array]:
        """The strip in each band and window, and then all the channels if they are more."""
        strip = epochs.data[:, learned["strip"]]
        bands = [band_passed(strip, (low, min(high, 0.45 * epochs.sfreq)), epochs.sfreq) for low, high in BANDS]
        for start, stop in learned["windows"] + window.start:
            yield from (covariance.of_trials(x[:, :, start:stop]) for x in bands)
        if FEW < strip.shape[1] < len(epochs.channels):
            yield covariance.of_trials(band_passed(epochs.data, BANDS[2], epochs.sfreq)[:, :, window])

    def fit(self, epochs: Epochs, window: slice) -> Learned:
        classes, y = epochs.trials.targets()
        size = window.stop - window.start
        before = int((epochs.times[window] < 0).sum())
        # Imagery starts at the cue, so what comes before it is left out if enough remains.
        if size - before < SHORTEST * epochs.sfreq:
            before = 0
        points = rough_directions(epochs.channels)
        strip = sensorimotor(points)
        spans = np.array(windows((size - before) / epochs.sfreq, len(strip) <= FEW)) * epochs.sfreq
        learned = {"strip": np.array(strip), "windows": before + spans.round().astype(int)}
        views = []
        for i, own in enumerate(self._covariances(epochs, window, learned)):
            learned[f"whitener{i}"] = riemann.inverse_root(riemann.mean(own, 1e-2))
            views.append(riemann.tangent(own, learned[f"whitener{i}"]))
        lateral = lateral_weights(points[strip])
        sides = [name.casefold().removesuffix("hand").strip("_ ") for name in classes.tolist()]
        targets = [1] if len(classes) == 2 else list(range(len(classes)))
        weights = [np.zeros((view.shape[1], len(targets))) for view in views]
        for column, label in enumerate(targets):
            # Imagining the right hand weakens the rhythms around C3.
            sign = {"right": -1, "left": 1}[sides[label]] if sorted(sides) == ["left", "right"] else 0
            target = (y == label) - (y == label).mean()
            combine = _summed if len(strip) <= FEW else _averaged
            for view, own in combine(views, target, lateral, sign).items():
                weights[view][:, column] = own
        return learned | {f"weights{i}": own for i, own in enumerate(weights)} | {"classes": classes[targets]}

    def transform(self, epochs: Epochs, window: slice, learned: Learned) -> Array:
        views = enumerate(self._covariances(epochs, window, learned))
        return np.asarray(sum(riemann.tangent(c, learned[f"whitener{i}"]) @ learned[f"weights{i}"] for i, c in views))

    def columns(self, epochs: Epochs, window: slice, learned: Learned) -> list[str]:
        return [f"evidence for {name}" for name in learned["classes"]]


def _averaged(views: list[Array], target: Array, lateral: Array | None, sign: int) -> dict[int, Array]:
    """Each view's weights, averaged over all the models."""
    models = list(_models(views, target, lateral, sign))
    evidence = np.array([m.log_evidence for m in models])
    family = np.array([m.family for m in models])
    shares = np.exp((evidence - evidence.max()) / TEMPER) / np.bincount(family)[family, None]
    weights: dict[int, Array] = {}
    for model, share in zip(models, shares / shares.sum(), strict=True):
        for view, own in model.weights.items():
            weights[view] = weights.get(view, 0) + share @ own
    return weights


def _summed(views: list[Array], target: Array, lateral: Array | None, sign: int) -> dict[int, Array]:
    """Each moment's average, summed over time by how much of the labels it explains."""
    weights: dict[int, Array] = {}
    for first in range(0, len(views) - 2, 3):
        own = _averaged(views[first : first + 3], target, lateral, sign)
        explained = np.var(np.sum([views[first + i] @ part for i, part in own.items()], axis=0)) / target.var()
        weights |= {first + i: explained * part for i, part in own.items()}
    return weights


def _models(views: list[Array], target: Array, lateral: Array | None, sign: int) -> Iterator[Model]:
    for mu in range(0, len(views) - 2, 3):
        for used in ([mu], [mu, mu + 1], [mu + 2]):
            scales = [math.sqrt(views[i].var(axis=0).sum()) or 1.0 for i in used]
            evidence, weights = regression(np.hstack([views[i] / s for i, s in zip(used, scales, strict=True)]), target)
            parts = np.split(weights, len(used), axis=1)
            yield Model(0, evidence, {i: part / s for i, part, s in zip(used, parts, scales, strict=True)})
        for used in ([mu], [mu + 1], [mu, mu + 1]):
            if lateral is not None:
                evidence, weights = regression(
                    np.sum([views[i] @ lateral for i in used], axis=0)[:, None], target, sign
                )
                yield Model(1, evidence, dict.fromkeys(used, weights * lateral))
    if len(views) % 3:
        evidence, weights = regression(views[-1], target)
        yield Model(2, evidence, {len(views) - 1: weights})
