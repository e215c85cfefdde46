"""Cross-validation of a whole chain, so that no step has seen the trials that score it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bcitools.core import chain
from bcitools.core.step import Step, run, step_of
from bcitools.core.streams import Epochs, Features, Result, with_trials
from bcitools.core.trials import Trials
from bcitools.errors import DataError, UsageError, notify, quiet
from bcitools.evaluate import folds
from bcitools.maths import Array

Progress = Callable[[int, int], object]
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


def cross_validate(
    step: Step, data: Epochs | Features, how: Validation, progress: Progress = lambda *_: None
) -> Result:
    """Held-out scores for the trials, with the history of a decoder fitted on them all."""
    _refuse_leaks(data)
    groups = folds.groups_of(data.trials, data if isinstance(data, Epochs) else data.origin)
    if groups.max() + 1 < len(groups) and "character" not in data.trials.details:
        notify(f"some trials overlap or repeat, so the folds hold out {groups.max() + 1} whole groups")
    divisions = [how.divide(data.trials, groups, repeat) for repeat in range(how.repeats)]
    final: Result = run(step, data)
    first, *others = [held_out(step, data, fold, progress) for fold in divisions]
    arrays = dict(first.arrays)
    if others:
        arrays |= {"repeat_scores": np.array([each.scores for each in others]), "repeat_fold": np.array(divisions[1:])}
    if how.permutations:
        random, chance = np.random.default_rng(how.seed), []
        for number in range(how.permutations):
            progress(number, how.permutations)
            other = with_trials(
                data, replace(data.trials, labels=_permuted(data.trials, groups, how.folds == "runs", random))
            )
            results = [held_out(step, other, how.divide(other.trials, groups, i)) for i in range(how.repeats)]
            chance.append(np.mean([result.predicted == result.labels for result in results]))
        arrays["permuted_accuracy"] = np.array(chance)
    return replace(first, history=final.history, arrays=arrays, meta={**final.meta, "validation": str(how)})


def held_out(step: Step, data: Epochs | Features, fold: Array, progress: Progress = lambda *_: None) -> Result:
    numbers, parts = np.unique(fold[fold >= 0]), []
    with quiet():
        for number in numbers:
            progress(number, len(numbers))
            train, test = chain.split(data, fold == number)
            parts.append(chain.replay(run(step, train).history[-1:], test))
    order = np.argsort(np.argsort(fold[fold >= 0], kind="stable"))
    return Result(
        trials=data.trials[fold >= 0], classes=parts[0].classes, fold=fold[fold >= 0],
        scores=np.concatenate([part.scores for part in parts])[order],
        arrays={name: np.concatenate([part.arrays[name] for part in parts])[order] for name in parts[0].arrays},
    )  # fmt: skip


def _permuted(trials: Trials, groups: Array, within_runs: bool, random: np.random.Generator) -> Array:
    """Shuffled labels. Groups of one class keep one label, as their trials are not independent."""
    first = np.unique(groups, return_index=True)[1]
    if (trials.labels[first][groups] != trials.labels).any():
        first = groups = np.arange(len(trials))
    labels, blocks = trials.labels[first], trials.run[first] * within_runs
    for block in np.unique(blocks):
        labels[blocks == block] = random.permutation(labels[blocks == block])
    return np.asarray(labels[groups])


def _refuse_leaks(data: Epochs | Features) -> None:
    refittable = len(data.history if data.origin is None else data.origin.history)
    for position, fitted in enumerate(data.history):
        frozen = position < refittable or not step_of(fitted).refitted
        # What a step borrowed from a saved file stays as it is, even when the step is refitted.
        for key in fitted.learned.keys() & {"borrowed", *["trained_on"] * frozen}:
            if seen := int(data.trials.among(fitted.learned[key]).sum()):
                raise DataError(
                    f"{fitted.name} learned from the labels of {seen} of these trials and cannot be refitted, so their "
                    f"score would be inflated; fit {fitted.name} in this pipe, or score other trials"
                )
