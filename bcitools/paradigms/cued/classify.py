"""The classify step."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bcitools.classifiers import CLASSIFIERS, Classifier
from bcitools.core.step import Step, from_spec, nest, unnest
from bcitools.core.streams import Features, Learned, Result
from bcitools.errors import DataError

MOST_FEATURES = 8_000  # a covariance of these takes 512 MB


@dataclass(frozen=True)
class Classify(Step):
    name = "classify"
    takes = (Features,)
    classifier: dict[str, Any] = field(default_factory=lambda: {"name": "lda"})

    @property
    def supervised(self) -> bool:
        return True

    @property
    def method(self) -> Classifier:
        method: Classifier = from_spec(CLASSIFIERS, self.classifier)
        return method

    def fit(self, data: Features) -> Learned:
        if data.history and "pruned" in data.history[-1].learned:
            data = replace(data, origin=None).subset(~data.trials.among(data.history[-1].learned["pruned"]))
        classes, y = data.trials.targets()
        if data.features.shape[1] > MOST_FEATURES:
            raise DataError(
                f"{data.features.shape[1]:,} features are over the limit of {MOST_FEATURES:,}; use fewer "
                "channels, or bci features --best N"
            )
        if not np.isfinite(data.features).all():
            raise DataError("some features are not numbers; compute them again with bci features")
        return {"classes": classes, **nest("model", self.method.fit(data.features, y, data.feature_names))}

    def apply(self, data: Features, learned: Learned) -> Result:
        scores = self.method.scores(data.features, unnest("model", learned))
        fold = np.full(len(scores), -1)
        return Result(trials=data.trials, classes=learned["classes"], scores=scores, fold=fold, meta=data.meta)
