"""The planar vehicle's error system, in the vehicle's own frame.

It depends on speed and yaw rate alone. The speed state is the speed that the wheels show; true
speed is that times the wheel scale. This keeps C constant, and keeps noise in the speed from
passing for information about the scale.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrkf_ros.arrays import Array

_SHARED = ("heading", "speed", "acceleration", "yaw_rate", "wheel_scale", "gyro_bias")
STATES = ("x", "y", *_SHARED, "gps_bias_x", "gps_bias_y")
ERROR_STATES = ("along_track", "cross_track", *_SHARED, "gps_bias_along", "gps_bias_cross")
X, Y, HEADING, SPEED, ACCELERATION, YAW_RATE, SCALE, GYRO_BIAS, GPS_X, GPS_Y = range(10)

# With no lever arm, reversing at -v has the error system of v, with these signs on the states.
MIRROR = np.array([-1.0, -1, 1, -1, -1, 1, 1, 1, -1, -1])
LONGEST_PERIOD = 200
BAND_RATIO = 1.5
BAND_OVERLAP = 1.03


@dataclass(frozen=True, eq=False)
class VehicleModel:
    """Motion and noise in physical units. docs/parameters.md describes the settings."""

    dt: float
    gps_variance: float
    yaw_rate_measured: bool
    position_noise: float
    heading_noise: float
    speed_noise: float
    acceleration_std: float
    acceleration_time: float
    yaw_rate_std: float
    yaw_rate_time: float
    lateral_acceleration_std: float
    wheel_scale_std: float
    wheel_scale_time: float
    gyro_bias_std: float
    gyro_bias_time: float
    gps_bias_share: float
    gps_bias_time: float
    min_speed: float
    max_speed: float
    standstill_speed: float

    @property
    def states(self) -> tuple[str, ...]:
        """Names of the published states."""
        return STATES

    @cached_property
    def bands(self) -> tuple[tuple[float, float], ...]:
        """The lowest and highest speed of each band. Neighbours overlap, for hysteresis."""
        count = math.ceil(math.log(self.max_speed / self.min_speed, BAND_RATIO))
        edges = [self.min_speed * BAND_RATIO**index for index in range(count + 1)]
        return tuple((edges[i] / BAND_OVERLAP, edges[i + 1] * BAND_OVERLAP) for i in range(count))

    @cached_property
    def decay(self) -> tuple[float, ...]:
        """The share of each state that is left after a step."""
        times = [math.inf] * 4 + [self.acceleration_time, self.yaw_rate_time]
        times += [self.wheel_scale_time, self.gyro_bias_time] + [self.gps_bias_time] * 2
        return tuple(math.exp(-self.dt / time) for time in times)

    @cached_property
    def typical_variance(self) -> Array:
        """The long-run variance of each state that decays; 0 for the others."""
        stds = [self.acceleration_std, self.yaw_rate_std, self.wheel_scale_std, self.gyro_bias_std]
        gps_bias = self.gps_variance * self.gps_bias_share
        return np.array([0, 0, 0, 0, *np.square(stds), gps_bias, gps_bias])

    def transition(self, speed: float, cos: float = 1.0, sin: float = 0.0) -> Array:
        """Return A for a step that turns by an angle with this cosine and sine.

        It is affine in its arguments, which the stability proof relies on.
        """
        A = self._at_rest.copy()
        A[X, SCALE] = A[Y, HEADING] = speed * self.dt
        for first, decay in ((X, 1.0), (GPS_X, self.decay[GPS_X])):
            A[first, first] = A[first + 1, first + 1] = decay * cos
            A[first, first + 1], A[first + 1, first] = decay * sin, -decay * sin
        return A

    def process_noise(self, speed: float) -> Array:
        """Return Q for one step."""
        steady, turning = self._noise
        lateral = abs(speed) * self.yaw_rate_std
        if self.yaw_rate_measured or lateral <= self.lateral_acceleration_std:
            return np.asarray(steady + turning)
        return np.asarray(steady + turning * (self.lateral_acceleration_std / lateral) ** 2)

    @cached_property
    def _at_rest(self) -> Array:
        A = np.diag(self.decay)
        A[X, SPEED] = self.dt
        A[SPEED, ACCELERATION] = self.dt * (1 + self.decay[ACCELERATION]) / 2
        A[X, ACCELERATION] = self.dt * A[SPEED, ACCELERATION] / 2
        A[HEADING, YAW_RATE] = self.dt * (1 + self.decay[YAW_RATE]) / 2
        return A

    @cached_property
    def _noise(self) -> tuple[Array, Array]:
        walks = [self.position_noise] * 2 + [self.heading_noise, self.speed_noise] + [0.0] * 6
        G = np.diag(
            np.sqrt(
                np.square(walks) * self.dt + self.typical_variance * (1 - np.square(self.decay))
            )
        )
        # A rate changes evenly over the step, so half of the change reaches its integral.
        G[SPEED, ACCELERATION] = G[ACCELERATION, ACCELERATION] * self.dt / 2
        G[X] += G[SPEED] * self.dt / 2
        G[HEADING, YAW_RATE] = G[YAW_RATE, YAW_RATE] * self.dt / 2
        turning = np.outer(G[:, YAW_RATE], G[:, YAW_RATE])
        G[:, YAW_RATE] = 0
        return G @ G.T, turning


def measurement_rows(quantities: tuple[str | None, ...], lever_arm: tuple[float, ...]) -> Array:
    """Return C for a sensor. A position innovation is taken in the vehicle's frame."""
    forward, left = lever_arm
    entries: dict[str | None, dict[int, float]] = {
        "x": {X: 1, GPS_X: 1, HEADING: -left},
        "y": {Y: 1, GPS_Y: 1, HEADING: forward},
        "vx": {SPEED: 1},
        "yaw_rate": {YAW_RATE: 1},
        "gyro": {YAW_RATE: 1, GYRO_BIAS: 1},
    }
    rows = [[entries[name].get(state, 0) for state in range(len(STATES))] for name in quantities]
    return np.array(rows, dtype=float)
