"""Transfer learning: correcting the scores of a prior model with a few calibration trials of a new person."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcitools.classifiers import Classifier
from bcitools.core.streams import Learned
from bcitools.maths import Array
from bcitools.maths.metrics import softmax

PRIOR_COLUMN_PREFIX = "prior for "  # begins the names of the first columns, which hold the prior's score for each class
PRIOR_WEIGHT = 0.2  # the prior mean and standard deviation of the weight on the prior's standardised scores
PERSONAL_VARIANCES = np.array([0.0, 0.05, 0.2, 0.8])  # prior variances of the person's own correction
NOISE_VARIANCE = 0.2
BIAS_VARIANCE = 0.05


@dataclass(frozen=True)
class RefinedPrior(Classifier):
    """Gaussian process regression on the class indicators, with the prior model's scores as its mean.

    With few calibration trials, the model stays close to the prior. It moves away as the new trials give evidence,
    measured by marginal likelihood. The first k columns of x are the prior's scores for the k classes, and the other
    columns are the features from which the correction is learned.
    """

    name = "refined"
    wording = "a Gaussian process whose mean is the earlier model's answer"

    def fit(self, x: Array, y: Array, columns: Sequence[str]) -> Learned:
        """Learn linear weights on the prior's scores (k × k) and on the other features (features × k), and a bias.

        The kernel is linear. It is fitted once for each of the `PERSONAL_VARIANCES`, and the fits are averaged by their
        marginal likelihood.
        """
        k = sum(column.startswith(PRIOR_COLUMN_PREFIX) for column in columns)
        n = len(y)
        prior = _centred(x[:, :k])
        prior_scale = math.sqrt((prior**2).mean()) or 1.0
        centre = x[:, k:].mean(axis=0)
        own = x[:, k:] - centre
        own_scale = math.sqrt((own**2).sum() / n) or 1.0
        targets = (y[:, None] == np.arange(k)) - 1 / k
        residuals = targets - PRIOR_WEIGHT * prior / prior_scale
        gram = own @ own.T / own_scale**2
        log_evidence = np.empty(len(PERSONAL_VARIANCES))
        duals = np.empty((len(PERSONAL_VARIANCES), n, k))
        errors = np.empty(len(PERSONAL_VARIANCES))
        shared = PRIOR_WEIGHT**2 * prior @ prior.T / prior_scale**2 / k + BIAS_VARIANCE + NOISE_VARIANCE * np.eye(n)
        for i, variance in enumerate(PERSONAL_VARIANCES):
            kernel = shared + variance * gram
            inverse = np.linalg.inv(kernel)
            duals[i] = inverse @ residuals
            log_evidence[i] = -((residuals * duals[i]).sum() / k + np.linalg.slogdet(kernel)[1]) / 2
            errors[i] = ((duals[i] / np.diag(inverse)[:, None]) ** 2).mean()  # the leave-one-out error
        posterior = softmax(log_evidence)
        dual = np.tensordot(posterior, duals, 1)
        on_prior = PRIOR_WEIGHT * np.eye(k) / prior_scale + PRIOR_WEIGHT**2 * prior.T @ dual / prior_scale**2 / k
        on_own = own.T @ np.tensordot(posterior * PERSONAL_VARIANCES, duals, 1) / own_scale**2
        # As in LDA, a regression's output divided by its residual variance is a log odds.
        explained = max(0.0, 1 - float(posterior @ errors) / (targets**2).mean()) * n / (n + 10)
        gain = k / (1 - explained)
        return {
            "prior": gain * on_prior,
            "own": gain * on_own,
            "bias": gain * (BIAS_VARIANCE * dual.sum(axis=0) - centre @ on_own),
        }

    def scores(self, x: Array, learned: Learned) -> Array:
        """Return the corrected scores, as trials × classes. Their differences are approximate log odds."""
        k = len(learned["bias"])
        return np.asarray(_centred(x[:, :k]) @ learned["prior"] + x[:, k:] @ learned["own"] + learned["bias"])

    def words(self) -> list[str]:
        """Return no options, because `--prior` chooses this classifier and `--method` does not."""
        return []


def _centred(scores: Array) -> Array:
    return np.asarray(scores - scores.mean(axis=1, keepdims=True))
