"""How well single trials were given their classes."""

from dataclasses import dataclass, field

import numpy as np

from bcitools.core.figure import Image, Panel, Series, Sheet, roc_panel
from bcitools.core.report import Rows, number, percent
from bcitools.core.serial import OPTIONAL
from bcitools.core.streams import Result
from bcitools.maths import Array, metrics


@dataclass(frozen=True)
class Permutations:
    n: int
    p: float
    mean_accuracy: float


@dataclass(frozen=True)
class Performance:
    """With repeats, the confusion is summed over them and the rates are their means."""

    accuracy: float
    accuracy_ci: tuple[float, float]
    balanced_accuracy: float
    chance: float
    chance_threshold: float
    kappa: float | None
    auc: float | None
    itr_bits: float
    confusion: Array
    n_distinct: int
    repeat_accuracies: list[float] | None = field(metadata=OPTIONAL)
    permutation: Permutations | None = field(metadata=OPTIONAL)


def scored(result: Result) -> tuple[Array, Array]:
    """Which trials have a label among the classes, and the class number of each of those."""
    classes = result.classes.tolist()
    known = np.isin(result.labels, result.classes)
    return known, np.array([classes.index(label) for label in result.labels[known].tolist()], int)


def performance_of(result: Result) -> Performance | None:
    known, y = scored(result)
    if not len(y):
        return None
    k = len(result.classes)
    every_scores = [result.scores, *result.arrays.get("repeat_scores", ())]
    every_fold = [result.fold, *result.arrays.get("repeat_fold", ())]
    tables = np.array([metrics.confusion(y, scores[known].argmax(axis=1), k) for scores in every_scores])
    table = tables.sum(axis=0)
    sizes = np.bincount(y, minlength=k)
    accuracy = float(np.trace(table) / table.sum())
    chance = float(sizes.max() / len(y))
    aucs = [
        metrics.mean_auc(y, scores[known], fold[known]) for scores, fold in zip(every_scores, every_fold, strict=True)
    ]
    distinct = min(len(np.unique(column)) for column in result.trials.fingerprint[known].T)
    permutation = None
    if (permuted := result.arrays.get("permuted_accuracy")) is not None:
        p = (1 + (permuted >= accuracy - 1e-12).sum()) / (1 + len(permuted))
        permutation = Permutations(len(permuted), p, permuted.mean())
    return Performance(
        accuracy=accuracy,
        accuracy_ci=metrics.wilson_interval(accuracy, distinct),
        balanced_accuracy=(np.diag(table)[sizes > 0] / table.sum(axis=1)[sizes > 0]).mean(),
        chance=chance,
        chance_threshold=metrics.chance_threshold(distinct, chance),
        kappa=metrics.kappa(table),
        auc=None if None in aucs else float(np.mean(np.array(aucs))),
        itr_bits=metrics.bits_per_trial(accuracy, k),
        confusion=table,
        n_distinct=distinct,
        repeat_accuracies=(np.einsum("rkk->r", tables) / len(y)).tolist() if len(tables) > 1 else None,
        permutation=permutation,
    )


def performance_rows(found: Performance, n_scored: int, validation: str | None) -> Rows:
    low, high = map(percent, found.accuracy_ci)
    sizes = [row.sum() for row in found.confusion if row.any()]
    rows: Rows = [
        ("accuracy", f"{percent(found.accuracy)} (95% interval {low} to {high}), {validation}"),
        ("chance", f"{percent(found.chance)}; above {percent(found.chance_threshold)} is significant (p < 0.05)"),
    ]
    if min(sizes) < max(sizes):
        rows.append(("balanced", f"{percent(found.balanced_accuracy)}, for which chance is {percent(1 / len(sizes))}"))
    rows += [("kappa", number(found.kappa)), ("AUC", number(found.auc))]
    caveat = "; overstated, as the formula assumes equal classes" if max(sizes) > 1.5 * min(sizes) else ""
    rows.append(("bits per trial", number(found.itr_bits) + caveat))
    if found.n_distinct < n_scored:
        rows.append(("copies", f"only {found.n_distinct} trials are distinct; the interval and threshold count those"))
    if repeats := found.repeat_accuracies:
        rows.append(("repeats", f"{percent(min(repeats))} to {percent(max(repeats))}; the confusion is their sum"))
    if test := found.permutation:
        shuffled = f"{test.n} shufflings scored {percent(test.mean_accuracy)} on average"
        rows.append(("permutations", f"p = {test.p:.3g}; {shuffled}"))
    return rows


def performance_sheet(found: Performance, result: Result) -> Sheet:
    classes = result.classes.tolist()
    table = found.confusion
    known, y = scored(result)
    limits = (0, table.max())
    panels: list[Panel] = [
        Image("Confusion", table[::-1], classes, classes[::-1], "predicted", "true", "trials", limits, counts=True)
    ]
    drawn = [1] if len(classes) == 2 else range(len(classes))  # of two classes, one curve mirrors the other
    curves = [
        Series(classes[i], *metrics.roc(y == i, metrics.log_odds(result.scores[known], i))[:2])
        for i in drawn
        if 0 < table[i].sum() < table.sum()
    ]
    if curves:
        panels.append(roc_panel(curves))
    return Sheet("Trials", panels, 2, "The ROC pools the folds." if result.fold.max() > 0 else "")
