"""Array types and small helpers for stacks of matrices."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def transposed(matrices: Array) -> Array:
    """Transpose each matrix of a stack."""
    return matrices.swapaxes(-1, -2)


def symmetric(matrices: Array) -> Array:
    """Remove the asymmetry that rounding leaves."""
    result: Array = (matrices + transposed(matrices)) / 2
    return result


def diagonals(matrices: Array) -> Array:
    """Return the diagonal of each matrix of a stack."""
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def next_slot(per_slot: Array) -> Array:
    """Return the stack whose entry k is entry k + 1 mod N."""
    return np.roll(per_slot, -1, axis=0)


def correlation(covariances: Array) -> Array:
    """Scale to a unit diagonal, so that tests of rank and sign do not depend on units."""
    std = _std(covariances)
    result: Array = covariances / std[..., :, None] / std[..., None, :]
    return result


def _std(covariances: Array) -> Array:
    """Return the roots of the diagonal, or 1 where there is no variance to scale by."""
    variances = diagonals(covariances)
    return np.asarray(np.sqrt(np.where(variances > 0, variances, 1.0)))


def upper_bound(covariances: Array) -> Array:
    """Return a matrix that is ⪰ each along the first axis: their mean, and each one's excess.

    The excess is the positive part of the difference, taken at a unit diagonal so that units do
    not matter.
    """
    mean = covariances.mean(axis=0)
    std = _std(mean)
    units = std[..., :, None] * std[..., None, :]
    return symmetric(mean + units * positive_part((covariances - mean) / units).sum(axis=0))


def positive_part(matrices: Array) -> Array:
    """Return each symmetric matrix of a stack with its negative eigenvalues set to 0."""
    sizes, vectors = np.linalg.eigh(matrices)
    return symmetric((vectors * np.maximum(sizes, 0)[..., None, :]) @ transposed(vectors))


def square_root(covariance: Array) -> Array:
    """Return G with G Gᵀ = covariance, and as many columns as its rank."""
    eigenvalues, vectors = np.linalg.eigh(correlation(covariance))
    kept = eigenvalues > 1e-12
    std = np.sqrt(np.diag(covariance))
    root: Array = std[:, None] * vectors[:, kept] * np.sqrt(eigenvalues[kept])
    return root
