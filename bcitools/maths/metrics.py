"""Measures of a classifier's performance.

Rates run from 0 to 1. `y` holds each trial's class number from 0, and `fold` the number of its fold.
"""

import math

import numpy as np

from bcitools.maths import Array


def softmax(scores: Array) -> Array:
    """Return the softmax of scores along their last axis: probabilities of the same shape, which sum to 1."""
    return np.asarray(np.exp(scores - np.logaddexp.reduce(scores, axis=-1, keepdims=True)))


def confusion(y: Array, predicted: Array, n_classes: int) -> Array:
    """Return the confusion matrix, with true classes in rows and predicted classes in columns."""
    return np.bincount(y * n_classes + predicted, minlength=n_classes**2).reshape(n_classes, n_classes)


def wilson_interval(rate: float, n: float) -> tuple[float, float]:
    """Return the two-sided 95% score interval of a rate that was seen in n trials (Wilson, 1927)."""
    z2 = 1.959963984540054**2
    centre = rate + z2 / (2 * n)
    half_width = math.sqrt(z2 * (rate * (1 - rate) / n + z2 / (4 * n * n)))
    return max(0.0, (centre - half_width) / (1 + z2 / n)), min(1.0, (centre + half_width) / (1 + z2 / n))


def chance_threshold(n: int, chance: float) -> float:
    """Return the accuracy that guessing on n trials exceeds with a binomial probability of at most 0.05."""
    if chance >= 1:
        return 1.0
    return int(np.searchsorted(np.cumsum(_binomial(n, chance)), 0.95)) / n


def binomial_tail(successes: int, n: int, chance: float) -> float:
    """Return the probability that guessing gets at least `successes` of n trials right."""
    return min(1.0, float(_binomial(n, chance)[successes:].sum()))


def _binomial(n: int, chance: float) -> Array:
    """Return the binomial probabilities of 0 to n successes."""
    k = np.arange(n)
    log_steps = np.log((n - k) / (k + 1) * chance / (1 - chance))
    return np.asarray(np.exp(n * math.log1p(-chance) + np.concatenate([[0], np.cumsum(log_steps)])))


def kappa(table: Array) -> float | None:
    """Return Cohen's kappa of a confusion matrix, (p₀ − pₑ)/(1 − pₑ), or None if pₑ is 1 (Cohen, 1960).

    p₀ is the accuracy, and pₑ the accuracy that the row and column totals give by chance.
    """
    n = table.sum()
    expected = table.sum(axis=0) @ table.sum(axis=1) / n**2
    return float((np.trace(table) / n - expected) / (1 - expected)) if expected < 1 else None


def bits_per_trial(accuracy: float, n_classes: int) -> float:
    """Return the information transfer rate in bits per trial (Wolpaw et al., 2002).

    For accuracy p and n classes it is log₂n + p·log₂p + (1 − p)·log₂((1 − p)/(n − 1)), or 0 if p ≤ 1/n.
    """
    if accuracy <= 1 / n_classes:
        return 0.0
    wrong = (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1)) if accuracy < 1 else 0.0
    return math.log2(n_classes) + accuracy * math.log2(accuracy) + wrong


def auc(positive: Array, score: Array) -> float:
    """Return the area under the ROC curve, from a mask of the positive trials and each trial's score.

    It is the probability that a positive trial scores higher than a negative one. Ties count as half.
    """
    negatives = np.sort(score[~positive])
    positives = score[positive]
    below = np.searchsorted(negatives, positives, "left")
    below_or_tied = np.searchsorted(negatives, positives, "right")
    return float((below + below_or_tied).mean() / 2 / len(negatives))


def roc(truth: Array, scores: Array) -> tuple[Array, Array, Array]:
    """Return the ROC curve: the false positive rates, the true positive rates and the descending thresholds.

    `truth` marks the positive trials. A trial is called positive if its score is above the threshold.
    """
    order = np.argsort(-scores, kind="stable")
    scores, truth = scores[order], truth[order]
    last = np.flatnonzero(np.append(scores[1:] != scores[:-1], True))
    rates = [np.append(0, np.cumsum(part)[last] / max(1, part.sum())) for part in (~truth, truth)]
    return rates[0], rates[1], np.append(scores[last], scores[-1] - 1)


def log_odds(scores: Array, label: int) -> Array:
    """Return the log odds of one class against the rest, from log probabilities (… × classes)."""
    return np.asarray(scores[..., label] - np.logaddexp.reduce(np.delete(scores, label, axis=-1), axis=-1))


def mean_auc(y: Array, scores: Array, fold: Array) -> float | None:
    """Return the one-against-the-rest AUC of scores (trials × classes), averaged over classes and folds.

    The folds are pooled if any of them lacks a class. The result is None if there is only one class.
    """
    present = np.unique(y)
    if len(present) < 2:
        return None
    parts = _ranking_masks(y, fold)
    return float(np.mean([auc(y[part] == label, log_odds(scores[part], label)) for part in parts for label in present]))


def ranking_groups(y: Array, fold: Array) -> Array:
    """Return the group within which each trial is ranked for the AUC: its fold, or 0 if any fold lacks a class."""
    has_every_class = all(len(np.unique(y[fold == number])) == len(np.unique(y)) for number in np.unique(fold))
    return fold if has_every_class else np.zeros_like(fold)


def _ranking_masks(y: Array, fold: Array) -> list[Array]:
    """Return a mask of the trials in each group that is ranked on its own."""
    parts = ranking_groups(y, fold)
    return [parts == number for number in np.unique(parts)]


def auc_contributions(y: Array, scores: Array, fold: Array) -> Array:
    """Return what each trial would add to `mean_auc` − ½ if it were of each class, as trials × classes.

    Each entry is a centred rank, scaled as in the Mann-Whitney statistic. A permutation test sums these.
    """
    present = np.unique(y)
    parts = _ranking_masks(y, fold)
    credit = np.zeros(scores.shape)
    for part in parts:
        for label in present:
            odds = log_odds(scores[part], label)
            ordered = np.sort(odds)
            ranks = (np.searchsorted(ordered, odds) + np.searchsorted(ordered, odds, "right") - len(odds)) / 2
            size = np.count_nonzero(y[part] == label)
            credit[part, label] = ranks / (size * (len(odds) - size))
    return credit / (len(parts) * len(present))


def mutual_information(y: Array, score: Array) -> float:
    """Return the mutual information, in bits, between two classes and a continuous score for each trial.

    It is ½·log₂(1 + SNR), with SNR = 2·var(all)/(var₁ + var₂) − 1 (Schlögl et al., 2002).
    """
    within = score[y == 0].var() + score[y == 1].var()
    if within > 0:
        return max(0.0, math.log2(2 * score.var() / within) / 2)
    return float(score.var() > 0)
