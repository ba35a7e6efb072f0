"""A height: y = base_link's height + the antenna's above it + a slow error.

The height climbs by the pitch and by the `grade`, which is the part of the slope that the pitch
does not show: all of it without a tilt sensor, and else the error of that sensor's mounting.
So the height is part of the pitch's filter, and shows the bias of that gyro.
"""

import math
from collections.abc import Sequence
from typing import Any

from mrkf_ros.models.vehicle.equations import climb, leaning
from mrkf_ros.models.vehicle.layout import SCALE, SPEED, StateSpec
from mrkf_ros.models.vehicle.measurements.kind import Setup, SideKind
from mrkf_ros.models.vehicle.state import ANYWHERE, VehicleState
from mrkf_ros.sensors.carriers import Carrier, Columns, at_paths
from mrkf_ros.sensors.fields import FIX, FIXES, POINT_STAMPED, POSES
from mrkf_ros.sensors.quantities import COLUMNS_OF

# The grade's size and seconds: that of a road, and that of a load which shifts the body.
_OF_A_ROAD, _BESIDE_A_TILT = (0.05, 10.0), (0.01, 100.0)


class Height(SideKind):
    """In metres. A fix's altitude counts from the datum's."""

    name = "height"
    quantities = ("z",)
    options = ("lever_arm",)
    is_aiding = from_receiver = True
    # No ground is higher.
    largest = 1e4
    when_absurd = "if that is its altitude, the height goes on by the slope, and all else as usual"
    bias: int

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        layout, values, share = setup.layout, setup.values, setup.values["model.gps_bias_share"]
        if not layout.height:
            names = values["sensors.names"]
            has_tilt = any("tilt" in (values[f"sensors.{name}.measures"] or ()) for name in names)
            grade = StateSpec("grade", *(_BESIDE_A_TILT if has_tilt else _OF_A_ROAD), mirrored=-1)
            own = StateSpec("height", math.sqrt(ANYWHERE), walk=values["model.height_noise"])
            layout.height = layout.add(own._replace(unit="m", block="pitch"))
            layout.add(grade._replace(unit="ratio", block="pitch"))
        size = math.sqrt(setup.variance * share), values["model.gps_bias_time"]
        self.bias = layout.add(StateSpec(f"{setup.sensor}_bias_z", *size, unit="m", block="pitch"))
        self.white_share = 1 - share

    def carrier(self, message_type: str) -> Carrier | None:
        if message_type in FIXES:
            return at_paths(message_type, "altitude")._replace(
                variances=("position_covariance[8]",)
            )
        if message_type in POSES:
            return at_paths(message_type, f"{POSES[message_type][0]}position.z")
        return at_paths(message_type, "point.z") if message_type == POINT_STAMPED else None

    def columns(self) -> list[Columns]:
        return [Columns((("altitude", "alt", *COLUMNS_OF["z"]),))]

    def published_as(self) -> list[str]:
        return [POINT_STAMPED, FIX]

    def predict(self, x: list[Any], seconds: float, trig: Any = math) -> Sequence[Any]:
        layout = self.setup.layout
        above = leaning(x, layout, self.setup.arm, seconds, trig)[2]
        since = climb(x, layout, x[SPEED] * (1 + x[SCALE]) * seconds, trig)
        return (x[layout.height] + since + above + x[self.bias],)

    def acquire(self, state: VehicleState, innovation: Sequence[float], attempt: int) -> None:
        state.shift(self.setup.layout.height, innovation[0], ANYWHERE)
