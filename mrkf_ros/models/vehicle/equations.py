"""The vehicle's equations of motion. This is the only place where they are written.

The filter and the simulator run them on floats. `error_model.py` derives A, Q and C from them, by
passing complex arrays and `trig=numpy`. So they may use only arithmetic and `trig`.

Positions are east and north in m, and the heading θ is counter-clockwise from east in rad. The
speed v is the one that the wheels show, and the true speed is (1 + s) v. It lies along the slope,
and the yaw rate is about the vertical.
"""

import math
from collections.abc import Iterable
from operator import add, mul
from typing import Any

from mrkf_ros.models.vehicle.layout import (
    ACCELERATION,
    HEADING,
    SCALE,
    SPEED,
    YAW_RATE,
    StateLayout,
    X,
    Y,
)
from mrkf_ros.sensors.orientation import body_rates

# A scale beyond half or double is a wrong unit, and the linearisation would not hold.
_LEAST_SCALE, _MOST_SCALE = -0.5, 1.0
# A float solution or a reflection stays much the same for minutes.
_SLOW_ERROR_SECONDS = 300.0


def displacement(distance: Any, heading: Any, turn: Any, trig: Any = math) -> tuple[Any, Any]:
    """Return the east and north of a path that starts at `heading` and bends by `turn`.

    The trapezoidal rule keeps A affine in the turn's cosine and sine, as the proof needs.
    """
    east = distance * (trig.cos(heading) + trig.cos(heading + turn)) / 2
    north = distance * (trig.sin(heading) + trig.sin(heading + turn)) / 2
    return east, north


def rotated(forward: Any, left: Any, heading: Any, trig: Any = math) -> tuple[Any, Any]:
    """Return the east and north of a vector in the vehicle's frame."""
    cos, sin = trig.cos(heading), trig.sin(heading)
    return cos * forward - sin * left, sin * forward + cos * left


def point_at(x: list[Any], lever_arm: complex, seconds: float, trig: Any = math) -> tuple[Any, Any]:
    """Return the east and north from base_link now to a point of the body, `seconds` later."""
    distance = (x[SPEED] + x[ACCELERATION] * seconds / 2) * (1 + x[SCALE]) * seconds
    turn = x[YAW_RATE] * seconds
    east, north = displacement(distance, x[HEADING], turn, trig)
    arm_east, arm_north = rotated(lever_arm.real, lever_arm.imag, x[HEADING] + turn, trig)
    return east + arm_east, north + arm_north


def known(value: Any) -> Any:
    """Return a value without its derivative. It feeds this equation, and is not corrected by it."""
    return value.real


def tilt_of(x: list[Any], layout: StateLayout, seconds: float = 0.0) -> tuple[Any, Any]:
    """Return roll and pitch, `seconds` after the step. Left up and nose down are positive."""
    if not layout.tilt:
        return 0.0, 0.0
    roll, pitch = x[layout.tilt[0]], x[layout.tilt[1]]
    if layout.tilt_rates:
        return roll + x[layout.tilt_rates[0]] * seconds, pitch + x[layout.tilt_rates[1]] * seconds
    return roll, pitch


def leaning(
    x: list[Any], layout: StateLayout, arm: tuple[float, ...], seconds: float, trig: Any = math
) -> tuple[Any, Any, Any]:
    """Return where the tilt puts a point of the body: forward, left and up, on the level."""
    (roll, pitch), (forward, left, up) = map(known, tilt_of(x, layout, seconds)), arm
    left, up = rotated(left, up, roll, trig)
    up, forward = rotated(up, forward, pitch, trig)
    return forward, left, up


def climb(x: list[Any], layout: StateLayout, distance: Any, trig: Any = math) -> Any:
    """Return the height gained over a distance along the slope."""
    return known(distance) * (x[layout.height + 1] - trig.sin(tilt_of(x, layout)[1]))


def rates_of_body(
    x: list[Any], layout: StateLayout, yaw_rate: Any, trig: Any = math
) -> tuple[Any, Any, Any]:
    """Return the turns about the body's x, y and z, for this yaw rate about the vertical."""
    rates = [x[index] for index in layout.tilt_rates] or [0.0, 0.0]
    roll, pitch = map(known, tilt_of(x, layout))
    return body_rates(roll, pitch, (*rates, yaw_rate), trig)


class Equations:
    """x(k+1) = f(x(k), w(k)), and how an error is added to a state."""

    def __init__(self, layout: StateLayout, dt: float) -> None:
        self.layout, self.dt = layout, dt
        self._is_spatial = bool(layout.sideways or layout.tilt or layout.height)
        # The states that are as the wheels show them.
        self._scaled = [SPEED, ACCELERATION, *filter(None, [layout.sideways])]
        # Each state is a Gauss-Markov process or a random walk, before the kinematics add to it.
        self.decay = tuple(math.exp(-dt / state.time) for state in layout.all)
        self.slow_decay = math.exp(-dt / _SLOW_ERROR_SECONDS)
        self.noise_std = tuple(
            math.sqrt(state.std**2 * (1 - decay**2) + state.walk**2 * dt)
            for state, decay in zip(layout.all, self.decay, strict=True)
        )

    def step(
        self,
        x: list[Any],
        w: list[Any] | None = None,
        trig: Any = math,
        slow_errors: Iterable[int] = (),
    ) -> list[Any]:
        """Return the state one step on. Each rate changes evenly over the step.

        `slow_errors` holds the bias states of receivers that report more than their usual error.
        """
        dt, after = self.dt, list(map(mul, x, self.decay))
        for east in slow_errors:
            after[east], after[east + 1] = x[east] * self.slow_decay, x[east + 1] * self.slow_decay
        if w is not None:
            after = list(map(add, after, map(mul, w, self.noise_std)))
        after[SPEED] += (x[ACCELERATION] + after[ACCELERATION]) * dt / 2
        rolled = (x[SPEED] + after[SPEED]) * dt / 2
        turn = (x[YAW_RATE] + after[YAW_RATE]) * dt / 2
        distance = rolled * (1 + x[SCALE])
        if self._is_spatial:
            distance = self._leave_the_line(x, after, distance, turn, trig)
        east, north = displacement(distance, x[HEADING], turn, trig)
        after[X] += east
        after[Y] += north
        after[HEADING] += turn
        for index, (rate, bias) in self.layout.integrals.items():
            after[index] += rolled if rate == SPEED else turn
            if bias is not None:
                after[index] += x[bias] * dt
        return after

    def _leave_the_line(
        self, x: list[Any], after: list[Any], distance: Any, turn: Any, trig: Any
    ) -> Any:
        """Add tilting, climbing and sideways motion to `after`. Return the level distance."""
        layout, dt = self.layout, self.dt
        for angle, rate in zip(layout.tilt, layout.tilt_rates, strict=False):
            after[angle] += (x[rate] + after[rate]) * dt / 2
        if layout.height:
            after[layout.height] += climb(x, layout, distance, trig)
        if side := layout.sideways:
            slid = (x[side] + after[side]) * dt / 2 * (1 + x[SCALE])
            north, west = displacement(slid, x[HEADING], turn, trig)
            after[X] -= west
            after[Y] += north
        return distance * trig.cos(known(tilt_of(x, layout)[1]))

    def mean_sideways(self, x: list[float]) -> float:
        """Return the lateral speed, averaged over the step that starts at x."""
        side = self.layout.sideways
        return x[side] * (1 + self.decay[side]) / 2 if side else 0.0

    def mean_rates(self, x: list[float]) -> tuple[float, float]:
        """Return the speed v and the yaw rate, averaged over the step that starts at x."""
        gain = x[ACCELERATION] * (1 + self.decay[ACCELERATION]) * self.dt / 2
        return x[SPEED] + gain / 2, x[YAW_RATE] * (1 + self.decay[YAW_RATE]) / 2

    def corrected(self, x: list[float], error: list[float]) -> list[float]:
        """Return x ⊞ error. The error's vectors are in the vehicle's frame."""
        cos, sin, result = math.cos(x[HEADING]), math.sin(x[HEADING]), list(map(add, x, error))
        for east in self.layout.pairs:
            along, across = error[east], error[east + 1]
            result[east] = x[east] + cos * along - sin * across
            result[east + 1] = x[east + 1] + sin * along + cos * across
        if not _LEAST_SCALE <= result[SCALE] <= _MOST_SCALE:
            result[SCALE] = min(max(result[SCALE], _LEAST_SCALE), _MOST_SCALE)
        return result

    def published(self, x: list[float]) -> list[float]:
        """Return the state with a wrapped heading, true speeds, and the scale as a factor."""
        result, factor = x[: self.layout.published], 1 + x[SCALE]
        result[HEADING], result[SCALE] = math.remainder(x[HEADING], math.tau), factor
        for index in self._scaled:
            result[index] *= factor
        return result

    def unpublished(self, published: list[float]) -> list[float]:
        """Return the inverse of `published`."""
        result, factor = published.copy(), published[SCALE]
        result[SCALE] = factor - 1
        for index in self._scaled:
            result[index] /= factor
        return result
