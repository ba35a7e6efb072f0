"""Jacobians of plain Python functions, exact to rounding, by the complex step."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array

# So small that its square is lost in rounding. Dividing by a power of two is exact.
_STEP = 2.0**-100


def jacobian(function: Callable[[list[Any]], Sequence[Any]], x: Sequence[Any]) -> Array:
    """Return ∂f/∂x = Im f(x + ih) / h (Squire and Trapp, SIAM Review, 1998).

    `function` may use arithmetic and NumPy's analytic functions. If the entries of x are arrays of
    one shape, the result is a stack of Jacobians of that shape.
    """
    point = np.array(np.broadcast_arrays(*x))
    steps = 1j * _STEP * np.eye(len(point))
    values = function([value[..., None] + step for value, step in zip(point, steps, strict=True)])
    return np.asarray(np.stack(np.broadcast_arrays(*values), axis=-2).imag / _STEP)
