"""The Kalman update, once for the filter, the design and the calibration.

Each function takes matrices, or stacks of them. P is n×n, C is m×n, R is m×m and a gain is n×m.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mrkf_ros.arrays import Array


def optimal_gain(P: Array, C: Array, R: Array) -> tuple[Array, Array, Array]:
    """Return K = P Cᵀ S⁻¹, the innovation's covariance S = C P Cᵀ + R, and S⁻¹."""
    product = _product_of(P)
    PCt = product(P, C.swapaxes(-1, -2))
    S = product(C, PCt) + R
    S_inverse = inverse(S)
    return product(PCt, S_inverse), S, S_inverse


def updated_covariance(P: Array, K: Array, C: Array, R: Array, A: Array | None = None) -> Array:
    """Return (A − K C) P (A − K C)ᵀ + K R Kᵀ, which is true for any gain K.

    Without A, which is then the identity, this is Joseph's form of the measurement update. With A
    and a predictor gain, it is the next step's covariance less the process noise.
    """
    product = _product_of(P)
    F = (_identity(P.shape[-1]) if A is None else A) - product(K, C)
    # Transposing P keeps rounding from building up an asymmetry.
    result = product(F, product(F, P).swapaxes(-1, -2))
    result += product(product(K, R), K.swapaxes(-1, -2))
    return result


def predicted_covariance(
    P: Array, A: Array, Q: Array, gain: tuple[Array, Array, Array] | None = None
) -> Array:
    """Return A P Aᵀ + Q, or with `gain` as (L, C, R) the covariance after a step on that gain."""
    result: Array = updated_covariance(P, *gain, A) if gain else A.dot(A.dot(P).T)
    result += Q
    return result


def _product_of(P: Array) -> Callable[[Array, Array], Array]:
    """On single small matrices, dot takes half the time of matmul."""
    return np.ndarray.dot if P.ndim == 2 else np.matmul


def inverse(S: Array) -> Array:
    """Return S⁻¹. The two smallest sizes are written out, which is several times faster."""
    if S.shape[-1] == 1:
        return 1 / S
    if S.shape != (2, 2):
        return np.linalg.inv(S)
    (a, b), (c, d) = S.tolist()
    det = a * d - b * c
    return np.array([[d / det, -b / det], [-c / det, a / det]])


@cache
def _identity(n: int) -> Array:
    return np.eye(n)
