"""What a score would be if the labels meant nothing: its distribution over all their shufflings, in closed form."""

import math
from dataclasses import dataclass

import numpy as np

from bcitools.maths import Array

LEVEL = 0.05
Z = 1.6448536269514722
# In cross-validation each of two trials helps to predict the other, so their errors agree. That doubles the variance
# of a sum of scores, and adds 2/π of it to that of a count of right answers.
SHARED_BY_SCORES = 1.0
SHARED_BY_COUNTS = 2 / math.pi


def normal_tail(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


@dataclass(frozen=True)
class Null:
    """A skewed bell, by Wilson and Hilferty's cube root."""

    mean: float
    variance: float
    skew: float = 0.0

    def p(self, score: float) -> float:
        if self.variance < 1e-20:
            return 1.0
        z = (score - self.mean) / math.sqrt(self.variance)
        if self.skew > 1e-6:
            z = (math.cbrt(1 + self.skew * z / 2) - 1) * 6 / self.skew + self.skew / 6
        return normal_tail(z)

    def threshold(self) -> float:
        """The score whose p is `LEVEL`."""
        z = ((1 + (Z - self.skew / 6) * self.skew / 6) ** 3 - 1) * 2 / self.skew if self.skew > 1e-6 else Z
        return self.mean + z * math.sqrt(self.variance)


def shuffled(credit: Array, y: Array, strata: Array) -> Null:
    """Of the sum of `credit[unit, its class]`, when the classes y are shuffled within each stratum (Hoeffding)."""
    mean = variance = third = 0.0
    for stratum in np.unique(strata):
        own = credit[strata == stratum]
        n = len(own)
        counts = np.bincount(y[strata == stratum], minlength=credit.shape[1])
        mean += float((own @ counts).sum() / n)
        centred = own - own.mean(axis=0)
        centred = centred - (centred @ counts / n)[:, None]
        variance += float((centred**2 @ counts).sum() / max(1, n - 1))
        third += float((centred**3 @ counts).sum() * n / ((n - 1) * (n - 2))) if n > 2 else 0.0
    return Null(mean, variance, float(np.clip(third / (variance**1.5 + 1e-300), 0, 2)))
