"""A pose that is used through its increments: what is read, and which rates it gives."""

from dataclasses import replace

from mrkf_ros.errors import MrkfError
from mrkf_ros.models.vehicle.layout import StateLayout
from mrkf_ros.models.vehicle.measurements.gyro import Gyro
from mrkf_ros.models.vehicle.measurements.heading import Heading
from mrkf_ros.models.vehicle.measurements.kind import Setup, VehicleKind
from mrkf_ros.models.vehicle.measurements.position import Position
from mrkf_ros.models.vehicle.measurements.speed import Speed
from mrkf_ros.models.vehicle.measurements.yaw_rate import YawRate
from mrkf_ros.parameters.parameter import Values
from mrkf_ros.sensors.fields import IMU, ODOMETRY
from mrkf_ros.sensors.sensor import Sensor, build_source, type_of


class _Place(Position):
    """Metres in a frame that is of no account."""

    is_position = takes_fix = from_receiver = False

    def published_as(self) -> list[str]:
        return [ODOMETRY]


def rate_classes(
    values: Values, sensor: str, classes: list[type[VehicleKind]]
) -> list[type[VehicleKind]]:
    """Return a speed for a position, and a yaw rate for a heading. An IMU's has a gyro's bias."""
    key = f"sensors.{sensor}"
    is_imu = type_of(values, key) == IMU or sensor in Gyro.sensor_names
    rates: dict[type, type[VehicleKind]] = {Position: Speed, Heading: Gyro if is_imu else YawRate}
    classes = [rates.get(kind, kind) for kind in classes]
    given = [kind.quantities for kind in classes]
    if len(set(given) & {("vx",), ("vy",), ("yaw_rate",)}) < len(given):
        raise MrkfError(
            f"{key}.differential gives one speed, lateral_speed and yaw_rate at most. Set "
            f"{key}.measures to those, and make any other measurement a sensor of its own."
        )
    return classes


def with_poses(sensor: Sensor, values: Values) -> Sensor:
    """Return a sensor of rates with the source of its poses. `fields` and `columns` are those's."""
    setup = Setup(sensor.name, 1.0, values, StateLayout(values))
    kinds = [_Place(setup)] * (sensor.source.quantities != ("yaw_rate",)) + [Heading(setup)]
    unscaled = {**values, f"{setup.key}.scale": (1.0,)}
    poses = build_source(unscaled, sensor.name, setup.key, tuple(kinds))
    return replace(sensor, poses=poses, lever_arm=setup.lever_arm)
