"""A chain of commands as a scikit-learn classifier."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from bcitools import api
from bcitools.commands.plumbing import jobs, runner
from bcitools.core.chain import effective_history
from bcitools.core.step import require, unnest
from bcitools.core.streams import Epochs, Result, Stream
from bcitools.core.trials import Trials
from bcitools.errors import DataError
from bcitools.evaluate.validate import only_fitting
from bcitools.maths import Array
from bcitools.maths.metrics import softmax
from bcitools.paradigms.replay import checked_replay

if TYPE_CHECKING:
    from mne import BaseEpochs

TrialsLike: TypeAlias = "Array | BaseEpochs | list[BaseEpochs]"


class Decoder(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A scikit-learn classifier that is made of a chain of commands.

    It takes arrays of trials × channels × samples, or `mne.Epochs`, and works with `cross_val_score`,
    `GridSearchCV` and MOABB. It does no cross-validation of its own. The caller chooses the folds, and must keep
    trials that depend on each other in the same fold.

    - `chain`: commands separated by `|`, such as `"features csp | classify"`. If the chain does not end with a
      classifier, `classify` is added.
    - `sfreq`: the sampling rate, in Hz. It is required for arrays.
    - `channels`: the names of an array's channels. By default they are numbered from 1.
    - `tmin`: the time of each trial's first sample in an array, in seconds from its event.
    - `unit`: the unit of an array, such as `"uV"` or `"V"`.

    `mne.Epochs` carry their own rate, names, times and unit, so the last four parameters are ignored for them.
    After `fit`, the attribute `classes_` holds the sorted classes.
    """

    def __init__(
        self,
        chain: str,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        tmin: float = 0.0,
        unit: str = "uV",
    ) -> None:
        self.chain = chain
        self.sfreq = sfreq
        self.channels = channels
        self.tmin = tmin
        self.unit = unit

    def _epochs(self, x: TrialsLike) -> Epochs:
        if (
            isinstance(x, list) and x and hasattr(x[0], "event_id")
        ):  # scikit-learn passes a fold of mne.Epochs as a list
            samples = [require(api.from_mne(each), Epochs) for each in x]
            data = np.concatenate([each.data for each in samples])
            return replace(samples[0], data=data, trials=Trials.of(data, [""] * len(data)))
        if hasattr(x, "event_id"):
            return require(api.from_mne(x), Epochs)
        if self.sfreq is None or np.ndim(x) != 3:
            raise DataError("Decoder needs sfreq, and an array of trials × channels × samples")
        return require(api.from_array(x, self.sfreq, self.channels, unit=self.unit, tmin=self.tmin), Epochs)

    def fit(self, X: TrialsLike, y: ArrayLike) -> Self:
        """Fit every step of the chain on the training trials.

        - `X`: an array of trials × channels × samples, or `mne.Epochs`.
        - `y`: the class of each trial.

        Returns the decoder itself.
        """
        stages = jobs.stages_of(self.chain)
        self.classes_ = np.unique(y)
        epochs = self._epochs(X)
        if np.size(y) != len(epochs.data):
            raise DataError(f"there are {np.size(y)} labels for {len(epochs.data)} trials")
        data: Stream = replace(epochs, trials=replace(epochs.trials, labels=np.asarray(y).astype(str)))
        with only_fitting():
            for stage in stages:
                data = runner.run_in_chain(jobs.task_of(stage, files=()), data)
            if not isinstance(data, Result):
                data = runner.run_in_chain(jobs.task_of(["classify"], files=()), data)
        known = require(data, Result).classes.tolist()
        if sorted(known) != sorted(self.classes_.astype(str).tolist()):
            raise DataError("the chain changed the classes; choose and name them in y")
        self.signal_ = unnest("signal", require(data, Result).arrays)
        self.steps_ = effective_history(data.history)
        self.order_ = [known.index(name) for name in self.classes_.astype(str).tolist()]
        return self

    def _scores(self, x: TrialsLike) -> Array:
        check_is_fitted(self)
        return np.asarray(checked_replay(self.steps_, self._epochs(x), self.signal_).scores[:, self.order_])

    def predict(self, X: TrialsLike) -> Array:
        """Predict the class of each trial.

        - `X`: an array of trials × channels × samples, or `mne.Epochs`.

        Returns an array with one of `classes_` for each trial.
        """
        best = self._scores(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def decision_function(self, X: TrialsLike) -> Array:
        """Compute the classifier's scores.

        - `X`: an array of trials × channels × samples, or `mne.Epochs`.

        Returns an array of trials × classes, in the order of `classes_`. For two classes it returns one value for each
        trial, which is positive if the second class is predicted.
        """
        scores = self._scores(X)
        return np.asarray(scores[:, 1] - scores[:, 0]) if scores.shape[1] == 2 else scores

    def predict_proba(self, X: TrialsLike) -> Array:
        """Estimate the probability of each class, as the softmax of the classifier's scores.

        - `X`: an array of trials × channels × samples, or `mne.Epochs`.

        Returns an array of trials × classes, in the order of `classes_`. Each row sums to 1. The values are true
        probabilities only for classifiers whose scores are log odds, such as LDA.
        """
        return softmax(self._scores(X))
