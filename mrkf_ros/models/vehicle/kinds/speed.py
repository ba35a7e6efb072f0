"""The forward speed that the wheels show: y = true speed / wheel scale."""

import math
from collections.abc import Sequence

from mrkf_ros.models.plant import Belief
from mrkf_ros.models.vehicle.kind import VehicleKind, moved
from mrkf_ros.models.vehicle.situation import (
    Situation,
    scaled,
)
from mrkf_ros.models.vehicle.states import (
    ACCELERATION,
    SCALE,
    SPEED,
)
from mrkf_ros.sensors.carriers import Carrier, Columns, at_paths
from mrkf_ros.sensors.fields import (
    ODOMETRY,
    TWIST_STAMPED,
    TWISTS,
)
from mrkf_ros.sensors.quantities import COLUMNS_OF


class Speed(VehicleKind):
    """In m/s, and negative in reverse."""

    name = "speed"
    quantities = ("vx",)
    sensor_names = ("wheel",)
    message_types = tuple(TWISTS)
    # Nothing on wheels goes faster.
    largest = 300.0
    follows_jumps = shows_rolling = True
    mirrored = -1.0

    def carrier(self, message_type: str) -> Carrier | None:
        if message_type in TWISTS:
            return at_paths(message_type, f"{TWISTS[message_type][0]}linear.x")
        return None

    def columns(self) -> list[Columns]:
        return [Columns((COLUMNS_OF["vx"],))]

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
