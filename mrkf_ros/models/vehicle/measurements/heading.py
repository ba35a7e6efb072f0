"""A heading: y = heading - offset. What is not given of the offset is a state that wanders."""

import math
from collections.abc import Sequence
from typing import Any

from mrkf_ros.models.belief import Belief
from mrkf_ros.models.crosscheck import Suspect
from mrkf_ros.models.vehicle.layout import HEADING, YAW_RATE, State
from mrkf_ros.models.vehicle.measurements.kind import Sample, Setup, VehicleKind, moved
from mrkf_ros.models.vehicle.startup.alignment import Alignment
from mrkf_ros.models.vehicle.state import COMPATIBLE, LOST_HEADING, Shown, Situation
from mrkf_ros.sensors.carriers import Carrier, Columns
from mrkf_ros.sensors.faults import Diagnosis, Evidence
from mrkf_ros.sensors.fields import IMU, NOT_PROVIDED, ODOMETRY, POSES, getter
from mrkf_ros.sensors.orientation import heading_of, set_heading

_QUATERNION_STAMPED = "geometry_msgs/msg/QuaternionStamped"
# The quaternion of each type, and the variance of its yaw.
_ORIENTATIONS: dict[str, tuple[str, str | None]] = {
    IMU: ("orientation", "orientation_covariance[8]"),
    _QUATERNION_STAMPED: ("quaternion", None),
    **{
        name: (f"{prefix}orientation", covariance and f"{covariance}[35]")
        for name, (prefix, covariance) in POSES.items()
    },
}


class Heading(VehicleKind):
    """In radians, counter-clockwise from east: a compass, two antennas, or a pose."""

    name = "heading"
    quantities = ("yaw",)
    message_types = (_QUATERNION_STAMPED,)
    spare_names = ("compass", "heading")
    options = ("heading_offset", "learn_heading_offset")
    shows = frozenset({Shown.TURNING})
    is_angle = True
    # An angle that is never wrapped may count many turns, but not this many.
    largest = 1e6
    # Iron that the vehicle passes turns a compass within seconds.
    suspect = Suspect("heading", drift=0.2)
    when_absent = "this one has no orientation"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._given: float = setup.option("heading_offset") or 0.0
        learn = setup.option("learn_heading_offset")
        if setup.option("heading_offset") is None if learn is None else learn:
            std, walk = (setup.values[f"model.heading_offset_{end}"] for end in ("std", "noise"))
            offset = State(
                f"{setup.sensor}_heading_offset", std, walk=walk, lateral=True, unit="rad"
            )
            self.bias = setup.states.add(offset)

    def carrier(self, message_type: str) -> Carrier | None:
        if message_type not in _ORIENTATIONS:
            return None
        (path, variance), mounting = _ORIENTATIONS[message_type], self.setup.option("mounting")
        rotation = getter(path)

        def read(message: Any) -> Sequence[float] | None:
            if message_type == IMU and message.orientation_covariance[0] == NOT_PROVIDED:
                return None
            return None if (yaw := heading_of(rotation(message), mounting)) is None else (yaw,)

        def write(message: Any, values: Sequence[float]) -> None:
            set_heading(rotation(message), values[0], mounting)

        return Carrier(read, write, variances=(variance,) if variance else ())

    def columns(self) -> list[Columns]:
        return [Columns((("heading", "yaw", "heading_deg", "yaw_deg"),))]

    def published_as(self) -> list[str]:
        return [IMU, ODOMETRY]

    def jacobian(self, speed: float) -> list[dict[int, float]]:
        return [{HEADING: 1} if self.bias is None else {HEADING: 1, self.bias: -1}]

    def innovation(
        self, x: list[float], y: Sequence[float], offset: float, rotation: complex = 1
    ) -> Sequence[float]:
        predicted = x[HEADING] + x[YAW_RATE] * offset - self._offset(x)
        return (math.remainder(y[0] - predicted, math.tau),)

    def reading(self, truth: list[float], noise: Sequence[float]) -> Sequence[float]:
        return (math.remainder(truth[HEADING] - self._offset(truth) + noise[0], math.tau),)

    def diagnose(self, evidence: Evidence) -> Diagnosis:
        return Diagnosis(
            "astray",
            "disagrees with the motion, as near iron or with another convention",
            "it must count radians counter-clockwise: check {key}.scale and {key}.heading_offset",
        )

    def follows_jumps(self, situation: Situation) -> bool:
        return Shown.YAW_RATE not in situation.shown

    def prepare(
        self, belief: Belief, situation: Situation, sample: Sample
    ) -> tuple[Belief, Situation]:
        if situation.alignment is None or (self.bias is not None and situation.compass is not None):
            return belief, situation
        (miss,) = self.innovation(belief.x, sample.y, sample.offset)
        belief = moved(belief, HEADING, miss)
        if self.bias is None:
            return belief, situation.with_heading()
        # Believed until motion has tested its offset.
        return belief, situation._replace(alignment=Alignment(guess=1.0), compass=self.bias)

    def acquire(
        self, belief: Belief, situation: Situation, miss: list[float], attempt: int
    ) -> tuple[Belief, Situation]:
        if attempt and self.follows_jumps(situation):
            return moved(moved(belief, HEADING, miss[0], LOST_HEADING), YAW_RATE, 0.0), situation
        if self.bias is None:
            return moved(belief, HEADING, miss[0], LOST_HEADING), situation
        doubt = belief.P[HEADING, HEADING] + belief.P[self.bias, self.bias] + self.setup.variance
        if attempt or miss[0] ** 2 > COMPATIBLE**2 * doubt:
            return moved(belief, self.bias, -miss[0], LOST_HEADING), situation
        return belief, situation

    def _offset(self, x: list[float]) -> float:
        return self._given if self.bias is None else self._given + x[self.bias]
