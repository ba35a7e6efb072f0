"""Plain rows of numbers, as a linear model has them. Their quantities say where they lie."""

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.sensors.carriers import Carrier, Columns, at_paths
from mrkf_ros.sensors.fields import FIX, IMU, POINT_STAMPED, POSES, TWIST_STAMPED, TWISTS
from mrkf_ros.sensors.kind import Kind
from mrkf_ros.sensors.quantities import COLUMNS_OF, quantity_of

_ACCEL_STAMPED = "geometry_msgs/msg/AccelStamped"


def _vector(quantities: str, prefix: str) -> dict[str, str]:
    return {name: prefix + axis for name, axis in zip(quantities.split(), "xyz", strict=True)}


def _fields(message_type: str) -> dict[str, str]:
    """Return the field of each quantity, in the order in which unnamed rows take them."""
    fields = {}
    if message_type in TWISTS:
        prefix = TWISTS[message_type][0]
        linear = _vector("vx vy vz", f"{prefix}linear.")
        fields = {"vx": linear["vx"], "yaw_rate": f"{prefix}angular.z", **linear}
    if message_type in POSES:
        fields |= _vector("x y z", f"{POSES[message_type][0]}position.")
    others = {
        IMU: {**_vector("ax ay az", "linear_acceleration."), "yaw_rate": "angular_velocity.z"},
        POINT_STAMPED: _vector("x y z", "point."),
        "geometry_msgs/msg/Accel": _vector("ax ay az", "linear."),
        _ACCEL_STAMPED: _vector("ax ay az", "accel.linear."),
    }
    return others.get(message_type, fields)


def quantities_of(C: Array, states: tuple[str, ...]) -> tuple[str | None, ...]:
    """Return, for each row, the quantity of the first state that it involves."""
    involved = (np.flatnonzero(row) for row in C)
    return tuple(quantity_of(states[row[0]]) if row.size else None for row in involved)


class Rows(Kind):
    """All rows of a sensor, or of the input u."""

    name = "values"

    def __init__(self, quantities: tuple[str | None, ...], *, is_input: bool = False) -> None:
        self.quantities, self._is_input = quantities, is_input
        self.is_position = self.from_receiver = quantities[0] in ("x", "y")
        self.takes_fix = quantities[0] in ("x", None) and len(quantities) <= 3 and not is_input

    def carrier(self, message_type: str) -> Carrier | None:
        fields = _fields(message_type)
        paths = [fields[quantity] for quantity in self.quantities if quantity in fields]
        if not any(self.quantities):
            paths = list(fields.values())[: len(self.quantities)]
        return at_paths(message_type, *paths) if len(paths) == len(self.quantities) else None

    def columns(self) -> list[Columns]:
        return [Columns(tuple(COLUMNS_OF.get(quantity or "", ()) for quantity in self.quantities))]

    def published_as(self) -> list[str]:
        first = self.quantities[0]
        if first in ("x", "y", "z"):
            return [FIX if first == "x" else POINT_STAMPED]
        if first in ("ax", "ay", "az"):
            return [IMU]
        return [_ACCEL_STAMPED if self._is_input else TWIST_STAMPED]
