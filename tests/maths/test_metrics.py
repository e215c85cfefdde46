import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made import noise
from scipy import stats
from sklearn import metrics as theirs
from sklearn.model_selection import StratifiedKFold

from bcitools.evaluate import folds
from bcitools.maths import metrics


@given(st.integers(0, 1000), st.integers(2, 6))
def test_folds_are_scikit_learns(seed, count):
    y = np.random.default_rng(seed).permutation(np.repeat([0, 1, 2], [7, 20, 12]))
    fold = folds.stratified(y, count, seed)
    for number, (_, test) in enumerate(StratifiedKFold(count, shuffle=True, random_state=seed).split(y, y)):
        np.testing.assert_array_equal(np.flatnonzero(fold == number), test)


@given(st.integers(0, 1000))
def test_kappa_confusion_and_auc_are_scikit_learns(seed):
    y, guess = np.random.default_rng(seed).integers(3, size=(2, 60))
    table, score = metrics.confusion(y, guess, 3), noise(60, seed=seed).round()
    np.testing.assert_array_equal(table, theirs.confusion_matrix(y, guess))
    assert metrics.kappa(table) == pytest.approx(theirs.cohen_kappa_score(y, guess))
    assert metrics.auc(y == 0, score) == pytest.approx(theirs.roc_auc_score(y == 0, score))


@given(st.integers(5, 3000), st.sampled_from([0.25, 0.5, 0.8]))
def test_interval_and_threshold_are_scipys(n, chance):
    assert metrics.chance_threshold(n, chance) == stats.binom.ppf(0.95, n, chance) / n
    interval = stats.binomtest(n // 3, n).proportion_ci(method="wilson")
    assert metrics.wilson_interval(n // 3 / n, n) == pytest.approx(tuple(interval))


def test_bits_per_trial():
    assert metrics.bits_per_trial(0.9, 2) == pytest.approx(1 - stats.entropy([0.9, 0.1], base=2))
    assert (metrics.bits_per_trial(1, 4), metrics.bits_per_trial(0.3, 2)) == (2, 0)
