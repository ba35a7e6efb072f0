"""A position: y = p + R(heading) lever_arm + bias. The innovation is in the vehicle's frame."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.belief import Belief
from mrkf_ros.models.crosscheck import Suspect
from mrkf_ros.models.vehicle.equations import point_at
from mrkf_ros.models.vehicle.layout import HEADING, SCALE, SPEED, X, Y
from mrkf_ros.models.vehicle.measurements.kind import Sample, Setup, VehicleKind, moved
from mrkf_ros.models.vehicle.startup.alignment import Alignment
from mrkf_ros.models.vehicle.state import (
    ANY_RATE,
    ANYWHERE,
    UNCALIBRATED_GYRO,
    USABLE_HEADING,
    Shown,
    Situation,
    course_of,
    heading_lost,
    scaled,
)
from mrkf_ros.sensors.carriers import Carrier, Columns, at_paths
from mrkf_ros.sensors.faults import Diagnosis, Evidence
from mrkf_ros.sensors.fields import FIX, FIXES, GPS_FIX, ODOMETRY, POINT_STAMPED, POSES
from mrkf_ros.sensors.quantities import COLUMNS_OF

# Keeps centimetre fixes from aligning on a few centimetres of slip.
_ALIGNMENT_FLOOR = 0.1**2
# After a lock-out the scale may be twice its typical size off.
_SCALE_DOUBT = 2.0**2
# A receiver reports more noise for multipath or a float solution, and both are mostly slow errors.
_WHITE_OF_EXCESS = 0.2


class Position(VehicleKind):
    """East and north in metres, or a fix."""

    name = "position"
    quantities = ("x", "y")
    sensor_names = ("gps",)
    message_types = (*FIXES, POINT_STAMPED, *(name for name in POSES if name != ODOMETRY))
    options = ("lever_arm",)
    is_position = takes_fix = from_receiver = True
    mirrored = -1.0
    # Multipath pulls fixes away at about walking pace.
    suspect = Suspect("position", drift=1.0)
    repeats_are_stale = True
    bias: int

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        states, share = setup.states, setup.values["model.gps_bias_share"]
        self.lever_arm, self.white_share = setup.lever_arm, 1 - share
        self.bias = states.claim("gps_bias_x") or states.add_pair(
            f"{setup.sensor}_bias", 1.0, setup.values["model.gps_bias_time"]
        )
        for state in (self.bias, self.bias + 1):
            states.resize(state, math.sqrt(setup.variance * share))

    def carrier(self, message_type: str) -> Carrier | None:
        if message_type in POSES:
            point = f"{POSES[message_type][0]}position"
            return at_paths(message_type, f"{point}.x", f"{point}.y")
        return (
            at_paths(message_type, "point.x", "point.y") if message_type == POINT_STAMPED else None
        )

    def columns(self) -> list[Columns]:
        return [Columns((COLUMNS_OF["x"], COLUMNS_OF["y"]))]

    def published_as(self) -> list[str]:
        return [FIX, "geometry_msgs/msg/PoseStamped", ODOMETRY, GPS_FIX]

    def jacobian(self, speed: float) -> list[dict[int, float]]:
        return [
            {X: 1, self.bias: 1, HEADING: -self.lever_arm.imag},
            {Y: 1, self.bias + 1: 1, HEADING: self.lever_arm.real},
        ]

    def innovation(
        self, x: list[float], y: Sequence[float], offset: float, rotation: complex = 1
    ) -> Sequence[float]:
        away = complex(*y) - complex(x[X] + x[self.bias], x[Y] + x[self.bias + 1])
        miss = away * cmath.rect(1, -x[HEADING]) - rotation * point_at(x, self.lever_arm, offset)
        return miss.real, miss.imag

    def reading(self, truth: list[float], noise: Sequence[float]) -> Sequence[float]:
        arm = self.lever_arm * cmath.rect(1, truth[HEADING])
        return (
            truth[X] + arm.real + truth[self.bias] + noise[0],
            truth[Y] + arm.imag + truth[self.bias + 1] + noise[1],
        )

    def acquire(
        self, belief: Belief, situation: Situation, miss: list[float], attempt: int
    ) -> tuple[Belief, Situation]:
        states, shift = self.setup.states, complex(*miss) * cmath.rect(1, belief.x[HEADING])
        belief = moved(moved(belief, X, shift.real, ANYWHERE), Y, shift.imag, ANYWHERE)
        situation = situation._replace(receiver=self.bias)
        if attempt and self.follows_jumps(situation):
            return heading_lost(moved(belief, SPEED, 0.0), situation, states)
        if situation.rest.parked and situation.alignment is None:
            return belief, situation
        if attempt > 1 or situation.alignment is not None:
            return heading_lost(belief, situation, states)
        if attempt:
            # Whatever led the position astray may still be wrong.
            belief.P[HEADING, HEADING] += USABLE_HEADING
            belief.P[SCALE, SCALE] += _SCALE_DOUBT * states.typical_variance[SCALE]
            for bias in states.gyro_biases:
                belief.P[bias, bias] += UNCALIBRATED_GYRO
        return belief, situation

    def diagnose(self, evidence: Evidence) -> Diagnosis:
        return Diagnosis(
            "astray",
            "jumps or drifts away from the others, as under multipath or a wrong RTK solution",
            "give the antenna a clear sky, and have the driver report its covariance",
        )

    def white_noise(
        self, belief: Belief, situation: Situation, R: Array, excess: Array | None
    ) -> Array:
        if situation.alignment is None:
            return R if excess is None else R + _WHITE_OF_EXCESS * excess
        # The antenna may be on any side.
        return np.asarray(
            R + (0 if excess is None else excess) + abs(self.lever_arm) ** 2 * np.eye(2)
        )

    def prepare(
        self, belief: Belief, situation: Situation, sample: Sample
    ) -> tuple[Belief, Situation]:
        """Take a risen variance as mostly slow error, and a fallen one as the end of that."""
        before = situation.slow_errors.get(self.bias, 0.0)
        now = (sample.noise - 1) * self.setup.variance * (1 - _WHITE_OF_EXCESS)
        now *= situation.alignment is None
        if now == before:
            return belief, situation
        x, P, usual = (
            belief.x.copy(),
            belief.P.copy(),
            self.setup.states.typical_variance[self.bias],
        )
        # What is left of the error so far, in proportion as it has shrunk.
        kept = min(1.0, (usual + now) / (usual + before))
        effect = situation.lateness.effect and situation.lateness.effect.copy()
        for state in (self.bias, self.bias + 1):
            x[state] *= kept
            if effect:
                effect[state] *= kept
            scaled(P, state, kept)
            P[state, state] += usual + now - kept**2 * (usual + before)
        return Belief(x, P), situation._replace(
            slow_errors={**situation.slow_errors, self.bias: now},
            lateness=situation.lateness._replace(effect=effect),
        )

    def follows_jumps(self, situation: Situation) -> bool:
        return Shown.SPEED not in situation.shown

    def starts_gated(self, situation: Situation) -> bool:
        return situation.receiver is not None

    def inform(self, belief: Belief, situation: Situation, sample: Sample) -> Situation:
        x, fix, so_far = belief.x, complex(*sample.y), situation.alignment or Alignment()
        variance = self.setup.variance * sample.noise
        if Shown.ROLLING not in situation.shown:
            white = variance - self.setup.states.typical_variance[self.bias]
            course = course_of(belief, situation).observed(fix, white, 1.0, sample.offset)
            # The path that led here is not known.
            situation, so_far = situation._replace(course=course), so_far.anew()
        antenna = point_at(x, self.lever_arm, sample.offset) * cmath.rect(1, x[HEADING])
        is_known = belief.P[SPEED, SPEED] < ANY_RATE / 2
        velocity = cmath.rect(x[SPEED], x[HEADING]) if is_known else None
        alignment = so_far.with_fix(antenna, velocity, fix, variance + _ALIGNMENT_FLOOR)
        return situation._replace(alignment=alignment, receiver=self.bias)
