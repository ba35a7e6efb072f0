"""A receiver's velocity: y = R(heading) (true speed + i yaw rate × lever_arm).

The innovation is in the vehicle's frame.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.fault_model import FaultProfile
from mrkf_ros.models.vehicle.equations import known, rotated
from mrkf_ros.models.vehicle.layout import ACCELERATION, HEADING, SCALE, SPEED, YAW_RATE
from mrkf_ros.models.vehicle.measurements.kind import Sample, Setup, VehicleKind
from mrkf_ros.models.vehicle.state import ANY_RATE, Shown, VehicleState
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
    invalid_variance = 1e3
    from_receiver = True
    mirrored = -1.0
    # A receiver's velocity lags by about a tenth of a second of acceleration.
    profile = FaultProfile(floor=0.2)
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

    def predict(self, x: list[Any], seconds: float, trig: Any = math) -> Sequence[Any]:
        speed = (x[SPEED] + x[ACCELERATION] * seconds) * (1 + x[SCALE])
        forward, left = speed - x[YAW_RATE] * self.lever_arm.imag, x[YAW_RATE] * self.lever_arm.real
        if side := self.setup.layout.sideways:
            left += x[side] * (1 + x[SCALE])
        if tilt := self.setup.layout.tilt:
            forward *= trig.cos(known(x[tilt[1]]))
        return rotated(forward, left, x[HEADING] + x[YAW_RATE] * seconds, trig)

    def innovation(
        self, state: VehicleState, y: Sequence[float], seconds: float
    ) -> Sequence[float]:
        if state.alignment is not None:
            error = complex(*y) - (state.course.mean.velocity if state.course else 0)
            return error.real, error.imag
        east, north = self.predict(state.x, seconds)
        return rotated(y[0] - east, y[1] - north, -state.x[HEADING])

    def diagnose(self, evidence: Evidence) -> Diagnosis:
        return Diagnosis(
            "astray",
            "disagrees with the other sensors",
            "it must be east and north in m/s: check {key}.fields and {key}.latency",
        )

    def measurement_model(
        self, state: VehicleState, C: Array, R: Array, excess: Array | None
    ) -> tuple[Array, Array]:
        C, R = super().measurement_model(state, C, R, excess)
        if state.alignment is None:
            return C, R
        # Without a heading it corrects nothing, and without a course it may point anywhere.
        return 0 * C, R + state.course_so_far().tracks[0].vv * np.eye(2)

    def prepare(self, state: VehicleState, sample: Sample) -> None:
        if state.alignment is None and state.P[HEADING, HEADING] > _TOO_VAGUE:
            state.lose_heading(self.setup.layout)

    def follows_jumps(self, state: VehicleState) -> bool:
        return not {Shown.ROLLING, Shown.TURNING} <= state.shown

    def starts_gated(self, state: VehicleState) -> bool:
        return True

    def acquire(self, state: VehicleState, innovation: Sequence[float], attempt: int) -> None:
        if Shown.ROLLING not in state.shown:
            state.shift(SPEED, 0.0, ANY_RATE)
        state.lose_heading(self.setup.layout)

    def add_to_alignment(self, state: VehicleState, sample: Sample) -> None:
        measured = complex(*sample.y)
        variance = self.setup.variance * sample.noise + _ALIGNMENT_FLOOR
        if Shown.ROLLING not in state.shown:
            state.course = state.course_so_far().observed(measured, variance, 0.0, 1.0)
        elif state.alignment is not None:
            own = complex(*self.predict(state.x, sample.offset))
            state.alignment = state.alignment.with_velocity(own, measured, variance)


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
