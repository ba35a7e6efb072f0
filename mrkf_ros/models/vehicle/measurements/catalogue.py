"""The kinds of measurement: one file each, and one line here."""

from mrkf_ros.models.vehicle.measurements.gyro import Gyro
from mrkf_ros.models.vehicle.measurements.heading import Heading
from mrkf_ros.models.vehicle.measurements.height import Height
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind
from mrkf_ros.models.vehicle.measurements.lateral_speed import LateralSpeed
from mrkf_ros.models.vehicle.measurements.position import Position
from mrkf_ros.models.vehicle.measurements.speed import Speed
from mrkf_ros.models.vehicle.measurements.tilt import Tilt
from mrkf_ros.models.vehicle.measurements.velocity import Velocity
from mrkf_ros.models.vehicle.measurements.yaw_rate import YawRate

KINDS: tuple[type[VehicleKind], ...] = (
    Position,
    Speed,
    YawRate,
    Gyro,
    Heading,
    Velocity,
    LateralSpeed,
    Tilt,
    Height,
)
