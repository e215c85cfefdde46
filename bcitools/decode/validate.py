"""Cross-validation of a whole chain, so that no step has seen the trials that score it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bcitools import chain
from bcitools.data import Array, Epochs, Features, Result
from bcitools.decode import folds
from bcitools.errors import DataError, notify, quiet
from bcitools.steps import Step, run, step_of

Progress = Callable[[int, int], object]


@dataclass(frozen=True)
class Validation:
    folds: int = 5
    seed: int = 0


def cross_validate(
    step: Step, data: Epochs | Features, how: Validation, progress: Progress = lambda *_: None
) -> Result:
    """Held-out scores for every trial, with the history of a decoder fitted on them all."""
    _refuse_leaks(data)
    groups = folds.groups_of(data.trials, data if isinstance(data, Epochs) else data.origin)
    if groups.max() + 1 < len(groups):
        notify(f"some trials overlap or repeat, so the folds hold out {groups.max() + 1} whole groups")
    fold = folds.checked(data.trials, folds.shuffled(data.trials, groups, how.folds, how.seed))
    final: Result = run(step, data)
    meta = {**data.meta, "validation": f"{how.folds}-fold cross-validation"}
    return replace(final, scores=held_out(step, data, fold, progress), fold=fold, meta=meta)


def held_out(step: Step, data: Epochs | Features, fold: Array, progress: Progress) -> Array:
    steps = chain.since_origin(data)
    start: Epochs | Features = data
    if any(step_of(fitted).refitted for fitted in steps):
        assert data.origin is not None
        start = data.origin
    else:
        start, steps = replace(data, origin=None), []
    numbers, scores = np.unique(fold), []
    with quiet():
        for number in numbers:
            progress(number, len(numbers))
            model = run(step, chain.refit(steps, start.subset(fold != number)))
            scores.append(chain.replay(model.history[len(start.history) :], start.subset(fold == number)).scores)
    return np.asarray(np.concatenate(scores)[np.argsort(np.argsort(fold, kind="stable"))])


def _refuse_leaks(data: Epochs | Features) -> None:
    refittable = len(data.history if data.origin is None else data.origin.history)
    for position, fitted in enumerate(data.history):
        if "trained_on" in fitted.learned and not (position >= refittable and step_of(fitted).refitted):
            if seen := int(data.trials.among(fitted.learned["trained_on"]).sum()):
                raise DataError(
                    f"{fitted.name} learned from the labels of {seen} of these trials and cannot be refitted, so their "
                    f"score would be inflated; fit {fitted.name} in this pipe, or score other trials"
                )
