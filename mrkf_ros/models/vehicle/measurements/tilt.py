"""Roll φ and pitch θ, from the direction of gravity and from a gyro's other two axes.

In units of g, an accelerometer reads −sin θ forwards and sin φ cos θ to the left, plus the
vehicle's own acceleration. An orientation gives the same two without it. Each angle, with its rate
and that gyro's bias, is a small linear filter of its own. It feeds the planar one.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.vehicle.equations import known, rates_of_body, tilt_of
from mrkf_ros.models.vehicle.layout import (
    ACCELERATION,
    SCALE,
    SPEED,
    YAW_RATE,
    StateLayout,
    StateSpec,
)
from mrkf_ros.models.vehicle.measurements.heading import ORIENTATIONS, rotation_in
from mrkf_ros.models.vehicle.measurements.kind import Setup, SideKind
from mrkf_ros.models.vehicle.state import ANY_RATE, UNCALIBRATED_GYRO, Shown, VehicleState
from mrkf_ros.sensors.carriers import Carrier, Columns, along
from mrkf_ros.sensors.fields import IMU, NOT_PROVIDED, getter
from mrkf_ros.sensors.orientation import G, attitude_of, base_axis, set_attitude

_ANGLES = ("roll", "pitch")
# In rad: a steep slope. In rad/√s: how fast the tilt changes, where no gyro shows that.
_TYPICAL, _UNSEEN_WALK = 0.2, 0.05
# In rad. A tilt that the gyro alone has carried until it is this uncertain is taken as level.
_LEVEL_IS_BETTER = 0.05
# In rad/s and s: rocking on a suspension.
_ROCKING = (0.2, 0.2)
# The estimate of the vehicle's acceleration is off by about this many g, for a second at a time.
_OWN_ERROR = 0.03
# And an accelerometer by this many.
_BIAS = 0.01
# In g. An upward reading outside these is in another unit, lacks gravity, or is upside down.
_LEAST_UP, _MOST_UP = 0.3, 4.0


class Tilt(SideKind):
    """The forward and the left part of the upward direction, in g."""

    name = "tilt"
    quantities = ("up_forward", "up_left")
    options = ("tilt_from",)
    shows = frozenset({Shown.TILT})
    largest = 16.0

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        layout = setup.layout
        layout.tilt = layout.tilt or tuple(
            layout.add(StateSpec(name, _TYPICAL, walk=_UNSEEN_WALK, unit="rad", block=name))
            for name in _ANGLES
        )
        self._is_felt = setup.option("tilt_from") != "orientation"
        layout.has_accelerometer |= self._is_felt
        self.extra_noise = _OWN_ERROR**2 / setup.values["dt"] * self._is_felt
        self.when_absent = self.when_absurd = (
            f"its tilt needs an accelerometer in m/s², with gravity: check {setup.key}.mounting, "
            f"or set {setup.key}.tilt_from: orientation"
            if self._is_felt
            else f"its tilt needs an orientation; or set {setup.key}.tilt_from: accelerometer"
        )

    def carrier(self, message_type: str) -> Carrier | None:
        mounting = self.setup.option("mounting")
        if self._is_felt:
            return _of_accelerometer(mounting) if message_type == IMU else None
        return _of_orientation(message_type, mounting) if message_type in ORIENTATIONS else None

    def columns(self) -> list[Columns]:
        if self._is_felt:
            return [Columns((("accel_x", "ax"), ("accel_y", "ay"), ("accel_z", "az")), _in_g)]
        return [Columns((("roll", "roll_deg"), ("pitch", "pitch_deg")), _of_angles, True)]

    def published_as(self) -> list[str]:
        return [IMU]

    def predict(self, x: list[Any], seconds: float, trig: Any = math) -> Sequence[Any]:
        layout = self.setup.layout
        roll, pitch = tilt_of(x, layout, seconds)
        forward, left = -trig.sin(pitch), trig.sin(roll) * trig.cos(pitch)
        if not self._is_felt:
            return forward, left
        factor, turning = (1 + known(x[SCALE])) / G, known(x[YAW_RATE])
        sideways = known(x[layout.sideways]) if layout.sideways else 0.0
        forward += factor * (known(x[ACCELERATION]) - turning * sideways)
        return forward, left + factor * turning * known(x[SPEED])

    def innovation(
        self, state: VehicleState, y: Sequence[float], seconds: float
    ) -> Sequence[float]:
        """The acceleration state lags and fades. The changes of the speed add up to the truth."""
        (forward, left), x = super().innovation(state, y, seconds), state.x
        if self._is_felt and not state.is_inertial:
            forward -= (1 + x[SCALE]) * (state.speeding_up - x[ACCELERATION]) / G
        return forward, left

    def measurement_model(
        self, state: VehicleState, C: Array, R: Array, excess: Array | None
    ) -> tuple[Array, Array]:
        if self._is_felt and state.is_inertial:
            # Nothing else shows the speed, so the accelerometer drives it, and the gyro the tilt.
            C = C.copy()
            C[0, ACCELERATION], C[1, SPEED] = 1 / G, state.x[YAW_RATE] / G
            R = R + np.diag([_BIAS**2 / self.setup.values["dt"] - self.extra_noise, 0])
        elif state.parked:  # There is no acceleration to get wrong.
            R = R - self.extra_noise * np.eye(2)
        return super().measurement_model(state, C, R, excess)

    def acquire(self, state: VehicleState, innovation: Sequence[float], attempt: int) -> None:
        for index in self.setup.layout.tilt:
            state.shift(index, 0.0, _TYPICAL**2)


class TiltRate(SideKind):
    """The turns about base_link's x and y, in rad/s. A gyro beside a tilt gives them."""

    name = "tilt_rate"
    quantities = ("roll_rate", "pitch_rate")
    largest = 50.0

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        layout, values = setup.layout, setup.values
        layout.tilt_rates = layout.tilt_rates or tuple(
            layout.add(StateSpec(f"{name}_rate", *_ROCKING, unit="rad/s", block=name))
            for name in _ANGLES
        )
        for index in layout.tilt:
            layout.all[index] = layout.all[index]._replace(walk=values["model.tilt_noise"])
        size = values["model.gyro_bias_std"], values["model.gyro_bias_time"]
        self._biases = [
            layout.add(StateSpec(f"{setup.sensor}_{name}_bias", *size, unit="rad/s", block=name))
            for name in _ANGLES
        ]

    def carrier(self, message_type: str) -> Carrier | None:
        if message_type != IMU:
            return None
        return _pair("angular_velocity", self.setup.option("mounting"), 1.0)

    def columns(self) -> list[Columns]:
        return [Columns((("roll_rate", "gyro_x"), ("pitch_rate", "gyro_y")))]

    def published_as(self) -> list[str]:
        return [IMU]

    def predict(self, x: list[Any], seconds: float, trig: Any = math) -> Sequence[Any]:
        rates = rates_of_body(x, self.setup.layout, known(x[YAW_RATE]), trig)
        return [rate + x[bias] for rate, bias in zip(rates, self._biases, strict=False)]

    def acquire(self, state: VehicleState, innovation: Sequence[float], attempt: int) -> None:
        for index, error in zip(self.setup.layout.tilt_rates, innovation, strict=True):
            state.shift(index, error, ANY_RATE)
        for bias in () if attempt else self._biases:
            state.shift(bias, 0.0, UNCALIBRATED_GYRO)


def follow_motion(state: VehicleState, layout: StateLayout, dt: float) -> None:
    """At each step: note the change of speed, and keep a tilt that nothing shows from drifting."""
    change = (state.x[SPEED] - state.last_speed) / dt
    state.last_speed, state.speeding_up = state.x[SPEED], change * (abs(change) < G)
    if Shown.TILT not in state.shown:
        state.forget(layout, [i for i in layout.tilt if state.P[i, i] > _LEVEL_IS_BETTER**2])


def _pair(vector: str, mounting: tuple[float, ...], unit: float) -> Carrier:
    """Return the carrier of the forward and the left part of one of an Imu's vectors."""
    parts = [along(IMU, vector, base_axis(mounting, axis)) for axis in (0, 1)]
    covariance = getter(f"{vector}_covariance")

    def read(message: Any) -> Sequence[float] | None:
        if covariance(message)[0] == NOT_PROVIDED:
            return None
        return [value / unit for part in parts for value in part.read(message) or ()]

    def write(message: Any, values: Sequence[float]) -> None:
        for part, value in zip(parts, values, strict=True):
            part.write(message, (value * unit,))

    return Carrier(read, write)


def _of_accelerometer(mounting: tuple[float, ...]) -> Carrier:
    level = _pair("linear_acceleration", mounting, G)
    upward = along(IMU, "linear_acceleration", base_axis(mounting, 2))

    def read(message: Any) -> Sequence[float] | None:
        (up,) = upward.read(message) or ()
        return level.read(message) if _LEAST_UP * G < up < _MOST_UP * G else None

    def write(message: Any, values: Sequence[float]) -> None:
        level.write(message, values)
        upward.write(message, (G,))

    return Carrier(read, write)


def _of_orientation(message_type: str, mounting: tuple[float, ...]) -> Carrier:
    rotation, own = rotation_in(message_type), getter(ORIENTATIONS[message_type][0])

    def read(message: Any) -> Sequence[float] | None:
        if (found := rotation(message)) is None or not (angles := attitude_of(found, mounting)):
            return None
        return -math.sin(angles[1]), math.sin(angles[0]) * math.cos(angles[1])

    def write(message: Any, values: Sequence[float]) -> None:
        forward, left = np.clip(values, -0.7, 0.7).tolist()
        pitch = -math.asin(forward)
        set_attitude(own(message), mounting, tilt=(math.asin(left / math.cos(pitch)), pitch))

    return Carrier(read, write)


def _in_g(forces: Array) -> Array:
    is_sound = (forces[:, 2:] > _LEAST_UP * G) & (forces[:, 2:] < _MOST_UP * G)
    return np.where(is_sound, forces[:, :2] / G, np.nan)


def _of_angles(angles: Array) -> Array:
    roll, pitch = angles.T
    return np.column_stack([-np.sin(pitch), np.sin(roll) * np.cos(pitch)])
