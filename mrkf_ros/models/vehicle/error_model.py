"""The linearised error, derived from the equations: e⁺ = A e + G w, and innovation = C e + v.

The error is in the vehicle's frame, so these depend only on an operating point: the speed v, the
wheel scale's error s, and the turn φ in a step. They are affine in each of v, s and (cos φ, sin φ).
So Jacobians at twelve points give them everywhere, and corners enclose them for the proof. A
lateral speed u enters as v does. They are taken on level ground.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.derivatives import jacobian
from mrkf_ros.models.vehicle.equations import Equations, climb, rotated
from mrkf_ros.models.vehicle.layout import ACCELERATION, SCALE, SPEED, YAW_RATE
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind
from mrkf_ros.models.vehicle.state import Shown, VehicleState

# A vehicle takes some seconds to gain or lose its own speed, and starts at least this briskly.
_SECONDS_TO_SPEED, _LEAST_ACCELERATION = 5.0, 0.2


class ErrorModel:
    """A, Q and C at any operating point. `grip` is model.lateral_acceleration_std."""

    def __init__(self, equations: Equations, kinds: Sequence[VehicleKind], grip: float) -> None:
        self.equations, self.layout, self.dt = equations, equations.layout, equations.dt
        self._kinds, self._n = kinds, len(self.layout.all)
        # Above this speed the grip of the tyres limits the turning.
        self.cornering_speed = grip / self.layout.all[YAW_RATE].std
        self.has_wheels = self.layout.is_claimed("wheel_scale")
        self._averaged = {integral.rate for integral in self.layout.integrals.values()}
        self._has_sideways = bool(self.layout.sideways)
        self._C = self._terms(self._measurement_jacobian, 1.0)
        self._C[..., SCALE] *= self.has_wheels
        self._constant_C: Array | None = None if self._C[1:].any() else self._C[0]

    def linearised(self, state: VehicleState) -> tuple[Array, Array]:
        """Return A and Q for a step from this state."""
        equations = self.equations
        speed, yaw_rate = equations.mean_rates(state.x)
        # Without a heading, travel has no direction to linearise about.
        travelling, turn = speed if state.alignment is None else 0.0, yaw_rate * self.dt
        sideways = equations.mean_sideways(state.x) if state.alignment is None else 0.0
        A, G = self.transition(travelling, state.x[SCALE], math.cos(turn), math.sin(turn), sideways)
        if height := self.layout.height:  # The climb goes on while the heading is unknown.
            A[height, height + 1] = speed * (1 + state.x[SCALE]) * self.dt
            for pitch in self.layout.tilt[1:]:
                A[height, pitch] = -A[height, height + 1]
            if state.is_inertial:  # Nor is the speed known then.
                A[height, SPEED] = climb(state.x, self.layout, self.dt)
        Q = self.process_noise(G, speed, state.shown)
        for east, variance in state.slow_errors.items():
            for index in (east, east + 1):
                A[index] *= equations.slow_decay / equations.decay[index]
                Q[index, index] += variance * (1 - equations.slow_decay**2)
        return A, Q

    def transition(
        self,
        speed: float,
        scale: float = 0.0,
        cos: float = 1.0,
        sin: float = 0.0,
        sideways: float = 0.0,
    ) -> tuple[Array, Array]:
        """Return A and G, for a step at this mean speed whose turn has this cosine and sine."""
        both = np.dot(self._weights(speed, scale, sin, 1 - cos, sideways), self._A_and_G)
        both.shape = (2, self._n, self._n)
        return both[0], both[1]

    def process_noise(self, G: Array, speed: float, shown: frozenset[str]) -> Array:
        """Return Q = G Gᵀ. A rate that no sensor shows varies only as is likely at this speed."""
        # A slow sensor must not make the motion less predictable than none would.
        if Shown.TURNING not in shown or YAW_RATE in self._averaged:
            G[:, YAW_RATE] *= self.cornering_speed / max(abs(speed), self.cornering_speed)
        if not (Shown.SPEED in shown or SPEED in self._averaged or self.layout.has_accelerometer):
            likely = max(abs(speed) / _SECONDS_TO_SPEED, _LEAST_ACCELERATION)
            G[:, ACCELERATION] *= min(1.0, likely / self.layout.all[ACCELERATION].std)
        Q: Array = G.dot(G.T)
        return Q

    def C(
        self, speed: float, scale: float = 0.0, yaw_rate: float = 0.0, sideways: float = 0.0
    ) -> Array:
        """Return the rows of all sensors."""
        if self._constant_C is not None:
            return self._constant_C
        return np.asarray(self._C.T.dot(self._weights(speed, scale, yaw_rate, 0.0, sideways)).T)

    @cached_property
    def _A_and_G(self) -> Array:
        terms = self._terms(self._motion_jacobians, math.pi / 2)
        # Without wheels the speed state is the true speed, and the scale acts on nothing.
        terms[:, 0, :SCALE, SCALE] *= self.has_wheels
        return terms.reshape(len(terms), -1)

    def _terms(self, matrix: Callable[..., Array], turn: float) -> Array:
        terms = _terms(lambda v, s, angle: matrix(v, s, angle, 0.0), turn)
        if not self._has_sideways:
            return terms
        of_u = _terms(lambda u, s, angle: matrix(0.0, s, angle, u), turn)
        return np.concatenate([terms, of_u[len(of_u) // 2 :]])

    def _weights(self, v: float, s: float, odd: float, even: float, u: float) -> list[float]:
        weights = _weights(v, s, odd, even)
        return weights + _weights(u, s, odd, even)[6:] if self._has_sideways else weights

    def _motion_jacobians(self, speed: float, scale: float, turn: float, sideways: float) -> Array:
        n, equations = self._n, self.equations
        unit_turn = equations.mean_rates(self._state(0.0, 0.0, 1.0, 0.0))[1] * self.dt

        def next_error(both: list[Any]) -> list[Any]:
            after = equations.step(both[:n], both[n:], np)
            for east in self.layout.pairs:
                after[east : east + 2] = rotated(after[east], after[east + 1], -turn)
            return after

        sideways /= equations.mean_sideways(self._state(0.0, 0.0, 0.0, 1.0)) or 1.0
        J = jacobian(next_error, self._state(speed, scale, turn / unit_turn, sideways) + [0.0] * n)
        return np.array([J[:, :n], J[:, n:]])

    def _measurement_jacobian(self, *point: float) -> Array:
        def predicted(x: list[Any]) -> list[Any]:
            return [value for kind in self._kinds for value in kind.predict_sample(x, np)]

        return jacobian(predicted, self._state(*point))

    def _state(self, speed: float, scale: float, yaw_rate: float, sideways: float) -> list[float]:
        """Facing east, the vehicle's frame is the map's."""
        x = [0.0] * self._n
        x[SPEED], x[SCALE], x[YAW_RATE] = speed, scale, yaw_rate
        if self._has_sideways:
            x[self.layout.sideways] = sideways
        return x


def _terms(matrix: Callable[[float, float, float], Array], turn: float) -> Array:
    """Return the coefficients of `_weights`, from v and s of 0 and 1, and turns of 0 and ±turn."""
    grid = np.array([matrix(*point) for point in product((0, 1), (0, 1), (0, turn, -turn))])
    grid = grid.reshape(2, 2, 3, *grid.shape[1:])
    grid[1] -= grid[0]
    grid[:, 1] -= grid[:, 0]
    straight, left, right = np.moveaxis(grid, 2, 0)
    terms = np.stack([straight, (left - right) / 2, (left + right) / 2 - straight], axis=2)
    return terms.reshape(12, *terms.shape[3:])


def _weights(v: float, s: float, odd: float, even: float) -> list[float]:
    """Return the products of (1, v), (1, s) and (1, odd, even), the last two being the turn's."""
    vs = v * s
    return [1.0, odd, even, s, s * odd, s * even, v, v * odd, v * even, vs, vs * odd, vs * even]
