"""Extended Infomax's likelihood, maximised by Picard's preconditioned L-BFGS (Ablin et al., 2018).

A source's log density is −y²/2 − sign·log cosh y. The sign is +1 for a super-Gaussian source and −1 for a
sub-Gaussian one. For speed, the sums are in single precision and in batches that stay in the processor's cache.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bcitools.maths import Array
from bcitools.maths.lbfgs import Lbfgs

BATCH_SAMPLES = 2048
LEAST_CURVATURE = 0.01
ROUNDING = 1e-7  # the rounding error of the loss in single precision


class Moments(NamedTuple):
    """The means over samples that the loss and its derivatives need, for sources y = W·z and t = tanh y."""

    covariance: Array  # y·yᵀ
    score_products: Array  # t·yᵀ
    log_cosh: Array
    slope: Array  # 1 − t²
    weighted: Array  # (1 − t²)·(y²)ᵀ
    fourth: Array  # y⁴
    log_determinant: float

    def loss(self, signs: Array) -> float:
        """Return the negative log likelihood per sample, up to a constant."""
        return float(np.trace(self.covariance) / 2 + signs @ self.log_cosh - self.log_determinant)

    def gradient(self, signs: Array) -> Array:
        """Return the relative gradient (n × n) of the loss: that with respect to E in the update (I + E)·W."""
        return np.asarray(self.covariance + signs[:, None] * self.score_products - np.eye(len(signs)))

    def signs(self, by_kurtosis: bool) -> Array:
        """Return +1 for each super-Gaussian source and −1 for each sub-Gaussian one.

        Infomax decides by the excess kurtosis, and Picard by the stability criterion E{1 − t²}·E{y²} − E{t·y}.
        """
        variances = np.diag(self.covariance)
        super_gaussianity = (
            self.fourth - 3 * variances**2 if by_kurtosis else self.slope * variances - np.diag(self.score_products)
        )
        return np.where(super_gaussianity < 0, -1.0, 1.0)

    def solver(self, signs: Array) -> Callable[[Array], Array]:
        """Return the preconditioner, a function that multiplies a gradient by the approximate inverse Hessian.

        For independent sources, the Hessian has one 2 × 2 block for each pair of them. Each block is regularised
        so that its eigenvalues are at least `LEAST_CURVATURE`.
        """
        hessian = np.diag(self.covariance) + signs[:, None] * self.weighted
        least_eigenvalue = (hessian + hessian.T - np.sqrt((hessian - hessian.T) ** 2 + 4)) / 2
        diagonal = np.diag(hessian) + 1
        hessian = hessian + np.maximum(LEAST_CURVATURE - least_eigenvalue, 0)

        def solved(gradient: Array) -> Array:
            direction = (gradient * hessian.T - gradient.T) / (hessian * hessian.T - 1 + np.eye(len(hessian)))
            np.fill_diagonal(direction, np.diag(gradient) / diagonal)
            return np.asarray(direction)

        return solved


def _moments(w: Array, batches: list[Array], covariance: Array) -> Moments:
    """Return the moments of the sources w·z, given z in batches and its covariance."""
    n = len(w)
    score_products, weighted = np.zeros((2, n, n))
    log_cosh, slope, fourth = np.zeros((3, n))
    rows = w.astype(np.float32)
    for batch in batches:
        y = rows @ batch
        t = np.tanh(y)
        score_products += t @ y.T
        # log cosh y = |y| − log(1 + |t|)
        log_cosh += (np.abs(y) - np.log(1 + np.abs(t))).sum(axis=1)
        t *= t
        np.subtract(1, t, out=t)
        y *= y
        slope += t.sum(axis=1)
        weighted += t @ y.T
        fourth += np.einsum("it,it->i", y, y)
    count = sum(batch.shape[1] for batch in batches)
    for sums in (score_products, log_cosh, slope, weighted, fourth):
        sums /= count
    return Moments(
        w @ covariance @ w.T, score_products, log_cosh, slope, weighted, fourth, float(np.linalg.slogdet(w)[1])
    )


def picard_iterations(
    z: Array, w: Array, by_kurtosis: bool, tolerance: float, iterations: int
) -> Iterator[tuple[Array, float]]:
    """Yield the unmixing matrix and the gradient's largest magnitude at each iteration, starting from w.

    z is whitened data, n × samples. It stops when the gradient is under `tolerance`, when no step lowers the
    loss, or after `iterations`.
    """
    covariance = z @ z.T / z.shape[1]
    batches = [
        np.ascontiguousarray(z[:, at : at + BATCH_SAMPLES], np.float32) for at in range(0, z.shape[1], BATCH_SAMPLES)
    ]
    current = _moments(w, batches, covariance)
    signs = current.signs(by_kurtosis)
    lbfgs = Lbfgs()
    for _ in range(iterations):
        gradient = current.gradient(signs)
        gradient_size = float(np.abs(gradient).max())
        yield w, gradient_size
        if gradient_size < tolerance:
            return
        step = lbfgs.direction(gradient, current.solver(signs))
        for _ in range(10):  # backtracking line search
            candidate = _moments(w + step @ w, batches, covariance)
            if candidate.loss(signs) < current.loss(signs) + ROUNDING:
                break
            step = step / 2
        else:
            if not lbfgs.pairs:
                return
            lbfgs = Lbfgs()
            continue
        lbfgs.add(step, candidate.gradient(signs) - gradient)
        w, current = w + step @ w, candidate
        if (current.signs(by_kurtosis) != signs).any():
            signs = current.signs(by_kurtosis)
            lbfgs = Lbfgs()
