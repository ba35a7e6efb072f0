"""A gyro: y = yaw rate + bias."""

import math
from collections.abc import Sequence
from typing import Any

from mrkf_ros.models.vehicle.measurements.kind import Setup
from mrkf_ros.models.vehicle.measurements.yaw_rate import YawRate
from mrkf_ros.sensors.fields import IMU, ODOMETRY, TWIST_STAMPED


class Gyro(YawRate):
    """Carried as any yaw rate is."""

    name = "gyro"
    is_counted = False
    sensor_names = ("imu",)
    message_types = (IMU,)
    implied_by = options = ()
    when_absent = "for an Imu with orientation alone, set it to [heading]"
    bias: int

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        layout = setup.layout
        own = layout.all[layout.names.index("gyro_bias")]._replace(name=f"{setup.sensor}_bias")
        self.bias = layout.claim("gyro_bias") or layout.add(own)
        layout.gyro_biases.append(self.bias)

    def published_as(self) -> list[str]:
        return [IMU, TWIST_STAMPED, ODOMETRY]

    def predict(self, x: list[Any], seconds: float, trig: Any = math) -> Sequence[Any]:
        return (self._about_z(x, trig) + x[self.bias],)
