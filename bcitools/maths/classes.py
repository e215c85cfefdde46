"""What tells classes apart. `y` numbers each trial's class from 0."""

import numpy as np

from bcitools.maths import Array


def class_means(x: Array, y: Array) -> Array:
    return np.array([x[y == label].mean(axis=0) for label in range(y.max() + 1)])


def class_contrasts(x: Array, y: Array) -> Array:
    """Classes × …: each class's mean trial less their average, so that classes weigh the same whatever their sizes."""
    means = class_means(x, y)
    return np.asarray(means - means.mean(axis=0))


def r_squared(values: Array, y: Array) -> Array:
    """The share of the variance along the first axis that lies between classes; for two, the squared correlation."""
    return np.asarray(class_means(values, y)[y].var(axis=0) / (values.var(axis=0) + 1e-300))


def best_columns(x: Array, y: Array, count: int) -> Array:
    """The columns with the largest F, which for two classes is t², in their own order."""
    means = class_means(x, y)[y]
    ratio = means.var(axis=0) / ((x - means).var(axis=0) + 1e-300 + 1e-12 * x.var(axis=0))
    ratio[np.ptp(x, axis=0) == 0] = 0
    return np.sort(np.argsort(-ratio, kind="stable")[:count])


def indicators(y: Array) -> tuple[list[int], Array]:
    """The classes that need a model, and a centred column for each. Of two, the second is enough."""
    modelled = [1] if y.max() == 1 else list(range(y.max() + 1))
    columns = 1.0 * (y[:, None] == modelled)
    return modelled, columns - columns.mean(axis=0)
