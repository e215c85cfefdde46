"""Classifiers. A new one is a subclass of `Classifier` and a line in `CLASSIFIERS`."""

from collections.abc import Sequence
from dataclasses import dataclass

from bcitools.data import Array, Learned
from bcitools.steps import Method

CLASSIFIERS = {
    "lda": "classifiers.gaussian:Linear",
    "mahalanobis": "classifiers.gaussian:Mahalanobis",
}


@dataclass(frozen=True)
class Classifier(Method):
    def fit(self, x: Array, y: Array, columns: Sequence[str]) -> Learned:
        """Learn from x (trials × features, named by `columns`) and y, in which each of 0 … k − 1 occurs."""
        raise NotImplementedError

    def scores(self, x: Array, learned: Learned) -> Array:
        """Trials × classes. The highest wins, and differences are log odds where the method has them."""
        raise NotImplementedError
