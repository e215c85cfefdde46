"""Dividing trials into folds. A fold is a number for each trial."""

import numpy as np

from bcitools.core.streams import Epochs
from bcitools.core.trials import Trials
from bcitools.errors import DataError, plural
from bcitools.maths import Array


def stratified(y: Array, count: int, seed: int) -> Array:
    """The same folds as scikit-learn's `StratifiedKFold(count, shuffle=True, random_state=seed)`."""
    _, first, inverse = np.unique(y, return_index=True, return_inverse=True)
    y = np.argsort(np.argsort(first))[inverse]
    dealt = np.arange(len(y)) % count
    random = np.random.RandomState(seed)
    fold = np.empty(len(y), int)
    for label in range(len(first)):
        fold[y == label] = random.permutation(np.sort(dealt[np.sort(y) == label]))
    return fold


def groups_of(trials: Trials, epochs: Epochs | None) -> Array:
    """Trials that are copies, share over half their samples or spell one character must stay on one side of a split."""
    parent = np.arange(len(trials))

    def root(i: int) -> int:
        while parent[i] != i:
            i = parent[i] = parent[parent[i]]
        return i

    links = []  # each: an order of the trials, and which of them are tied to the next
    for column in trials.fingerprint.T:
        order = np.argsort(column)
        links.append((order, np.diff(column[order]) == 0))
    if "character" in trials.details:
        character = trials.details["character"].astype(int)
        order = np.lexsort((character, trials.run))
        links.append((order, (np.diff(character[order]) == 0) & (np.diff(trials.run[order]) == 0)))
    if epochs is not None:
        order = np.lexsort((trials.onset, trials.run))
        close = np.diff(trials.onset[order]) < (epochs.tmax - epochs.tmin) / 2 - 1e-6
        links.append((order, close & (np.diff(trials.run[order]) == 0)))
    for order, linked in links:
        for i in np.flatnonzero(linked):
            parent[root(order[i + 1])] = root(order[i])
    return np.unique([root(i) for i in range(len(trials))], return_inverse=True)[1]


def shuffled(trials: Trials, groups: Array, count: int, seed: int) -> Array:
    """Shuffled stratified folds that keep each group whole."""
    classes, y = np.unique(trials.labels, return_inverse=True)
    sizes = np.bincount(y)
    if sizes.min() < count:
        advice = f"use --folds {sizes.min()}" if sizes.min() > 2 else "more trials are needed"
        raise DataError(
            f'"{classes[sizes.argmin()]}" has {plural(sizes.min(), "trial")}, too few for {count} folds; {advice}'
        )
    n_groups = groups.max() + 1
    if n_groups == len(y):
        return stratified(y, count, seed)
    if n_groups < count:
        raise DataError(
            f"the trials overlap or repeat, leaving {plural(n_groups, 'independent group')} for {count} folds; "
            "cut shorter epochs or use fewer --folds"
        )
    members = np.zeros((n_groups, len(classes)))
    np.add.at(members, (groups, y), 1 / sizes[y])
    order = np.random.RandomState(seed).permutation(n_groups)
    filled = np.zeros((count, len(classes)))
    fold = np.empty(n_groups, int)
    for group in order[np.argsort(-members[order].sum(axis=1), kind="stable")]:
        fold[group] = (filled @ members[group] + 1e-9 * filled.sum(axis=1)).argmin()
        filled[fold[group]] += members[group]
    return checked(trials, fold[groups])


def fixed(scheme: str, trials: Trials, groups: Array) -> Array:
    """Leave one group out, leave one run out, or test on the second half."""
    if scheme == "loo":
        return groups
    if scheme == "halves":
        late = np.arange(len(trials)) >= len(trials) // 2
        return np.where(np.isin(groups, groups[~late]), -1, 0)
    fold = np.unique(trials.run, return_inverse=True)[1]
    if not fold.max():
        raise DataError("there is one run only; give several files, or use --folds N")
    if len(set(zip(groups.tolist(), fold.tolist(), strict=True))) > groups.max() + 1:
        raise DataError("some runs hold the same trials; give each file once")
    return fold


def checked(trials: Trials, fold: Array) -> Array:
    """Refuse folds that leave a class with nothing to learn from."""
    classes, y = np.unique(trials.labels, return_inverse=True)
    if fold.max() < 0:
        raise DataError("the trials overlap or repeat, leaving none to test on; cut shorter epochs")
    for number in np.unique(fold[fold >= 0]):
        left = np.bincount(y[fold != number], minlength=len(classes))
        if left.min() < 2:
            raise DataError(
                f'holding out fold {number + 1} leaves {plural(left.min(), "trial")} of "{classes[left.argmin()]}" to '
                "learn from; more trials or other folds are needed"
            )
    return fold
