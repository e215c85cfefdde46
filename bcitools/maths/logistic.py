"""Logistic regression, with scikit-learn's objective. That library's import alone takes longer than five folds."""

import functools

import numpy as np

from bcitools.maths import Array
from bcitools.maths.descent import Memory


def logistic(x: Array, y: Array, cost: float) -> tuple[Array, Array]:
    """Weights (one row for two classes, otherwise a row each) and biases that minimise cost·log loss + ½|weights|²."""
    # In the principal axes the curvature is nearly diagonal, and there are no more of them than trials.
    centre = x.mean(axis=0)
    centred = x - centre
    is_wide = len(x) < x.shape[1]
    values, vectors = np.linalg.eigh(centred @ centred.T if is_wide else centred.T @ centred)
    used = values > 1e-12 * max(values[-1], 0)
    axes = centred.T @ vectors[:, used] / np.sqrt(values[used]) if is_wide else vectors[:, used]
    design = np.column_stack([centred @ axes, np.ones(len(x))])
    penalised = np.append(np.ones(used.sum()), 0)[:, None] / cost
    truth = y[:, None] == np.arange(y.max() + 1)
    free = 1 if y.max() == 1 else y.max() + 1

    def judged(weights: Array) -> tuple[float, Array, Array]:
        scores = np.hstack([np.zeros((len(x), truth.shape[1] - free)), design @ weights])
        logs = scores - np.logaddexp.reduce(scores, axis=1, keepdims=True)
        shares = np.exp(logs[:, -free:])
        gradient = design.T @ (shares - truth[:, -free:]) + penalised * weights
        curvature = design.T**2 @ (shares * (1 - shares)) + penalised + 1e-12
        return float((penalised * weights**2).sum() / 2 - logs[truth].sum()), gradient, curvature

    weights = np.zeros((design.shape[1], free))
    loss, gradient, curvature = judged(weights)
    memory = Memory(10)
    for _ in range(2000):
        step = memory.direction(gradient, functools.partial(np.multiply, 1 / curvature))
        if -(step * gradient).sum() < 1e-12 * (1 + loss):
            break
        while (moved := judged(weights + step))[0] > loss + 1e-4 * (step * gradient).sum() and np.abs(
            step
        ).max() > 1e-14:
            step = step / 2
        memory.add(step, moved[1] - gradient)
        weights = weights + step
        loss, gradient, curvature = moved
    slopes = (axes @ weights[:-1]).T
    bias = weights[-1] - slopes @ centre
    return slopes, bias if free == 1 else bias - bias.mean()
