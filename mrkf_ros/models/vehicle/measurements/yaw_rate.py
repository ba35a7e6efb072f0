"""A yaw rate without bias, as wheels give it: y = yaw rate."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

from mrkf_ros.models.belief import Belief
from mrkf_ros.models.crosscheck import Suspect
from mrkf_ros.models.vehicle.layout import HEADING, SPEED, YAW_RATE
from mrkf_ros.models.vehicle.measurements import wheels
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind, moved
from mrkf_ros.models.vehicle.state import Shown, Situation
from mrkf_ros.sensors.carriers import Carrier, Columns, at_paths
from mrkf_ros.sensors.faults import ALIKE, FROZEN, REVERSED, Diagnosis, Evidence
from mrkf_ros.sensors.fields import (
    IMU,
    JOINT_STATE,
    NOT_PROVIDED,
    ODOMETRY,
    TWIST_STAMPED,
    TWISTS,
    getter,
    set_field,
)
from mrkf_ros.sensors.orientation import up_axis
from mrkf_ros.sensors.quantities import COLUMNS_OF

_ODDS = 2.0
# No slip or wrong gain makes a yaw rate this many times too large, and faster than any usual turn.
_DEGREES, _BRISK_TURN = 10.0, 1.0
# Fixes show turns late and noisily, so a weak correlation already tells the sign.
_OPPOSED = 0.25


class YawRate(VehicleKind):
    """In rad/s, with left turns positive."""

    name = "yaw_rate"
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
    integral = HEADING
    shows = frozenset({Shown.TURNING, Shown.YAW_RATE})
    suspect = Suspect("yaw rate", absurd=math.tau, quiet=0.05, telling=0.7, reversible=True)
    when_absent = wheels.WHEN_ABSENT
    other_columns = ". Left and right wheels need wheel_track, and a steering angle wheelbase"

    def carrier(self, message_type: str) -> Carrier | None:
        if message_type in TWISTS:
            return at_paths(message_type, f"{TWISTS[message_type][0]}angular.z")
        if message_type == IMU:
            return _about_up(up_axis(self.setup.option("mounting")))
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

    def jacobian(self, speed: float) -> list[dict[int, float]]:
        return [{YAW_RATE: 1}]

    def innovation(
        self, x: list[float], y: Sequence[float], offset: float, rotation: complex = 1
    ) -> Sequence[float]:
        return (y[0] - x[YAW_RATE],)

    def reading(self, truth: list[float], noise: Sequence[float]) -> Sequence[float]:
        return (truth[YAW_RATE] + noise[0] * bool(truth[SPEED]),)

    def diagnose(self, evidence: Evidence) -> Diagnosis:
        ratio = evidence.size_ratio
        if evidence.stuck > 0:
            return FROZEN
        if evidence.is_offset:
            cause = f"is {evidence.excess / evidence.steps:+.2g} rad/s off"
            return Diagnosis("biased", cause, "calibrate the sensor, and let it warm up")
        if ratio > _DEGREES and evidence.read_squared > evidence.weight * _BRISK_TURN**2:
            return Diagnosis(
                "wrong_unit", "seems to be in degrees a second", "multiply {key}.scale by 0.017453"
            )
        if evidence.correlation < -_OPPOSED:
            return REVERSED
        if evidence.correlation > ALIKE:
            cause = f"is about {ratio:.2g} times the true one, as when wheels skid in turns"
            return Diagnosis("wrong_scale", cause, f"multiply {{key}}.scale by {1 / ratio:.2g}")
        return Diagnosis("unrelated", "does not follow the turns", "check {key}.mounting")

    def odds(self, x: list[float]) -> float:
        # A wrong sign or scale shows in turns. Wheels scrub, so they are likelier than a gyro.
        return _ODDS * (abs(x[YAW_RATE]) > self.suspect.quiet) + _ODDS * (self.bias is None)

    def follows_jumps(self, situation: Situation) -> bool:
        return True

    def acquire(
        self, belief: Belief, situation: Situation, miss: list[float], attempt: int
    ) -> tuple[Belief, Situation]:
        return belief if situation.rest.parked else moved(belief, YAW_RATE, miss[0]), situation


def _about_up(shares: dict[str, float]) -> Carrier:
    """Return the carrier of an Imu's turn about base_link's z."""
    terms = [(getter(f"angular_velocity.{axis}"), share) for axis, share in shares.items()]

    def read(message: Any) -> Sequence[float] | None:
        if message.angular_velocity_covariance[0] == NOT_PROVIDED:
            return None
        return (sum([rate(message) * share for rate, share in terms]),)

    def write(message: Any, values: Sequence[float]) -> None:
        for axis, share in shares.items():
            set_field(message, f"angular_velocity.{axis}", values[0] * share)

    return at_paths(IMU, "angular_velocity.z")._replace(read=read, write=write)
