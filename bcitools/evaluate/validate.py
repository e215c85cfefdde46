"""Cross-validation of a whole chain, so that no step has seen the trials that score it."""

from dataclasses import dataclass, replace

import numpy as np

from bcitools.core import chain
from bcitools.core.step import Step, require, run, step_of
from bcitools.core.streams import Epochs, Features, Result, with_trials
from bcitools.core.trials import Trials
from bcitools.errors import DataError, UsageError, notify, quiet
from bcitools.evaluate import folds
from bcitools.maths import Array
from bcitools.progress import tracked

SCHEMES = {"loo": "leave-one-out", "runs": "leave-one-run-out", "halves": "first half against second"}


@dataclass(frozen=True)
class Validation:
    folds: int | str = 5  # a number, or one of SCHEMES
    seed: int = 0
    repeats: int = 1
    permutations: int = 0

    def __post_init__(self) -> None:
        if self.repeats > 1 and self.folds in SCHEMES:
            raise UsageError(f"--folds {self.folds} is the same every time; leave out --repeats")

    def __str__(self) -> str:
        repeated = f", the mean of {self.repeats} repeats" if self.repeats > 1 else ""
        return SCHEMES.get(str(self.folds), f"{self.folds}-fold cross-validation{repeated}")

    def divide(self, trials: Trials, groups: Array, repeat: int) -> Array:
        """Each trial's fold; −1 is never tested."""
        if isinstance(self.folds, int):
            return folds.checked(trials, folds.shuffled(trials, groups, self.folds, self.seed + repeat))
        return folds.checked(trials, folds.fixed(self.folds, trials, groups))


def cross_validate(step: Step, data: Epochs | Features, how: Validation) -> Result:
    """Held-out scores for the trials, with the history of a decoder fitted on them all."""
    _refuse_leaks(data)
    groups = folds.groups_of(data.trials, data if isinstance(data, Epochs) else data.origin)
    if groups.max() + 1 < len(groups) and "character" not in data.trials.details:
        notify(f"some trials overlap or repeat, so the folds hold out {groups.max() + 1} whole groups")
    divisions = [how.divide(data.trials, groups, repeat) for repeat in range(how.repeats)]
    final = run(step, data)
    first, *others = [held_out(step, data, fold) for fold in tracked(divisions, "folds")]
    arrays = dict(first.arrays)
    if others:
        arrays |= {"repeat_scores": np.array([each.scores for each in others]), "repeat_fold": np.array(divisions[1:])}
    if how.permutations:
        arrays["permuted_accuracy"] = _permuted_accuracies(step, data, groups, how)
    return replace(first, history=final.history, arrays=arrays, meta=replace(final.meta, validation=str(how)))


def _permuted_accuracies(step: Step, data: Epochs | Features, groups: Array, how: Validation) -> Array:
    random = np.random.default_rng(how.seed)
    accuracies = []
    for _ in tracked(range(how.permutations), "permutations"):
        labels = _permuted(data.trials, groups, how.folds == "runs", random)
        other = with_trials(data, replace(data.trials, labels=labels))
        divisions = [how.divide(other.trials, groups, repeat) for repeat in range(how.repeats)]
        results = [held_out(step, other, fold) for fold in tracked(divisions, "folds")]
        accuracies.append(np.mean([result.predicted == result.labels for result in results]))
    return np.array(accuracies)


def held_out(step: Step, data: Epochs | Features, fold: Array) -> Result:
    parts = []
    with quiet():
        for number in tracked(np.unique(fold[fold >= 0]), "folds"):
            train, test = chain.split(data, fold == number)
            parts.append(require(chain.replay(run(step, train).history[-1:], test), Result))
    order = np.argsort(np.argsort(fold[fold >= 0], kind="stable"))
    return Result(
        trials=data.trials[fold >= 0],
        classes=parts[0].classes,
        fold=fold[fold >= 0],
        scores=np.concatenate([part.scores for part in parts])[order],
        arrays={name: np.concatenate([part.arrays[name] for part in parts])[order] for name in parts[0].arrays},
    )


def _permuted(trials: Trials, groups: Array, within_runs: bool, random: np.random.Generator) -> Array:
    """Shuffled labels. Groups of one class keep one label, as their trials are not independent."""
    first = np.unique(groups, return_index=True)[1]
    if (trials.labels[first][groups] != trials.labels).any():
        first = groups = np.arange(len(trials))
    labels = trials.labels[first]
    blocks = trials.run[first] if within_runs else np.zeros(len(first))
    for block in np.unique(blocks):
        labels[blocks == block] = random.permutation(labels[blocks == block])
    return np.asarray(labels[groups])


def _refuse_leaks(data: Epochs | Features) -> None:
    refittable = len(data.history if data.origin is None else data.origin.history)
    for position, fitted in enumerate(data.history):
        frozen = position < refittable or not step_of(fitted).refitted
        # What a step borrowed from a saved file stays as it is, even when the step is refitted.
        fixed = {"borrowed", "trained_on"} if frozen else {"borrowed"}
        for key in fitted.learned.keys() & fixed:
            if seen := int(data.trials.among(fitted.learned[key]).sum()):
                raise DataError(
                    f"{fitted.name} learned from the labels of {seen} of these trials and cannot be refitted, so their "
                    f"score would be inflated; fit {fitted.name} in this pipe, or score other trials"
                )
