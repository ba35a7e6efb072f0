"""A yaw rate without bias, as wheels give it: y = yaw rate."""

from collections.abc import Sequence
from typing import Any

from mrkf_ros.models.plant import Belief
from mrkf_ros.models.vehicle.kind import VehicleKind, moved
from mrkf_ros.models.vehicle.situation import (
    Situation,
)
from mrkf_ros.models.vehicle.states import (
    SPEED,
    YAW_RATE,
)
from mrkf_ros.sensors.carriers import Carrier, Columns, at_paths
from mrkf_ros.sensors.fields import (
    IMU,
    ODOMETRY,
    TWIST_STAMPED,
    TWISTS,
    getter,
    set_field,
)
from mrkf_ros.sensors.orientation import up_axis
from mrkf_ros.sensors.quantities import COLUMNS_OF


class YawRate(VehicleKind):
    """In rad/s, with left turns positive."""

    name = "yaw_rate"
    quantities = ("yaw_rate",)
    options = ("mounting",)
    # Beyond the range of MEMS gyros, which ends at 2,000° a second.
    largest = 50.0
    follows_jumps = shows_turning = True

    def carrier(self, message_type: str) -> Carrier | None:
        if message_type in TWISTS:
            return at_paths(message_type, f"{TWISTS[message_type][0]}angular.z")
        if message_type == IMU:
            return _about_up(up_axis(self.setup.option("mounting")))
        return None

    def columns(self) -> list[Columns]:
        return [Columns((COLUMNS_OF["yaw_rate"],))]

    def published_as(self) -> list[str]:
        return [TWIST_STAMPED, ODOMETRY, IMU]

    def jacobian(self, speed: float) -> list[dict[int, float]]:
        return [{YAW_RATE: 1}]

    def innovation(
        self, x: list[float], y: Sequence[float], offset: float, rotation: complex = 1
    ) -> Sequence[float]:
        return (y[0] - x[YAW_RATE],)

    def reading(self, truth: list[float], noise: Sequence[float]) -> Sequence[float]:
        return (truth[YAW_RATE] + noise[0] * bool(truth[SPEED]),)

    def acquire(
        self, belief: Belief, situation: Situation, miss: list[float], attempt: int
    ) -> tuple[Belief, Situation]:
        return belief if situation.rest.parked else moved(belief, YAW_RATE, miss[0]), situation


def _about_up(shares: dict[str, float]) -> Carrier:
    """Return the carrier of an Imu's turn about base_link's z."""
    terms = [(getter(f"angular_velocity.{axis}"), share) for axis, share in shares.items()]

    def read(message: Any) -> Sequence[float] | None:
        return (sum([rate(message) * share for rate, share in terms]),)

    def write(message: Any, values: Sequence[float]) -> None:
        for axis, share in shares.items():
            set_field(message, f"angular_velocity.{axis}", values[0] * share)

    return at_paths(IMU, "angular_velocity.z")._replace(read=read, write=write)
