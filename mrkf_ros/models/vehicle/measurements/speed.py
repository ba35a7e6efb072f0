"""The forward speed that the wheels show: y = true speed / wheel scale."""

import math
from collections.abc import Sequence

from mrkf_ros.models.belief import Belief
from mrkf_ros.models.crosscheck import Suspect
from mrkf_ros.models.vehicle.layout import ACCELERATION, SCALE, SPEED, X
from mrkf_ros.models.vehicle.measurements import wheels
from mrkf_ros.models.vehicle.measurements.kind import Setup, VehicleKind, moved
from mrkf_ros.models.vehicle.state import Shown, Situation, scaled
from mrkf_ros.sensors.carriers import Carrier, Columns, at_paths
from mrkf_ros.sensors.faults import ALIKE, FROZEN, Diagnosis, Evidence
from mrkf_ros.sensors.fields import JOINT_STATE, ODOMETRY, TWIST_STAMPED, TWISTS
from mrkf_ros.sensors.quantities import COLUMNS_OF

_UNITS = {"km/h": 3.6, "mph": 2.237, "cm/s": 100.0}
# A ratio this near a unit's is taken for it.
_SAME_UNIT = 0.08
# Where the readings are more times too large, the true speed is too small to have a sign.
_MOST_REVERSED = 5.0


class Speed(VehicleKind):
    """In m/s, and negative in reverse."""

    name = "speed"
    quantities = ("vx",)
    sensor_names = ("wheel",)
    message_types = (*TWISTS, JOINT_STATE, *wheels.ACKERMANN)
    # Nothing on wheels goes faster.
    largest = 300.0
    shows = frozenset({Shown.ROLLING, Shown.SPEED})
    options = ("wheel_radius", "left_joints", "right_joints")
    when_absent = wheels.WHEN_ABSENT
    mirrored, integral = -1.0, X
    suspect = Suspect("speed", quiet=0.05, telling=1.0)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        setup.states.claim("wheel_scale")

    def carrier(self, message_type: str) -> Carrier | None:
        if message_type in TWISTS:
            return at_paths(message_type, f"{TWISTS[message_type][0]}linear.x")
        if message_type == JOINT_STATE:
            return wheels.from_joints(self.setup, 0.5, 0.5)
        return wheels.driven_speed(message_type) if message_type in wheels.ACKERMANN else None

    def columns(self) -> list[Columns]:
        return [Columns((COLUMNS_OF["vx"],)), wheels.from_sides(self.setup, 0.5, 0.5)]

    def published_as(self) -> list[str]:
        return [TWIST_STAMPED, ODOMETRY]

    def jacobian(self, speed: float) -> list[dict[int, float]]:
        return [{SPEED: 1}]

    def innovation(
        self, x: list[float], y: Sequence[float], offset: float, rotation: complex = 1
    ) -> Sequence[float]:
        return (y[0] - (x[SPEED] + x[ACCELERATION] * offset),)

    def reading(self, truth: list[float], noise: Sequence[float]) -> Sequence[float]:
        # Encoders at rest count nothing, and so have no noise.
        return (truth[SPEED] / truth[SCALE] + noise[0] * bool(truth[SPEED]),)

    def diagnose(self, evidence: Evidence) -> Diagnosis:
        ratio = evidence.size_ratio
        if evidence.stuck_at_zero > 0:
            cause = "is 0 in motion: the encoder is dead, or the vehicle is pushed or towed"
            return Diagnosis("reads_zero", cause, "check the encoder and its driver")
        if evidence.correlation < -ALIKE and ratio < _MOST_REVERSED:
            cause = "has the wrong sign, as an unsigned speed has in reverse"
            return Diagnosis("wrong_sign", cause, "have the driver sign it, or negate {key}.scale")
        for unit, factor in _UNITS.items():
            if evidence.correlation > ALIKE and abs(ratio / factor - 1) < _SAME_UNIT:
                remedy = f"multiply {{key}}.scale by {1 / factor:.4g}"
                return Diagnosis("wrong_unit", f"seems to be in {unit}", remedy)
        if evidence.stuck > 0:
            return FROZEN
        if ratio > 1:
            cause = "is too high: the wheels slip or spin, or their radius is wrong"
        else:
            cause = "is too low: the wheels stick or skid, or their radius is wrong"
        remedy = f"if it lasts, multiply {{key}}.scale by about {1 / (ratio or 1):.2g}"
        return Diagnosis("slipping" if ratio > 1 else "sticking", cause, remedy)

    def follows_jumps(self, situation: Situation) -> bool:
        return True

    def acquire(
        self, belief: Belief, situation: Situation, miss: list[float], attempt: int
    ) -> tuple[Belief, Situation]:
        belief, states = moved(belief, SPEED, miss[0]), self.setup.states
        if not attempt and not situation.rest.still:
            # Starting in motion, the first noisy fixes must not pass for a large gyro bias.
            for bias in states.gyro_biases:
                excess = belief.P[bias, bias] / states.typical_variance[bias]
                scaled(belief.P, bias, 1 / math.sqrt(max(1.0, excess)))
        return belief, situation
