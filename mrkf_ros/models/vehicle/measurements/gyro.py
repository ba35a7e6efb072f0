"""A gyro: y = yaw rate + bias."""

from collections.abc import Sequence

from mrkf_ros.models.vehicle.layout import YAW_RATE
from mrkf_ros.models.vehicle.measurements.kind import Setup
from mrkf_ros.models.vehicle.measurements.yaw_rate import YawRate
from mrkf_ros.sensors.fields import IMU, ODOMETRY, TWIST_STAMPED


class Gyro(YawRate):
    """Carried as any yaw rate is."""

    name = "gyro"
    sensor_names = ("imu",)
    message_types = (IMU,)
    implied_by = options = ()
    when_absent = "for an Imu with orientation alone, set it to [heading]"
    bias: int

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        states = setup.states
        own = states.all[states.names.index("gyro_bias")]._replace(name=f"{setup.sensor}_bias")
        self.bias = states.claim("gyro_bias") or states.add(own)
        states.gyro_biases.append(self.bias)

    def published_as(self) -> list[str]:
        return [IMU, TWIST_STAMPED, ODOMETRY]

    def jacobian(self, speed: float) -> list[dict[int, float]]:
        return [{YAW_RATE: 1, self.bias: 1}]

    def innovation(
        self, x: list[float], y: Sequence[float], offset: float, rotation: complex = 1
    ) -> Sequence[float]:
        return (y[0] - (x[YAW_RATE] + x[self.bias]),)

    def reading(self, truth: list[float], noise: Sequence[float]) -> Sequence[float]:
        return (truth[YAW_RATE] + truth[self.bias] + noise[0],)
