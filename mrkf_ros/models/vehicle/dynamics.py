"""The vehicle's error system, in its own frame. It depends on speed and yaw rate alone."""

import math

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.vehicle.states import (
    ACCELERATION,
    HEADING,
    SCALE,
    SPEED,
    YAW_RATE,
    States,
    X,
    Y,
)
from mrkf_ros.parameters.parameter import Values


class Dynamics:
    """A and Q of one step."""

    def __init__(self, values: Values, states: States) -> None:
        self.dt: float = values["dt"]
        self.states = states
        # The share of each state that is left after a step.
        self.decay = tuple(math.exp(-self.dt / state.time) for state in states.all)
        self._lateral_limit: float = values["model.lateral_acceleration_std"]
        self._at_rest = self._transition_at_rest()
        self._steady, self._turning = self._noise()

    def transition(self, speed: float, cos: float = 1.0, sin: float = 0.0) -> Array:
        """Return A for a step that turns by an angle with this cosine and sine.

        It is affine in its arguments, which the stability proof relies on.
        """
        A = self._at_rest.copy()
        A[X, SCALE] = A[Y, HEADING] = speed * self.dt
        for first in self.states.pairs:
            decay = self.decay[first]
            A[first, first] = A[first + 1, first + 1] = decay * cos
            A[first, first + 1], A[first + 1, first] = decay * sin, -decay * sin
        return A

    def process_noise(self, speed: float, *, turn_measured: bool) -> Array:
        """Return Q. Where no sensor shows the turning, the tyres' grip limits it."""
        lateral = abs(speed) * self.states.all[YAW_RATE].std
        if turn_measured or lateral <= self._lateral_limit:
            return np.asarray(self._steady + self._turning)
        return np.asarray(self._steady + self._turning * (self._lateral_limit / lateral) ** 2)

    def _transition_at_rest(self) -> Array:
        A = np.diag(self.decay)
        A[X, SPEED] = self.dt
        A[SPEED, ACCELERATION] = self.dt * (1 + self.decay[ACCELERATION]) / 2
        A[X, ACCELERATION] = self.dt * A[SPEED, ACCELERATION] / 2
        A[HEADING, YAW_RATE] = self.dt * (1 + self.decay[YAW_RATE]) / 2
        return A

    def _noise(self) -> tuple[Array, Array]:
        walks = np.square([state.walk for state in self.states.all]) * self.dt
        G = np.diag(np.sqrt(walks + self.states.typical_variance * (1 - np.square(self.decay))))
        # A rate changes evenly over the step, so half of the change reaches its integral.
        G[SPEED, ACCELERATION] = G[ACCELERATION, ACCELERATION] * self.dt / 2
        G[X] += G[SPEED] * self.dt / 2
        G[HEADING, YAW_RATE] = G[YAW_RATE, YAW_RATE] * self.dt / 2
        turning = np.outer(G[:, YAW_RATE], G[:, YAW_RATE])
        G[:, YAW_RATE] = 0
        return G @ G.T, turning
