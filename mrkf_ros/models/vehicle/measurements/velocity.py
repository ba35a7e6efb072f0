"""A receiver's velocity: y = R(heading) (true speed + i yaw rate × lever_arm).

The innovation is in the vehicle's frame.
"""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.belief import Belief
from mrkf_ros.models.crosscheck import Suspect
from mrkf_ros.models.vehicle.layout import ACCELERATION, HEADING, SCALE, SPEED, YAW_RATE
from mrkf_ros.models.vehicle.measurements.kind import Sample, Setup, VehicleKind, moved
from mrkf_ros.models.vehicle.startup.alignment import Alignment
from mrkf_ros.models.vehicle.state import Shown, Situation, course_of, heading_lost
from mrkf_ros.sensors.carriers import Carrier, Columns, at_paths
from mrkf_ros.sensors.faults import Diagnosis, Evidence
from mrkf_ros.sensors.fields import GPS_FIXES, ODOMETRY, TWIST_STAMPED, TWISTS

_VECTOR_STAMPED = "geometry_msgs/msg/Vector3Stamped"
# In m/s. Keeps a precise velocity from aligning on the sway of an antenna.
_ALIGNMENT_FLOOR = 0.05**2
# A heading variance so large that a velocity finds it better anew than by a linear correction.
_TOO_VAGUE = 0.5**2
_EAST = ("vel_east", "velocity_east", "v_east", "east_velocity", "ve", "vel_e", "vx")
_NORTH = ("vel_north", "velocity_north", "v_north", "north_velocity", "vn", "vel_n", "vy")
_BEARING = ("bearing_deg", "track_deg", "course_deg", "bearing", "track", "course")


class Velocity(VehicleKind):
    """East and north, in m/s."""

    name = "velocity"
    quantities = ("v_east", "v_north")
    message_types = (_VECTOR_STAMPED,)
    spare_names = ("velocity", "gps_velocity")
    options = ("lever_arm",)
    shows = frozenset({Shown.SPEED})
    # The limit of civil receivers.
    largest = 515.0
    from_receiver = needs_heading = True
    mirrored = -1.0
    # A wrong one turns away about as fast as the vehicle accelerates.
    suspect = Suspect("velocity", drift=0.5)
    when_absent = "a receiver without a fix has no velocity"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.lever_arm = setup.lever_arm

    def carrier(self, message_type: str) -> Carrier | None:
        # An Odometry's twist is in the frame of the body, so it is not offered.
        if message_type in TWISTS and message_type != ODOMETRY:
            vector = f"{TWISTS[message_type][0]}linear"
            return at_paths(message_type, f"{vector}.x", f"{vector}.y")
        if message_type == _VECTOR_STAMPED:
            return at_paths(message_type, "vector.x", "vector.y")
        return Carrier(_read_track, _write_track) if message_type in GPS_FIXES else None

    def columns(self) -> list[Columns]:
        return [
            Columns((_EAST, _NORTH)),
            Columns((("speed", "ground_speed"), _BEARING), _from_bearing),
        ]

    def published_as(self) -> list[str]:
        return [TWIST_STAMPED]

    def jacobian(self, speed: float) -> list[dict[int, float]]:
        scale = speed * self.setup.states.is_claimed("wheel_scale")
        return [
            {SPEED: 1, SCALE: scale, YAW_RATE: -self.lever_arm.imag},
            {HEADING: speed, YAW_RATE: self.lever_arm.real},
        ]

    def innovation(
        self, x: list[float], y: Sequence[float], offset: float, rotation: complex = 1
    ) -> Sequence[float]:
        heading = x[HEADING] + x[YAW_RATE] * offset
        miss = complex(*y) * cmath.rect(1, -heading) - self._in_body(x, offset)
        return miss.real, miss.imag

    def reading(self, truth: list[float], noise: Sequence[float]) -> Sequence[float]:
        in_body = truth[SPEED] + 1j * truth[YAW_RATE] * self.lever_arm
        velocity = in_body * cmath.rect(1, truth[HEADING])
        return velocity.real + noise[0], velocity.imag + noise[1]

    def diagnose(self, evidence: Evidence) -> Diagnosis:
        return Diagnosis(
            "astray",
            "disagrees with the other sensors",
            "it must be east and north in m/s: check {key}.fields and {key}.latency",
        )

    def white_noise(
        self, belief: Belief, situation: Situation, R: Array, excess: Array | None
    ) -> Array:
        R = super().white_noise(belief, situation, R, excess)
        if situation.alignment is None:
            return R
        # Without a heading or a course it may point anywhere.
        spread = course_of(belief, situation).tracks[0].vv
        return R + spread * np.eye(2)

    def prepare(
        self, belief: Belief, situation: Situation, sample: Sample
    ) -> tuple[Belief, Situation]:
        if situation.alignment is None and belief.P[HEADING, HEADING] > _TOO_VAGUE:
            return heading_lost(belief, situation, self.setup.states)
        return belief, situation

    def follows_jumps(self, situation: Situation) -> bool:
        return Shown.ROLLING not in situation.shown

    def starts_gated(self, situation: Situation) -> bool:
        return True

    def acquire(
        self, belief: Belief, situation: Situation, miss: list[float], attempt: int
    ) -> tuple[Belief, Situation]:
        if Shown.ROLLING not in situation.shown:
            belief = moved(belief, SPEED, 0.0)
        return heading_lost(belief, situation, self.setup.states)

    def inform(self, belief: Belief, situation: Situation, sample: Sample) -> Situation:
        measured = complex(*sample.y)
        variance = self.setup.variance * sample.noise + _ALIGNMENT_FLOOR
        if Shown.ROLLING not in situation.shown:
            course = course_of(belief, situation).observed(measured, variance, 0.0, 1.0)
            return situation._replace(course=course)
        own = self._in_body(belief.x, sample.offset) * cmath.rect(1, belief.x[HEADING])
        alignment = situation.alignment or Alignment()
        return situation._replace(alignment=alignment.with_velocity(own, measured, variance))

    def _in_body(self, x: list[float], offset: float) -> complex:
        speed = (x[SPEED] + x[ACCELERATION] * offset) * (1 + x[SCALE])
        return speed + 1j * x[YAW_RATE] * self.lever_arm


def _read_track(message: Any) -> Sequence[float] | None:
    # A receiver at rest may have no track.
    track = math.radians(message.track) if message.speed else 0.0
    if message.status.status < 0 or not math.isfinite(track):
        return None
    return message.speed * math.sin(track), message.speed * math.cos(track)


def _write_track(message: Any, values: Sequence[float]) -> None:
    message.speed, message.track = math.hypot(*values), math.degrees(math.atan2(*values)) % 360


def _from_bearing(columns: Array) -> Array:
    """Take speed, and degrees clockwise from north."""
    bearing = np.radians(columns[:, 1:])
    return np.asarray(columns[:, :1] * np.hstack([np.sin(bearing), np.cos(bearing)]))
