"""A heading: y = heading - offset. What is not given of the offset is a state that wanders."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.fault_model import FaultProfile
from mrkf_ros.models.vehicle.layout import HEADING, YAW_RATE, StateSpec
from mrkf_ros.models.vehicle.measurements.kind import Sample, Setup, VehicleKind
from mrkf_ros.models.vehicle.startup.alignment import Alignment
from mrkf_ros.models.vehicle.state import ANY_RATE, COMPATIBLE, LOST_HEADING, Shown, VehicleState
from mrkf_ros.sensors.carriers import Carrier, Columns
from mrkf_ros.sensors.faults import LOCALISER_ASTRAY, Diagnosis, Evidence
from mrkf_ros.sensors.fields import IMU, NOT_PROVIDED, ODOMETRY, POSES, getter
from mrkf_ros.sensors.orientation import attitude_of, set_attitude

_QUATERNION_STAMPED = "geometry_msgs/msg/QuaternionStamped"
# The quaternion of each type, and the variance of its yaw.
ORIENTATIONS: dict[str, tuple[str, str | None]] = {
    IMU: ("orientation", "orientation_covariance[8]"),
    _QUATERNION_STAMPED: ("quaternion", None),
    **{
        name: (f"{prefix}orientation", covariance and f"{covariance}[35]")
        for name, (prefix, covariance) in POSES.items()
    },
}


def rotation_in(message_type: str) -> Callable[[Any], Any]:
    """Return what gives a message's quaternion, or None where it says that it has none."""
    if message_type != IMU:
        return getter(ORIENTATIONS[message_type][0])
    return lambda imu: None if imu.orientation_covariance[0] == NOT_PROVIDED else imu.orientation


def _yaw_of(rotations: Array) -> Array:
    """A driver without an orientation leaves zeros."""
    x, y, z, w = rotations.T
    yaw = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return np.where(rotations.any(axis=1), yaw, np.nan)[:, None]


class Heading(VehicleKind):
    """In radians, counter-clockwise from east: a compass, two antennas, or a pose."""

    name = "heading"
    quantities = ("yaw",)
    message_types = (_QUATERNION_STAMPED,)
    spare_names = ("compass", "heading")
    options = ("heading_offset", "learn_heading_offset")
    shows = frozenset({Shown.TURNING})
    is_angle = True
    invalid_variance = math.pi**2
    # An angle that is never wrapped may count many turns, but not this many.
    largest = 1e6
    # A gyro's scale and timing put it about 2° off in a brisk turn.
    profile = FaultProfile(floor=0.03)
    when_absent = "this one has no orientation"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._given: float = setup.option("heading_offset") or 0.0
        learn = setup.option("learn_heading_offset")
        learns = setup.option("heading_offset") is None if learn is None else learn
        # Nothing else shows north then, so the offset is exact by definition: that of the start.
        self._is_relative = learns and setup.option("heading_offset") is None
        if learns or not setup.layout.has_position:
            std, walk = (
                setup.values[f"model.heading_offset_{end}"] * setup.layout.has_position
                for end in ("std", "noise")
            )
            offset = StateSpec(
                f"{setup.sensor}_heading_offset", std, walk=walk, lateral=True, unit="rad"
            )
            self.bias = setup.layout.add(offset)

    def carrier(self, message_type: str) -> Carrier | None:
        if message_type not in ORIENTATIONS:
            return None
        (path, variance), mounting = ORIENTATIONS[message_type], self.setup.option("mounting")
        rotation, own, turn = rotation_in(message_type), getter(path), self.setup.frame_pose[1]

        def read(message: Any) -> Sequence[float] | None:
            if (found := rotation(message)) is None or not (angles := attitude_of(found, mounting)):
                return None
            return (angles[2] + turn,)

        def write(message: Any, values: Sequence[float]) -> None:
            set_attitude(own(message), mounting, heading=values[0] - turn)

        return Carrier(read, write, variances=(variance,) if variance else ())

    def columns(self) -> list[Columns]:
        rotation = Columns(tuple((f"q{axis}",) for axis in "xyzw"), _yaw_of)
        return [Columns((("heading", "yaw", "heading_deg", "yaw_deg"),)), rotation]

    def published_as(self) -> list[str]:
        return [IMU, ODOMETRY]

    def predict(self, x: list[Any], seconds: float, trig: Any = math) -> Sequence[Any]:
        offset = self._given if self.bias is None else self._given + x[self.bias]
        return (x[HEADING] + x[YAW_RATE] * seconds - offset,)

    def innovation(
        self, state: VehicleState, y: Sequence[float], seconds: float
    ) -> Sequence[float]:
        return (math.remainder(y[0] - self.predict(state.x, seconds)[0], math.tau),)

    def reading(self, x: list[float], noise: Sequence[float]) -> Sequence[float]:
        return (math.remainder(super().reading(x, noise)[0], math.tau),)

    def diagnose(self, evidence: Evidence) -> Diagnosis:
        if "position" in (self.setup.option("measures") or ()):
            return LOCALISER_ASTRAY
        return Diagnosis(
            "astray",
            "disagrees with the motion, as near iron or with another convention",
            "it must count radians counter-clockwise: check {key}.scale and {key}.heading_offset",
        )

    def follows_jumps(self, state: VehicleState) -> bool:
        return Shown.YAW_RATE not in state.shown

    def prepare(self, state: VehicleState, sample: Sample) -> None:
        if state.alignment is None or (self.bias is not None and state.compass is not None):
            return
        state.shift(HEADING, self.innovation(state, sample.y, sample.offset)[0], ANY_RATE)
        if self.bias is None:
            state.accept_heading()
        else:
            # Believed until motion has tested its offset.
            state.alignment, state.compass = Alignment(guess=1.0), self.bias

    def measurement_model(
        self, state: VehicleState, C: Array, R: Array, excess: Array | None
    ) -> tuple[Array, Array]:
        if state.alignment is not None and state.compass is None:
            # The heading was lost earlier in this step. The next sample will restore it.
            return 0 * C, R + ANY_RATE
        return super().measurement_model(state, C, R, excess)

    def acquire(self, state: VehicleState, innovation: Sequence[float], attempt: int) -> None:
        (error,), is_manoeuvre = innovation, attempt and self.follows_jumps(state)
        has_position = self.setup.layout.has_position
        if is_manoeuvre or self.bias is None or not (has_position or attempt or self._is_relative):
            state.shift(HEADING, error, LOST_HEADING)
            state.shift(YAW_RATE, 0.0, ANY_RATE if is_manoeuvre else 0.0)
            return
        if not has_position:
            state.shift(self.bias, -error, 0.0)
            return
        variance = state.P[HEADING, HEADING] + state.P[self.bias, self.bias] + self.setup.variance
        if attempt or error**2 > COMPATIBLE**2 * variance:
            state.shift(self.bias, -error, LOST_HEADING)
