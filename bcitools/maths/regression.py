"""Bayesian linear regression, for averaging models by how well each explains the labels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bcitools.maths import Array

NOISE = np.array([0.1, 0.3, 1, 3, 10])  # ratios of noise to signal
TEMPER = 2.0  # labels are not Gaussian, so their likelihood is trusted less than it claims


class Fit(NamedTuple):
    log_evidence: Array  # NOISE × targets
    weights: Array  # NOISE × features × targets


def regression(x: Array, targets: Array) -> Fit:
    """Of centred targets (trials × k) on x, whose trials are first centred and scaled to a mean square length of 1."""
    n = len(x)
    x = x - x.mean(axis=0)
    scale = math.sqrt((x**2).sum() / n) or 1.0
    x = x / scale
    wide = n < x.shape[1]
    values, vectors = np.linalg.eigh(x @ x.T if wide else x.T @ x)
    damped = values.clip(0) + NOISE[:, None]
    moments = x.T @ targets
    solved = vectors @ (vectors.T @ (targets if wide else moments) / damped[:, :, None])
    weights = x.T @ solved if wide else solved
    residual = np.maximum((targets**2).sum(axis=0) - (weights * moments).sum(axis=1), 1e-12) / n
    return Fit(-n / 2 * np.log(residual) - np.log(damped / NOISE[:, None]).sum(axis=1)[:, None] / 2, weights / scale)


def averaged(fits: Sequence[Fit], priors: Sequence[float]) -> list[Array]:
    """Each fit's weights (features × targets), times its share of the posterior."""
    evidence = np.array([fit.log_evidence for fit in fits])
    shares = np.exp((evidence - evidence.max(axis=(0, 1))) / TEMPER) * np.array(priors)[:, None, None]
    shares /= shares.sum(axis=(0, 1))
    return [(fit.weights * share[:, None]).sum(axis=0) for fit, share in zip(fits, shares, strict=True)]
