"""The geometry of covariance matrices under the affine-invariant metric."""

from collections.abc import Callable

import numpy as np

from bcitools.maths import Array


def function(matrices: Array, of_values: Callable[[Array], Array]) -> Array:
    """A function of symmetric matrices (… × d × d), through their eigenvalues."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * of_values(values)[..., None, :] @ vectors.swapaxes(-1, -2))


def inverse_root(matrix: Array) -> Array:
    return function(matrix, lambda values: values**-0.5)


def logarithms(covariances: Array, whitener: Array) -> Array:
    return function(whitener @ covariances @ whitener, lambda values: np.log(np.maximum(values, 1e-30)))


def mean(covariances: Array, tolerance: float = 1e-8) -> Array:
    """The matrix M for which the log(M^-½ C M^-½) average to zero."""
    centre = covariances.mean(axis=0)
    step = 1.0
    last = np.inf
    for _ in range(100):
        root = function(centre, np.sqrt)
        gradient = logarithms(covariances, inverse_root(centre)).mean(axis=0)
        if (size := float(np.linalg.norm(gradient))) < tolerance:
            break
        step = step / 2 if size > 0.9 * last else step
        last = size
        centre = root @ function(step * gradient, np.exp) @ root
    return np.asarray(centre)


def tangent(covariances: Array, whitener: Array) -> Array:
    """The upper triangle of log(W C W), weighted so that a vector's length is C's distance from W⁻²."""
    rows, columns = np.triu_indices(len(whitener))
    return np.asarray(logarithms(covariances, whitener)[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2)))


def rough_whitener(covariances: Array) -> Array:
    """Of a point near the mean, from 100 covariances at most. A tangent space needs no more."""
    some = covariances[:: -(-len(covariances) // 100)]
    centre = function(function(some, lambda values: np.log(np.maximum(values, 1e-30))).mean(axis=0), np.exp)
    root = function(centre, np.sqrt)
    return inverse_root(root @ function(logarithms(some, inverse_root(centre)).mean(axis=0), np.exp) @ root)
