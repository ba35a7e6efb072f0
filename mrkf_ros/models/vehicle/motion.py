"""The vehicle's nonlinear equations. The state is in the map; its error, in the vehicle's frame."""

import cmath
import math

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.config.settings import Config
from mrkf_ros.models.plant import Belief
from mrkf_ros.models.vehicle.dynamics import GPS_X, HEADING, SCALE, SPEED, VehicleModel, X, Y
from mrkf_ros.timing.frame import Readings


class VehicleMotion:
    """Prediction and innovation on plain floats, which beat NumPy at this size."""

    def __init__(self, config: Config, model: VehicleModel) -> None:
        self._dt, self._decay = model.dt, model.decay
        self.gps = next(i for i, sensor in enumerate(config.sensors) if sensor.is_position)
        self.lever_arm = complex(*config.sensors[self.gps].lever_arm)
        self.rows = [sensor.quantity_rows for sensor in config.sensors]

    def fix(self, readings: Readings) -> complex:
        """Return a step's fix as east + i north."""
        row = self.rows[self.gps][0][0]
        return complex(readings.y[row], readings.y[row + 1])

    def antenna(self, x: list[float], offset: float) -> complex:
        """Return where the antenna is `offset` seconds after the step, seen from base_link now."""
        _, _, _, speed, acceleration, yaw_rate, scale, *_ = x
        half_turn = cmath.rect(1, yaw_rate * offset / 2)
        travel = (speed + acceleration * offset / 2) * (1 + scale) * offset
        return (travel + self.lever_arm * half_turn) * half_turn

    def innovation(self, x: list[float], readings: Readings, rotation: complex = 1) -> list[float]:
        """Return measured less predicted. `rotation` allows for a heading that is not known."""
        east, north, heading, speed, acceleration, yaw_rate, _, gyro_bias, bias_e, bias_n = x
        innovation = readings.y.copy()
        for sensor, offset in readings.offsets.items():
            for row, quantity in self.rows[sensor]:
                if quantity == "vx":
                    innovation[row] -= speed + acceleration * offset
                elif quantity == "gyro":
                    innovation[row] -= yaw_rate + gyro_bias
                elif quantity == "yaw_rate":
                    innovation[row] -= yaw_rate
                elif quantity == "x":
                    away = self.fix(readings) - complex(east + bias_e, north + bias_n)
                    miss = away * cmath.rect(1, -heading) - rotation * self.antenna(x, offset)
                    innovation[row], innovation[row + 1] = miss.real, miss.imag
        return innovation

    def predict(self, x: list[float]) -> list[float]:
        """Return the state one step on."""
        east, north, heading, speed, acceleration, yaw_rate, scale, gyro_bias, bias_e, bias_n = x
        _, _, _, _, keep_acceleration, keep_yaw_rate, keep_scale, keep_gyro, keep_gps, _ = (
            self._decay
        )
        turn = yaw_rate * self._dt * (1 + keep_yaw_rate) / 2
        gain = acceleration * self._dt * (1 + keep_acceleration) / 2
        travel = (speed + gain / 2) * (1 + scale) * self._dt
        return [
            east + travel * math.cos(heading + turn / 2),
            north + travel * math.sin(heading + turn / 2),
            heading + turn,
            speed + gain,
            acceleration * keep_acceleration,
            yaw_rate * keep_yaw_rate,
            scale * keep_scale,
            gyro_bias * keep_gyro,
            bias_e * keep_gps,
            bias_n * keep_gps,
        ]


def corrected(x: list[float], error: list[float]) -> list[float]:
    """Add an error, given in the vehicle's frame, to a state."""
    east, north, heading, speed, acceleration, yaw_rate, scale, gyro_bias, bias_e, bias_n = x
    cos, sin = math.cos(heading), math.sin(heading)
    return [
        east + cos * error[0] - sin * error[1],
        north + sin * error[0] + cos * error[1],
        heading + error[2],
        speed + error[3],
        acceleration + error[4],
        yaw_rate + error[5],
        min(max(scale + error[6], -0.5), 1.0),
        gyro_bias + error[7],
        bias_e + cos * error[8] - sin * error[9],
        bias_n + sin * error[8] + cos * error[9],
    ]


def to_published(x: list[float]) -> list[float]:
    """Return the state with a wrapped heading, true speeds, and the scale as a factor."""
    east, north, heading, speed, acceleration, yaw_rate, scale, *biases = x
    factor, heading = 1 + scale, math.remainder(heading, math.tau)
    return [east, north, heading, speed * factor, acceleration * factor, yaw_rate, factor, *biases]


_IDENTITY = np.eye(10)


def to_published_covariance(belief: Belief) -> Array:
    """Return the covariance of `to_published`, with positions in the map frame."""
    x, J = belief.x, _IDENTITY.copy()
    cos, sin = math.cos(x[HEADING]), math.sin(x[HEADING])
    for first in (X, GPS_X):
        second = first + Y
        J[first, first] = J[second, second] = cos
        J[first, second], J[second, first] = -sin, sin
    J[SPEED, SPEED], J[SPEED, SCALE] = 1 + x[SCALE], x[SPEED]
    return np.asarray(J.dot(belief.P).dot(J.T))
