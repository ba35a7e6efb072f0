"""A yaw rate without bias, as wheels give it: y = yaw rate."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

from mrkf_ros.models.fault_model import FaultProfile
from mrkf_ros.models.vehicle.equations import rates_of_body
from mrkf_ros.models.vehicle.layout import SPEED, YAW_RATE
from mrkf_ros.models.vehicle.measurements import wheels
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind
from mrkf_ros.models.vehicle.state import ANY_RATE, Shown, VehicleState
from mrkf_ros.sensors.carriers import Carrier, Columns, along
from mrkf_ros.sensors.faults import FROZEN, Diagnosis, Evidence
from mrkf_ros.sensors.fields import (
    IMU,
    JOINT_STATE,
    NOT_PROVIDED,
    ODOMETRY,
    TWIST_STAMPED,
    TWISTS,
)
from mrkf_ros.sensors.orientation import base_axis
from mrkf_ros.sensors.quantities import COLUMNS_OF

# No slip or wrong gain makes a yaw rate ten times too large.
_DEGREES = 0.1


class YawRate(VehicleKind):
    """In rad/s, with left turns positive."""

    name = "yaw_rate"
    is_counted = True
    quantities = ("yaw_rate",)
    implied_by: ClassVar[tuple[str, ...]] = ("wheel_track", "wheelbase")
    options: ClassVar[tuple[str, ...]] = (
        "wheel_radius",
        "left_joints",
        "right_joints",
        *implied_by,
    )
    # Beyond the range of MEMS gyros, which ends at 2,000° a second.
    largest = 50.0
    spike_limit, invalid_variance = 10.0, 1e3
    rate, is_aiding = YAW_RATE, False
    shows = frozenset({Shown.TURNING, Shown.YAW_RATE})
    profile = FaultProfile(floor=0.05, limit=math.tau, quiet=0.05, proof=0.7)
    when_absent = wheels.WHEN_ABSENT
    other_columns = ". Left and right wheels need wheel_track, and a steering angle wheelbase"

    def carrier(self, message_type: str) -> Carrier | None:
        up = base_axis(self.setup.option("mounting"), 2)
        if message_type in TWISTS:
            return along(message_type, f"{TWISTS[message_type][0]}angular", up)
        if message_type == IMU:
            return _of_imu(along(IMU, "angular_velocity", up))
        if message_type == JOINT_STATE:
            track = wheels.length(self.setup, "wheel_track")
            return wheels.from_joints(self.setup, -1 / track, 1 / track)
        return (
            wheels.steered(self.setup, message_type) if message_type in wheels.ACKERMANN else None
        )

    def columns(self) -> list[Columns]:
        choices = [Columns((COLUMNS_OF["yaw_rate"],))]
        if track := self.setup.option("wheel_track"):
            choices.append(wheels.from_sides(self.setup, -1 / track, 1 / track))
        if wheelbase := self.setup.option("wheelbase"):
            choices.append(wheels.from_steering(wheelbase))
        return choices

    def published_as(self) -> list[str]:
        return [TWIST_STAMPED, ODOMETRY, IMU]

    def predict(self, x: list[Any], seconds: float, trig: Any = math) -> Sequence[Any]:
        return (self._about_z(x, trig),)

    def _about_z(self, x: list[Any], trig: Any) -> Any:
        layout = self.setup.layout
        return rates_of_body(x, layout, x[YAW_RATE], trig)[2] if layout.tilt else x[YAW_RATE]

    def reading(self, x: list[float], noise: Sequence[float]) -> Sequence[float]:
        # Encoders at rest count nothing, and so have no noise.
        return super().reading(x, noise if x[SPEED] or self.bias else (0.0,))

    def acquire(self, state: VehicleState, innovation: Sequence[float], attempt: int) -> None:
        if not state.parked:
            state.shift(YAW_RATE, innovation[0], ANY_RATE)

    def diagnose(self, evidence: Evidence) -> Diagnosis:
        scale = evidence.scale
        if evidence.is_constant:
            return FROZEN
        if evidence.peak > self.profile.limit and (not scale or abs(scale.value) < _DEGREES):
            remedy = "multiply {key}.scale by 0.017453"
            cause = f"seems to be in degrees a second: it reads up to {evidence.peak:.0f}"
            return Diagnosis("wrong_unit", cause, remedy)
        if scale and scale.value < 0:
            cause = f"turns the wrong way: it is clockwise-positive, or upside down ({scale})"
            return Diagnosis("wrong_sign", cause, "negate {key}.scale, or correct {key}.mounting")
        if (offset := evidence.offset) is not None:
            cause = f"is {offset:+.2g} rad/s off"
            return Diagnosis("biased", cause, "calibrate the sensor, and let it warm up")
        if scale:
            cause = (
                f"is about {1 / scale.value:.2g} times the true one, as when wheels skid in turns"
            )
            return Diagnosis("wrong_scale", cause, f"multiply {{key}}.scale by {scale.figure}")
        return Diagnosis("unrelated", "does not follow the turns", "check {key}.mounting")


def _of_imu(plain: Carrier) -> Carrier:
    def read(message: Any) -> Sequence[float] | None:
        is_absent = message.angular_velocity_covariance[0] == NOT_PROVIDED
        return None if is_absent else plain.read(message)

    return plain._replace(read=read)
