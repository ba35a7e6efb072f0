"""A fault that is injected into one simulated sensor."""

import math

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError
from mrkf_ros.sensors.sensor import Sensor


class Injector:
    """Spoils the first kind of measurement of simulator.fault_sensor, for a while."""

    def __init__(self, config: Config) -> None:
        self._kind, self._sensor = config["simulator.fault"], config["simulator.fault_sensor"]
        self._size: float = config["simulator.fault_size"]
        self._start: float = config["simulator.fault_start"]
        self._duration: float = config["simulator.fault_duration"] or math.inf
        self._last: Array | None = None
        names = config["sensors.names"]
        if self._kind != "none" and self._sensor not in names:
            raise MrkfError(
                f"simulator.fault needs simulator.fault_sensor: one of {', '.join(names)}"
                + (f", not {self._sensor!r}." if self._sensor else ".")
            )

    def spoil(self, sensor: Sensor, seconds: float, values: tuple[float, ...]) -> tuple[float, ...]:
        """Return what the sensor shows this long into the simulation."""
        if self._kind == "none" or sensor.name != self._sensor:
            return values
        rows, elapsed = len(sensor.source.kinds[0].quantities), seconds - self._start
        good = np.array(values[:rows])
        if self._last is None or elapsed < 0:
            self._last = good
        if not 0 <= elapsed < self._duration:
            return values
        shift = self._size / math.sqrt(rows)
        bad = {
            "zero": np.zeros(rows),
            "frozen": self._last,
            "negated": -good,
            "scaled": good * self._size,
            "offset": good + shift,
            "drift": good + shift * elapsed,
        }
        return (*bad[self._kind].tolist(), *values[rows:])
