"""The sideways speed of base_link, as the wheels show it: y = true speed / wheel scale."""

import math
from collections.abc import Sequence
from typing import Any

from mrkf_ros.models.vehicle.layout import SPEED, StateSpec
from mrkf_ros.models.vehicle.measurements.kind import Setup, SideKind
from mrkf_ros.models.vehicle.measurements.twist import linear_speed
from mrkf_ros.models.vehicle.state import ANY_RATE, VehicleState
from mrkf_ros.sensors.carriers import Carrier, Columns
from mrkf_ros.sensors.fields import ODOMETRY, TWIST_STAMPED, TWISTS

# In m/s and s: a base strafes about as briskly as it drives, and not for long.
_STATE = StateSpec("lateral_speed", 0.5, 2.0, lateral=True, mirrored=-1, unit="m/s")


class LateralSpeed(SideKind):
    """In m/s, and positive to the left."""

    name = "lateral_speed"
    is_counted = True
    quantities = ("vy",)
    options = ("lever_arm",)
    largest, invalid_variance = 300.0, 1e3
    mirrored = -1.0

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._state = setup.layout.sideways = setup.layout.sideways or setup.layout.add(_STATE)

    def carrier(self, message_type: str) -> Carrier | None:
        return linear_speed(self.setup, message_type, axis=1) if message_type in TWISTS else None

    def columns(self) -> list[Columns]:
        return [Columns((("lateral_speed", "vy"),))]

    def published_as(self) -> list[str]:
        return [TWIST_STAMPED, ODOMETRY]

    def predict(self, x: list[Any], seconds: float, trig: Any = math) -> Sequence[Any]:
        return (x[self._state],)

    def reading(self, x: list[float], noise: Sequence[float]) -> Sequence[float]:
        # Encoders at rest count nothing, and so have no noise.
        return super().reading(x, noise if x[SPEED] else (0.0,))

    def acquire(self, state: VehicleState, innovation: Sequence[float], attempt: int) -> None:
        state.shift(self._state, innovation[0], ANY_RATE)
