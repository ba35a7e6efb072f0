"""The kinds of measurement: one file each, and one line here."""

from mrkf_ros.models.vehicle.kind import VehicleKind
from mrkf_ros.models.vehicle.kinds.gyro import Gyro
from mrkf_ros.models.vehicle.kinds.heading import Heading
from mrkf_ros.models.vehicle.kinds.position import Position
from mrkf_ros.models.vehicle.kinds.speed import Speed
from mrkf_ros.models.vehicle.kinds.velocity import Velocity
from mrkf_ros.models.vehicle.kinds.yaw_rate import YawRate

KINDS: tuple[type[VehicleKind], ...] = (
    Position,
    Speed,
    YawRate,
    Gyro,
    Heading,
    Velocity,
)
