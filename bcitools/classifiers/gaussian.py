"""Classifiers that describe each class by a mean and a covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcitools import covariance
from bcitools.classifiers import Classifier
from bcitools.data import Array, Learned


def class_means(x: Array, y: Array) -> Array:
    return np.array([x[y == label].mean(axis=0) for label in range(y.max() + 1)])


def log_priors(y: Array) -> Array:
    return np.log(np.bincount(y) / len(y))


def pooled_covariance(x: Array, y: Array) -> Array:
    means = class_means(x, y)
    centred = x - means[y]
    return covariance.shrunk_correlations(centred.T @ centred / max(1, len(x) - len(means)), len(x))


@dataclass(frozen=True)
class Linear(Classifier):
    """Linear discriminant analysis, with the pooled correlations shrunk."""

    name = "lda"

    def fit(self, x: Array, y: Array, columns: Sequence[str]) -> Learned:
        centre = x.mean(axis=0)
        means, pooled = class_means(x, y) - centre, pooled_covariance(x, y)
        scale = np.sqrt(np.diag(pooled) * (1 + 1e-12) + 1e-30)
        correlation = pooled / scale / scale[:, None]
        np.fill_diagonal(correlation, 1)
        weights = np.linalg.solve(correlation, (means / scale).T).T / scale
        return {"centre": centre, "weights": weights, "bias": log_priors(y) - (weights * means).sum(axis=1) / 2}

    def scores(self, x: Array, learned: Learned) -> Array:
        return np.asarray((x - learned["centre"]) @ learned["weights"].T + learned["bias"])


@dataclass(frozen=True)
class Mahalanobis(Classifier):
    """The nearest class by its own covariance, which is shrunk only with fewer than two trials a feature."""

    name = "mahalanobis"

    def fit(self, x: Array, y: Array, columns: Sequence[str]) -> Learned:
        means, factors = class_means(x, y), []
        for label, mean in enumerate(means):
            centred = x[y == label] - mean
            n, d = centred.shape
            cov = centred.T @ centred / max(1, n - 1)
            factors.append(covariance.inverse_factor(covariance.shrunk_correlations(cov, n) if n < 2 * d else cov))
        return {"means": means, "factors": np.array(factors)}

    def scores(self, x: Array, learned: Learned) -> Array:
        whitened = (x - learned["means"][:, None]) @ learned["factors"].swapaxes(1, 2)
        return np.asarray(-(whitened**2).sum(axis=2).T / 2)
