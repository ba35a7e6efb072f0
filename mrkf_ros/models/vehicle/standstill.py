"""Tells whether the vehicle stands, and whether it also does not turn."""

import math
from typing import NamedTuple

from mrkf_ros.design.result import Design
from mrkf_ros.models.plant import Belief
from mrkf_ros.models.vehicle.dynamics import GYRO_BIAS, SPEED, VehicleModel
from mrkf_ros.timing.frame import Readings

_SIGMAS = 4.0
_SUDDEN_STOP = 1.0
_AVERAGING_SECONDS = 1.0


class Rest(NamedTuple):
    """`still` and `parked` count down, so that they lapse when their sensor falls silent.

    `creep` is the recent mean of the gyro less its bias, which shows a slow turn on the spot.
    """

    still: int = 0
    parked: int = 0
    creep: float = 0.0


class Standstill:
    """Still means that the wheels read 0. Parked means that no yaw rate shows a turn either."""

    def __init__(self, design: Design, model: VehicleModel) -> None:
        sensors = design.config.sensors
        self._model, self._R = model, design.typical.certificate.system.R.diagonal().tolist()
        self._rows = [s.quantity_rows for s in sensors]
        self._patience = [1 + math.ceil(3 / (s.rate * model.dt)) for s in sensors]
        self._smoothing = min(1.0, model.dt / _AVERAGING_SECONDS)

    def update(self, rest: Rest, belief: Belief, readings: Readings) -> Rest:
        """Return the state of rest after a step's readings."""
        (x, P), threshold = belief, self._model.standstill_speed
        still, parked, creep = max(0, rest.still - 1), max(0, rest.parked - 1), rest.creep
        rolling, quiet = [], []
        for sensor in readings.offsets:
            for row, quantity in self._rows[sensor]:
                value = readings.y[row]
                if quantity == "vx":
                    rolling.append(abs(value) >= threshold)
                    still = self._patience[sensor]
                elif quantity == "yaw_rate":
                    quiet.append(abs(value) < threshold)
                    parked = self._patience[sensor]
                elif quantity == "gyro":
                    turn, doubt = value - x[GYRO_BIAS], P[GYRO_BIAS, GYRO_BIAS]
                    creep += self._smoothing * (turn - creep)
                    noise_of_mean = self._R[row] * self._smoothing / (2 - self._smoothing)
                    quiet.append(turn**2 < _SIGMAS**2 * (doubt + self._R[row]))
                    quiet.append(creep**2 < _SIGMAS**2 * (doubt + noise_of_mean))
                    parked = self._patience[sensor]
        # A lone 0 at speed is a glitch, and is left to the gate.
        too_fast = abs(x[SPEED]) > _SUDDEN_STOP + _SIGMAS * math.sqrt(abs(P[SPEED, SPEED]))
        if any(rolling) or too_fast or not still:
            return Rest()
        if not self._model.yaw_rate_measured:
            return Rest(still, still)
        return Rest(still, parked if all(quiet) else 0, creep)
