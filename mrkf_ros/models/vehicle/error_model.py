"""The vehicle's error system, in its own frame. It depends on speed and yaw rate alone."""

import math
from collections.abc import Mapping

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.vehicle.layout import (
    ACCELERATION,
    HEADING,
    SCALE,
    SPEED,
    YAW_RATE,
    States,
    X,
    Y,
)
from mrkf_ros.models.vehicle.state import Shown
from mrkf_ros.parameters.parameter import Values

# A float solution or a reflection stays much the same for minutes.
_SLOW_ERROR_SECONDS = 300.0
# A vehicle takes some seconds to gain or lose its own speed, and starts at least this briskly.
_SECONDS_TO_SPEED, _LEAST_ACCELERATION = 5.0, 0.2


class Dynamics:
    """A and Q of one step."""

    def __init__(self, values: Values, states: States) -> None:
        self.dt: float = values["dt"]
        self.states = states
        # The share of each state that is left after a step.
        self.decay = tuple(math.exp(-self.dt / state.time) for state in states.all)
        self._slow_decay = math.exp(-self.dt / _SLOW_ERROR_SECONDS)
        # Above this speed the grip of the tyres limits the turning.
        grip: float = values["model.lateral_acceleration_std"]
        self.cornering_speed = grip / states.all[YAW_RATE].std
        self._has_wheels = states.is_claimed("wheel_scale")
        self._averaged = {integral.like for integral in states.integrals.values()}
        self._at_rest = self._transition_at_rest()
        self._steady, self._turning, self._accelerating = self._noise()
        self._usual = self._steady + self._turning + self._accelerating

    def transition(self, speed: float, cos: float = 1.0, sin: float = 0.0) -> Array:
        """Return A for a step that turns by an angle with this cosine and sine.

        It is affine in its arguments, which the stability proof relies on.
        """
        A = self._at_rest.copy()
        A[Y, HEADING] = speed * self.dt
        A[X, SCALE] = speed * self.dt * self._has_wheels
        for first in self.states.pairs:
            decay = self.decay[first]
            A[first, first] = A[first + 1, first + 1] = decay * cos
            A[first, first + 1], A[first + 1, first] = decay * sin, -decay * sin
        return A

    def process_noise(self, speed: float, shown: frozenset[str]) -> Array:
        """Return a new Q. What no sensor shows is limited by what is likely at this speed."""
        turning = accelerating = 1.0
        # A slow sensor must not make the motion less predictable than none would, or leaving it
        # out would explain the fixes better.
        if Shown.TURNING not in shown or HEADING in self._averaged:
            turning = self.cornering_speed / max(abs(speed), self.cornering_speed)
        if Shown.SPEED not in shown and X not in self._averaged:
            likely = max(abs(speed) / _SECONDS_TO_SPEED, _LEAST_ACCELERATION)
            accelerating = min(1.0, likely / self.states.all[ACCELERATION].std)
        if turning == accelerating == 1:
            return np.array(self._usual)
        varying = self._turning * turning**2 + self._accelerating * accelerating**2
        return np.asarray(self._steady + varying)

    def with_slow_errors(self, A: Array, Q: Array, slow: Mapping[int, float]) -> None:
        """Amend A and Q in place, for receivers that report these variances beyond their R."""
        for first in (first for first, variance in slow.items() if variance):
            for state in (first, first + 1):
                A[state] *= self._slow_decay / self.decay[state]
                Q[state, state] += slow[first] * (1 - self._slow_decay**2)

    def keep_slow_errors(
        self, x: list[float], after: list[float], slow: Mapping[int, float]
    ) -> None:
        """Amend the prediction of x in place, likewise."""
        for first, variance in slow.items():
            for state in (first, first + 1) if variance else ():
                after[state] = x[state] * self._slow_decay

    def _transition_at_rest(self) -> Array:
        A = np.diag(self.decay)
        A[X, SPEED] = self.dt
        A[SPEED, ACCELERATION] = self.dt * (1 + self.decay[ACCELERATION]) / 2
        A[X, ACCELERATION] = self.dt * A[SPEED, ACCELERATION] / 2
        A[HEADING, YAW_RATE] = self.dt * (1 + self.decay[YAW_RATE]) / 2
        for index, (like, shares) in self.states.integrals.items():
            A[index, list(shares)] = np.multiply(list(shares.values()), self.dt)
            A[index, SPEED:SCALE] = A[like, SPEED:SCALE]
        return A

    def _noise(self) -> tuple[Array, Array, Array]:
        walks = np.square([state.walk for state in self.states.all]) * self.dt
        G = np.diag(np.sqrt(walks + self.states.typical_variance * (1 - np.square(self.decay))))
        # A rate changes evenly over the step, so half of the change reaches its integral.
        G[SPEED, ACCELERATION] = G[ACCELERATION, ACCELERATION] * self.dt / 2
        G[X] += G[SPEED] * self.dt / 2
        G[HEADING, YAW_RATE] = G[YAW_RATE, YAW_RATE] * self.dt / 2
        for index, (like, _) in self.states.integrals.items():
            G[index, SPEED:SCALE] = G[like, SPEED:SCALE]
        turning, accelerating = (np.outer(G[:, i], G[:, i]) for i in (YAW_RATE, ACCELERATION))
        G[:, [YAW_RATE, ACCELERATION]] = 0
        return G @ G.T, turning, accelerating
