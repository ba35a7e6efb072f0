"""A position: y = p + R(heading) lever_arm + bias. The innovation is in the vehicle's frame."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.fault_model import FaultProfile
from mrkf_ros.models.vehicle.equations import leaning, point_at, rotated
from mrkf_ros.models.vehicle.layout import HEADING, SCALE, SPEED, X, Y
from mrkf_ros.models.vehicle.measurements.kind import Sample, Setup, VehicleKind
from mrkf_ros.models.vehicle.startup.alignment import Alignment
from mrkf_ros.models.vehicle.state import (
    ANY_RATE,
    ANYWHERE,
    UNCALIBRATED_GYRO,
    USABLE_HEADING,
    Shown,
    VehicleState,
)
from mrkf_ros.sensors.carriers import Carrier, Columns, at_paths
from mrkf_ros.sensors.faults import LOCALISER_ASTRAY, Diagnosis, Evidence
from mrkf_ros.sensors.fields import FIX, FIXES, GPS_FIX, ODOMETRY, POINT_STAMPED, POSES
from mrkf_ros.sensors.quantities import COLUMNS_OF

# Keeps centimetre fixes from aligning on a few centimetres of slip.
_ALIGNMENT_FLOOR = 0.1**2
# After a lock-out the scale may be twice its typical size off.
_SCALE_AFTER_LOCK_OUT = 2.0**2
# A receiver reports more noise for multipath or a float solution, and both are mostly slow errors.
_WHITE_OF_EXCESS = 0.2


class Position(VehicleKind):
    """East and north in metres, or a fix."""

    name = "position"
    quantities = ("x", "y")
    sensor_names = ("gps",)
    message_types = (*FIXES, POINT_STAMPED, *(name for name in POSES if name != ODOMETRY))
    options = ("lever_arm", "frame_pose", "learn_frame")
    shows = frozenset({Shown.PLACE})
    is_position = takes_fix = from_receiver = True
    mirrored = -1.0
    # The antenna sways, and its lever arm is not known better.
    profile = FaultProfile(floor=0.03)
    repeats_are_stale = True
    bias: int

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        layout, share = setup.layout, setup.values["model.gps_bias_share"]
        self.lever_arm, self.white_share = setup.lever_arm, 1 - share
        self._arm = setup.arm
        self.bias = layout.claim("gps_bias_x") or layout.add_pair(
            f"{setup.sensor}_bias", 1.0, setup.values["model.gps_bias_time"]
        )
        for state in (self.bias, self.bias + 1):
            layout.resize(state, math.sqrt(setup.variance * share))

    def carrier(self, message_type: str) -> Carrier | None:
        if message_type not in (*POSES, POINT_STAMPED):
            return None
        point = f"{POSES[message_type][0]}position" if message_type in POSES else "point"
        plain = at_paths(message_type, f"{point}.x", f"{point}.y")
        origin, turn = self.setup.frame_pose
        if not (origin or turn):
            return plain

        def read(message: Any) -> Sequence[float]:
            place = origin + complex(*plain.read(message) or ()) * cmath.rect(1, turn)
            return place.real, place.imag

        def write(message: Any, values: Sequence[float]) -> None:
            place = (complex(*values) - origin) * cmath.rect(1, -turn)
            plain.write(message, (place.real, place.imag))

        return plain._replace(read=read, write=write)

    def columns(self) -> list[Columns]:
        return [Columns((COLUMNS_OF["x"], COLUMNS_OF["y"]))]

    def published_as(self) -> list[str]:
        return [FIX, "geometry_msgs/msg/PoseStamped", ODOMETRY, GPS_FIX]

    def predict(self, x: list[Any], seconds: float, trig: Any = math) -> Sequence[Any]:
        east, north = self._antenna(x, seconds, trig)
        return x[X] + x[self.bias] + east, x[Y] + x[self.bias + 1] + north

    def _antenna(self, x: list[Any], seconds: float, trig: Any = math) -> tuple[Any, Any]:
        """Return the east and north from base_link now to the antenna, `seconds` later."""
        layout, arm = self.setup.layout, self.lever_arm
        east, north = point_at(x, arm, seconds, trig)
        if not (layout.tilt or layout.sideways):
            return east, north
        forward, left, _ = leaning(x, layout, self._arm, seconds, trig)
        slid = x[layout.sideways] * seconds if layout.sideways else 0.0
        more = rotated(forward - arm.real, left - arm.imag + slid, x[HEADING], trig)
        return east + more[0], north + more[1]

    def innovation(
        self, state: VehicleState, y: Sequence[float], seconds: float
    ) -> Sequence[float]:
        x = state.x
        error = complex(*y) - complex(*self.predict(x, seconds))
        if state.alignment is not None:
            # The antenna lies where the heading's error turns it to, on average.
            error += (1 - state.alignment.rotation) * complex(*self._antenna(x, seconds))
        return rotated(error.real, error.imag, -x[HEADING])

    def acquire(self, state: VehicleState, innovation: Sequence[float], attempt: int) -> None:
        layout = self.setup.layout
        east, north = rotated(innovation[0], innovation[1], state.x[HEADING])
        state.shift(X, east, ANYWHERE)
        state.shift(Y, north, ANYWHERE)
        state.receiver = self.bias
        if attempt and Shown.SPEED not in state.shown:
            state.shift(SPEED, 0.0, ANY_RATE)
            state.lose_heading(layout)
        elif state.parked and state.alignment is None:
            return
        elif attempt > 1 or state.alignment is not None or (attempt and self.follows_jumps(state)):
            state.lose_heading(layout)
        elif attempt:
            # Whatever led the position astray may still be wrong.
            state.shift(HEADING, 0.0, USABLE_HEADING)
            state.shift(SCALE, 0.0, _SCALE_AFTER_LOCK_OUT * layout.typical_variance[SCALE])
            for bias in layout.gyro_biases:
                state.shift(bias, 0.0, UNCALIBRATED_GYRO)

    def diagnose(self, evidence: Evidence) -> Diagnosis:
        if "heading" in (self.setup.option("measures") or ()):
            return LOCALISER_ASTRAY
        return Diagnosis(
            "astray",
            "jumps or drifts away from the others, as under multipath or a wrong RTK solution",
            "give the antenna a clear sky, and have the driver report its covariance",
        )

    def measurement_model(
        self, state: VehicleState, C: Array, R: Array, excess: Array | None
    ) -> tuple[Array, Array]:
        if state.alignment is None:
            return C, R if excess is None else R + _WHITE_OF_EXCESS * excess
        # The antenna may be on any side.
        arm = math.hypot(*self._antenna(state.x, 0.0))
        return C, R + (0 if excess is None else excess) + arm**2 * np.eye(2)

    def prepare(self, state: VehicleState, sample: Sample) -> None:
        """Take a risen variance as mostly slow error, and a fallen one as the end of that."""
        before = state.slow_errors.get(self.bias, 0.0)
        now = (sample.noise - 1) * self.setup.variance * (1 - _WHITE_OF_EXCESS)
        now *= state.alignment is None
        if now == before:
            return
        usual = self.setup.layout.typical_variance[self.bias]
        # What is left of the error so far, in proportion as it has shrunk.
        kept = min(1.0, (usual + now) / (usual + before))
        sensitivity = state.latency.sensitivity and state.latency.sensitivity.copy()
        for index in (self.bias, self.bias + 1):
            state.x[index] *= kept
            if sensitivity:
                sensitivity[index] *= kept
            state.scale_error(index, kept)
            state.shift(index, 0.0, usual + now - kept**2 * (usual + before))
        state.latency = state.latency._replace(sensitivity=sensitivity)
        errors = {**state.slow_errors, self.bias: now}
        state.slow_errors = {index: variance for index, variance in errors.items() if variance}

    def follows_jumps(self, state: VehicleState) -> bool:
        return not {Shown.SPEED, Shown.TURNING} <= state.shown

    def starts_gated(self, state: VehicleState) -> bool:
        return state.receiver is not None

    def add_to_alignment(self, state: VehicleState, sample: Sample) -> None:
        x, fix, so_far = state.x, complex(*sample.y), state.alignment or Alignment()
        variance = self.setup.variance * sample.noise
        if Shown.ROLLING not in state.shown:
            white = variance - self.setup.layout.typical_variance[self.bias]
            state.course = state.course_so_far().observed(fix, white, 1.0, sample.offset)
            # The path that led here is not known.
            so_far = so_far.anew()
        antenna = complex(*self._antenna(x, sample.offset))
        is_known = state.P[SPEED, SPEED] < ANY_RATE / 2
        velocity = cmath.rect(x[SPEED], x[HEADING]) if is_known else None
        state.alignment = so_far.with_fix(antenna, velocity, fix, variance + _ALIGNMENT_FLOOR)
        state.receiver = self.bias
