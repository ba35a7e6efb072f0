"""The forward speed that the wheels show: y = true speed / wheel scale."""

import math
from collections.abc import Sequence
from typing import Any

from mrkf_ros.models.fault_model import FaultProfile
from mrkf_ros.models.vehicle.layout import ACCELERATION, SPEED
from mrkf_ros.models.vehicle.measurements import wheels
from mrkf_ros.models.vehicle.measurements.kind import Setup, VehicleKind
from mrkf_ros.models.vehicle.measurements.twist import linear_speed
from mrkf_ros.models.vehicle.state import ANY_RATE, Shown, VehicleState
from mrkf_ros.sensors.carriers import Carrier, Columns
from mrkf_ros.sensors.faults import FROZEN, Diagnosis, Evidence
from mrkf_ros.sensors.fields import JOINT_STATE, ODOMETRY, TWIST_STAMPED, TWISTS
from mrkf_ros.sensors.quantities import COLUMNS_OF

_UNITS = {"km/h": 3.6, "mph": 2.237, "cm/s": 100.0}
# A ratio this near a unit's is taken for it.
_SAME_UNIT = 0.08


class Speed(VehicleKind):
    """In m/s, and negative in reverse."""

    name = "speed"
    is_counted = True
    quantities = ("vx",)
    sensor_names = ("wheel",)
    message_types = (*TWISTS, JOINT_STATE, *wheels.ACKERMANN)
    # Nothing on wheels goes faster.
    largest = 300.0
    shows = frozenset({Shown.ROLLING, Shown.SPEED})
    options = ("lever_arm", "wheel_radius", "left_joints", "right_joints")
    when_absent = wheels.WHEN_ABSENT
    invalid_variance = 1e3
    mirrored, rate, is_aiding = -1.0, SPEED, False
    # Tyres give less than 1 g, and few vehicles use more than half of that.
    profile = FaultProfile(floor=0.1, slew_limit=6.0, quiet=0.05, proof=1.0, zero_at_rest=True)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        setup.layout.claim("wheel_scale")

    def carrier(self, message_type: str) -> Carrier | None:
        if message_type in TWISTS:
            return linear_speed(self.setup, message_type, axis=0)
        if message_type == JOINT_STATE:
            return wheels.from_joints(self.setup, 0.5, 0.5)
        return wheels.driven_speed(message_type) if message_type in wheels.ACKERMANN else None

    def columns(self) -> list[Columns]:
        return [Columns((COLUMNS_OF["vx"],)), wheels.from_sides(self.setup, 0.5, 0.5)]

    def published_as(self) -> list[str]:
        return [TWIST_STAMPED, ODOMETRY]

    def predict(self, x: list[Any], seconds: float, trig: Any = math) -> Sequence[Any]:
        return (x[SPEED] + x[ACCELERATION] * seconds,)

    def reading(self, x: list[float], noise: Sequence[float]) -> Sequence[float]:
        # Encoders at rest count nothing, and so have no noise.
        return super().reading(x, noise if x[SPEED] else (0.0,))

    def acquire(self, state: VehicleState, innovation: Sequence[float], attempt: int) -> None:
        state.shift(SPEED, innovation[0], ANY_RATE)
        if not attempt and not state.stopped:
            # Starting in motion, the first noisy fixes must not pass for a large gyro bias.
            for bias in self.setup.layout.gyro_biases:
                excess = state.P[bias, bias] / self.setup.layout.typical_variance[bias]
                state.scale_error(bias, 1 / math.sqrt(max(1.0, excess)))

    def diagnose(self, evidence: Evidence) -> Diagnosis:
        if evidence.reads_zero:
            cause = "is 0 in motion: the encoder is dead, or the vehicle is pushed or towed"
            return Diagnosis("reads_zero", cause, "check the encoder and its driver")
        if evidence.is_constant:
            return FROZEN
        scale = evidence.scale
        if scale and scale.is_about(-1):
            cause = f"has the wrong sign, as an unsigned speed has in reverse ({scale})"
            return Diagnosis("wrong_sign", cause, "have the driver sign it, or negate {key}.scale")
        for unit, factor in _UNITS.items():
            if scale and abs(scale.value * factor - 1) < _SAME_UNIT:
                remedy = f"multiply {{key}}.scale by {1 / factor:.4g}"
                return Diagnosis("wrong_unit", f"seems to be in {unit} ({scale})", remedy)
        remedy = "check the tyres' grip, and the encoders"
        if scale and scale.value > 0:
            remedy = f"if it lasts, multiply {{key}}.scale by {scale.figure}"
        if evidence.reads_high:
            cause = "is too high: the wheels slip or spin, or their radius is wrong"
            return Diagnosis("slipping", cause, remedy)
        cause = "is too low: the wheels stick or skid, or their radius is wrong"
        return Diagnosis("sticking", cause, remedy)
