"""The vehicle's nonlinear equations, on plain floats, which beat NumPy at this size."""

import cmath
import math
from operator import add, mul

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.belief import Belief
from mrkf_ros.models.vehicle.error_model import Dynamics
from mrkf_ros.models.vehicle.layout import (
    ACCELERATION,
    BIASES,
    HEADING,
    SCALE,
    SPEED,
    YAW_RATE,
    X,
    Y,
)

# A scale beyond half or double is a wrong unit, and the linearisation would not hold.
_LEAST_SCALE, _MOST_SCALE = -0.5, 1.0


class Motion:
    """Moves the state, corrects it, and gives it the form that users see."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dt, self._decay, self._pairs = dynamics.dt, dynamics.decay, dynamics.states.pairs
        self._identity, self._shown = np.eye(len(self._decay)), dynamics.states.shown
        A = dynamics.transition(0.0)
        self._integrals = [
            (index, state, float(A[index, state]))
            for index in dynamics.states.integrals
            for state in np.flatnonzero(A[index, :index]).tolist()
        ]

    def predict(self, x: list[float]) -> list[float]:
        """Return the state one step on."""
        after = list(map(mul, x, self._decay))
        turn = (x[YAW_RATE] + after[YAW_RATE]) * self._dt / 2
        gain = (x[ACCELERATION] + after[ACCELERATION]) * self._dt / 2
        travel = (x[SPEED] + gain / 2) * (1 + x[SCALE]) * self._dt
        after[X] += travel * math.cos(x[HEADING] + turn / 2)
        after[Y] += travel * math.sin(x[HEADING] + turn / 2)
        after[HEADING] += turn
        after[SPEED] += gain
        for index, state, share in self._integrals:
            after[index] += share * x[state]
        return after

    def corrected(self, x: list[float], error: list[float]) -> list[float]:
        """Add an error, given in the vehicle's frame, to a state."""
        cos, sin, result = math.cos(x[HEADING]), math.sin(x[HEADING]), list(map(add, x, error))
        for east in self._pairs:
            along, across = error[east], error[east + 1]
            result[east] = x[east] + cos * along - sin * across
            result[east + 1] = x[east + 1] + sin * along + cos * across
        if not _LEAST_SCALE <= result[SCALE] <= _MOST_SCALE:
            result[SCALE] = min(max(result[SCALE], _LEAST_SCALE), _MOST_SCALE)
        return result

    def published_covariance(self, belief: Belief) -> Array:
        """Return the covariance of `published`, with positions in the map frame."""
        x, J = belief.x, self._identity.copy()
        cos, sin = math.cos(x[HEADING]), math.sin(x[HEADING])
        for east in self._pairs:
            J[east, east] = J[east + 1, east + 1] = cos
            J[east, east + 1], J[east + 1, east] = -sin, sin
        J[SPEED, SPEED], J[SPEED, SCALE] = 1 + x[SCALE], x[SPEED]
        J = J[: self._shown]
        return np.asarray(J.dot(belief.P).dot(J.T))

    def published(self, x: list[float], ahead: float) -> list[float]:
        """Return the state with a wrapped heading, true speeds, and the scale as a factor.

        The position is that of `ahead` seconds later.
        """
        result, factor = x[: self._shown], 1 + x[SCALE]
        result[HEADING], result[SCALE] = math.remainder(x[HEADING], math.tau), factor
        result[SPEED] *= factor
        result[ACCELERATION] *= factor
        if ahead:
            result[X] += ahead * result[SPEED] * math.cos(x[HEADING])
            result[Y] += ahead * result[SPEED] * math.sin(x[HEADING])
        return result


def point_at(x: list[float], lever_arm: complex, offset: float) -> complex:
    """Return where a point of the body is `offset` seconds later, seen from base_link now."""
    _, _, _, speed, acceleration, yaw_rate, scale = x[:BIASES]
    half_turn = cmath.rect(1, yaw_rate * offset / 2)
    travel = (speed + acceleration * offset / 2) * (1 + scale) * offset
    return (travel + lever_arm * half_turn) * half_turn
