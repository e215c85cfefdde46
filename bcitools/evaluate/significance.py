"""Tests of scores against chance, and their confidence intervals, allowing for trials that are not independent.

A score is written as a sum of credits: `credit[trial, class]` is what the trial would add to the score if that class
were its true one. The null distribution is that of the sum when the labels are permuted. docs/methods.md gives the
reasoning, under "The verdict".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bcitools.core.trials import Trials
from bcitools.evaluate.design import Design
from bcitools.evaluate.folds import splits_a_group
from bcitools.evaluate.strata import strata_of
from bcitools.maths import Array, Span, chance, metrics

FEWEST_PERMUTATIONS = 19  # with fewer, p could never reach 0.05
CURVE_SHUFFLINGS = 2000


@dataclass(frozen=True)
class Verdict:
    """The result of a test against chance.

    The one-sided `p` is at most 0.05 exactly when the score is above `threshold`. `interval` is the score's 95%
    confidence interval.
    """

    p: float
    threshold: float
    interval: Span

    def rounded(self) -> "Verdict":
        """Return a copy rounded to 13 decimals, as the last digits depend on the order of summation."""
        return Verdict(self.p, round(self.threshold, 13), (round(self.interval[0], 13), round(self.interval[1], 13)))


class SignificanceTest:
    """Tests of the scores on one set of trials.

    `y` holds each trial's class number, and `fold` its fold, which is −1 for new data. Labels are permuted between
    whole units, within strata. If `by_time` is false, the strata ignore time, so that predicting the class from a
    trial's time counts as beating chance. The audit of the trials' order needs that.
    """

    def __init__(self, y: Array, trials: Trials, design: Design, fold: Array, by_time: bool = True) -> None:
        self.y = y
        self.design = design
        # `first` is each unit's first trial, and `units` is each trial's unit.
        _, self.first, self.units = np.unique(design.units, return_index=True, return_inverse=True)
        self.strata = strata_of(trials[self.first], y[self.first], by_time)
        self.is_crossed = bool(fold.max() > 0)  # whether the scores come from cross-validation
        self.is_testable = not (self.is_crossed and design.blocked and splits_a_group(fold, design.units))
        self.people = _new_people(trials, y, fold)

    def _summed(self, credit: Array) -> Array:
        """Sum the credits of trials × classes into units × classes."""
        summed = np.zeros((len(self.first), credit.shape[1]))
        np.add.at(summed, self.units, credit)
        return summed

    def shuffled(self, credit: Array) -> chance.NullDistribution:
        """Return the score's distribution when whole units exchange their labels and the predictions stay fixed."""
        return chance.permutation_distribution(self._summed(credit), self.y[self.first], self.strata)

    def _null(self, credits: Sequence[Array], shared: float) -> chance.NullDistribution:
        """Return the null distribution of the mean over repeats, widened because folds share training trials."""
        null = self.shuffled(np.mean(credits, axis=0))
        if not self.is_crossed:
            return null
        return replace(null, variance=null.variance + shared * self.shuffled(credits[0]).variance)

    def _inflation(self, shared: float) -> float:
        """Return the factor by which cross-validation multiplies a variance. It is 1 for new data."""
        return 1 + shared if self.is_crossed else 1.0

    @property
    def _shared_by_counts(self) -> float:
        """The fraction that cross-validation adds to the variance of an accuracy. It is larger for blocks."""
        return chance.CV_EXTRA_VARIANCE_SCORES if self.design.blocked else chance.CV_EXTRA_VARIANCE_COUNTS

    def accuracy(self, predictions: Sequence[Array], weights: Array, permuted: Array) -> Verdict:
        """Test a plain or balanced accuracy against chance.

        `predictions` holds each repeat's predicted class numbers. A correct trial of class c adds `weights[c]` to the
        score, which is averaged over the repeats. `permuted` holds the same score from any reruns of the whole chain on
        permuted labels.

        With enough such reruns, they give the p-value. Otherwise a plain accuracy on new, unblocked, unstratified
        trials gets the binomial test, and any other score gets the permutation distribution in closed form.
        """
        y, design = self.y, self.design
        credits = [(predicted[:, None] == np.arange(len(weights))) * weights for predicted in predictions]
        credit = np.mean(credits, axis=0)
        score = round(float(credit[np.arange(len(y)), y].sum()), 14)
        if not self.is_testable:
            return Verdict(1.0, 1.0, metrics.wilson_interval(score, design.independent))
        n = len(self.first)
        is_plain = not np.ptp(weights)
        level = float(np.bincount(y).max() / len(y)) if is_plain else 1 / np.count_nonzero(weights)
        null = self._null(credits, self._shared_by_counts)
        step = float(weights[weights > 0].min())  # the smallest possible change of the score
        if not design.blocked:
            step *= len(y) / n  # copies of a trial are right or wrong together
        if is_plain and not design.blocked:
            # A decoder that nearly always predicts one class must not get a lower threshold than the binomial's.
            null = replace(null, variance=max(null.variance, level * (1 - level) / n))
        if len(permuted) >= FEWEST_PERMUTATIONS:
            p, threshold = _by_permutations(score, permuted)
            null = replace(null, variance=max(null.variance, float(permuted.var(ddof=1))))
        elif is_plain and not (self.is_crossed or design.blocked or np.ptp(self.strata)) and level < 1:
            p = metrics.binomial_tail(math.ceil(score * n - 1e-9), n, level)
            threshold = metrics.chance_threshold(n, level) + 1e-12
            return Verdict(p, threshold, metrics.wilson_interval(score, design.independent))
        else:
            corrected = replace(null, mean=null.mean + step / 2)
            p, threshold = corrected.p(score), min(1.0, corrected.threshold())
        # An upper bound on the effective number of trials, whatever the labels are.
        independent = len(y) if design.blocked else design.independent
        most = independent / len(y) / float((weights[y] ** 2).sum())
        most /= self._inflation(chance.CV_EXTRA_VARIANCE_COUNTS)
        continuity_correction = step / 2 if self.is_crossed else 0.0
        interval = _interval(score, level, null.variance, most, continuity_correction)
        return self._with_people(Verdict(p, threshold, interval), credit, weights[y]).rounded()

    def auc(self, every_scores: Sequence[Array], every_fold: Sequence[Array]) -> Span:
        """Return the 95% confidence interval of the AUC, from each repeat's scores (trials × classes) and folds."""
        credits = [metrics.auc_contributions(self.y, *repeat) for repeat in zip(every_scores, every_fold, strict=True)]
        credit = np.mean(credits, axis=0)
        rows = np.arange(len(self.y))
        score = 0.5 + float(credit[rows, self.y].sum())
        if not self.is_testable:
            return metrics.wilson_interval(score, self.design.independent)
        # For m and n independent trials, the null variance is (m + n + 1) / 12mn (Mann and Whitney, 1947).
        sizes = np.bincount(self.y)[np.unique(self.y)]
        least_variance = float(np.mean((len(rows) + 1) / (12 * sizes * (len(rows) - sizes)))) / (len(sizes) - 1)
        # Ranks are taken within folds, so the labels are permuted within folds too.
        parts = metrics.ranking_groups(self.y, every_fold[0])[self.first]
        strata = parts if np.ptp(parts) else self.strata
        variance = chance.permutation_distribution(self._summed(credits[0]), self.y[self.first], strata).variance
        inflation = self._inflation(chance.CV_EXTRA_VARIANCE_SCORES)
        continuity_correction = 0.5 / len(self.first) if self.is_crossed else 0.0
        interval = _interval(score, 0.5, variance * inflation, 0.25 / least_variance / inflation, continuity_correction)
        if self.people is None:
            return interval
        person_aucs = [
            np.mean([metrics.mean_auc(self.y[own], scores[own], np.zeros(own.sum())) or 0.5 for scores in every_scores])
            for own in (self.people == person for person in np.unique(self.people))
        ]
        error = chance.standard_error_over_people(np.array(person_aucs), np.ones(len(person_aucs)), self.is_crossed)
        # The AUCs of a few people can be close by chance, so the sampling error of the trials is added.
        half_width = math.hypot(error * chance.t_quantile(0.975, len(person_aucs) - 1), (interval[1] - interval[0]) / 2)
        return _widened(interval, score, half_width)

    def by_luck(self, predicted: Array, weights: Array) -> float:
        """Return the expected score of these predictions when the labels are permuted within their strata."""
        return self.shuffled((predicted[:, None] == np.arange(len(weights))) * weights).mean

    def _with_people(self, verdict: Verdict, credit: Array, weights: Array) -> Verdict:
        """Combine the verdict with Student's t test over people, if each was scored as a new person.

        People differ by more than the sampling error of their trials. The result has the larger p-value, the higher
        threshold and the wider interval of the two tests.
        """
        if self.people is None:
            return verdict
        members = [self.people == person for person in np.unique(self.people)]
        person_weights = np.array([weights[own].sum() for own in members])
        earned = credit[np.arange(len(self.y)), self.y]
        scores = np.array([earned[own].sum() for own in members]) / person_weights
        expected = np.array([self.shuffled(credit * own[:, None]).mean for own in members]) / person_weights
        df = len(members) - 1
        score = float(person_weights @ scores)
        excess = float(person_weights @ (scores - expected))
        error = chance.standard_error_over_people(scores - expected, person_weights, self.is_crossed)
        p = chance.t_tail(excess / error, df) if error > 1e-12 else 0.0
        threshold = score - excess + error * chance.t_quantile(1 - chance.LEVEL, df)
        error = max(error, chance.standard_error_over_people(scores, person_weights, self.is_crossed))
        interval = _widened(verdict.interval, score, error * chance.t_quantile(0.975, df))
        return Verdict(max(verdict.p, p), min(1.0, max(verdict.threshold, threshold)), interval)

    def curve(self, predicted: Array, n_classes: int) -> tuple[float, float]:
        """Test the peak of an accuracy curve over time, corrected for the number of time points.

        `predicted` holds class numbers, as trials × time points. Returns the p-value of the peak, and the accuracy that
        a curve exceeds anywhere by chance one time in twenty. This is the maximum statistic (Nichols and Holmes, 2002).
        The labels are permuted against the held-out predictions, and the variance is widened as for one time point.
        """
        if not self.is_testable:
            return 1.0, 1.0
        hits = np.stack([self._summed(1.0 * (predicted == label)) for label in range(n_classes)]) / len(self.y)
        accuracy = (predicted == self.y[:, None]).mean(axis=0)
        labels = np.tile(self.y[self.first], (CURVE_SHUFFLINGS, 1))
        random = np.random.default_rng(0)
        for stratum in np.unique(self.strata):
            labels[:, self.strata == stratum] = random.permuted(labels[:, self.strata == stratum], axis=1)
        curves = sum((labels == label) @ own for label, own in enumerate(hits))
        centre = np.mean(curves, axis=0)
        widening = math.sqrt(self._inflation(self._shared_by_counts))
        maxima = (centre + widening * (curves - centre)).max(axis=1) + 0.5 / len(self.y)
        p, threshold = _by_permutations(float(accuracy.max()), maxima)
        if self.people is not None:
            p, threshold = self._curve_over_people(predicted, p, threshold)
        return p, min(1.0, threshold)

    def _curve_over_people(self, predicted: Array, p: float, threshold: float) -> tuple[float, float]:
        """Add a t test over people, Bonferroni-corrected for the effective number of time points (Li and Ji, 2005)."""
        assert self.people is not None
        is_correct = predicted == self.y[:, None]
        members = [self.people == person for person in np.unique(self.people)]
        person_weights = np.array([own.mean() for own in members])
        scores = np.array([is_correct[own].mean(axis=0) for own in members])
        best = int((person_weights @ scores).argmax())
        level = float(np.bincount(self.y).max() / len(self.y))
        error = chance.standard_error_over_people(scores[:, best], person_weights, self.is_crossed)
        if error < 1e-12:
            return p, threshold
        tests = chance.effective_number_of_tests(is_correct)
        own_p = min(
            1.0, tests * chance.t_tail((float(person_weights @ scores[:, best]) - level) / error, len(members) - 1)
        )
        own_threshold = level + error * chance.t_quantile(1 - chance.LEVEL / tests, len(members) - 1)
        return max(p, own_p), max(threshold, own_threshold)


def _new_people(trials: Trials, y: Array, fold: Array) -> Array | None:
    """Return each trial's person, if several were each scored as new and some have over one class, or else None."""
    subjects = trials.each("subject")
    is_new = fold.max() < 0 or (fold.max() > 0 and not splits_a_group(fold, subjects))
    return subjects if is_new and all(subjects) and len(set(subjects)) > 1 and splits_a_group(y, subjects) else None


def _by_permutations(score: float, permuted: Array) -> tuple[float, float]:
    """Return the permutation p-value, (1 + b)/(1 + n) if b of n scores are as high, and the threshold for 0.05."""
    allowed = math.floor(chance.LEVEL * (len(permuted) + 1) + 1e-9) - 1
    p = (1 + int((permuted >= score - 1e-12).sum())) / (1 + len(permuted))
    return p, float(np.sort(permuted)[::-1][allowed]) + 1e-12


def _interval(score: float, level: float, variance: float, most: float, continuity_correction: float) -> Span:
    """Return Wilson's interval for the effective number of trials, which is at most `most`.

    That is the number of independent trials whose accuracy would have this `variance` at the chance `level`.
    `continuity_correction` moves the score outward at each end.
    """
    count = min(most, level * (1 - level) / variance) if variance > 0 and level < 1 else most
    low = metrics.wilson_interval(max(0.0, score - continuity_correction), count)[0]
    return low, metrics.wilson_interval(min(1.0, score + continuity_correction), count)[1]


def _widened(interval: Span, score: float, reach: float) -> Span:
    """Widen the interval to cover score ± reach, within 0 and 1."""
    return max(0.0, min(interval[0], score - reach)), min(1.0, max(interval[1], score + reach))
