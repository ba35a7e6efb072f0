"""What a state's name says about its physical meaning, which picks default message fields."""

import numpy as np

from mrkf_ros.arrays import Array

NAMES_OF = {
    "x": ("x", "position", "px", "east", "distance"),
    "y": ("y", "py", "north"),
    "z": ("z", "pz", "up", "height", "altitude"),
    "yaw": ("yaw", "heading"),
    "vx": ("speed", "velocity", "vx", "v"),
    "vy": ("vy",),
    "vz": ("vz", "climb_rate"),
    "yaw_rate": ("yaw_rate", "omega"),
    "ax": ("acceleration", "ax", "accel", "accel_x"),
    "ay": ("ay", "accel_y"),
    "az": ("az", "accel_z"),
}
_QUANTITY_OF = {name: quantity for quantity, names in NAMES_OF.items() for name in names}


def quantity_of_row(row: Array, states: tuple[str, ...]) -> str | None:
    """Return the quantity of the first state that a row of C involves, if it has one."""
    involved = np.flatnonzero(row)
    return _QUANTITY_OF.get(states[involved[0]].lower()) if involved.size else None


def state_indices(states: tuple[str, ...]) -> dict[str, int]:
    """Return the index of each quantity that the states are named after."""
    named = [(_QUANTITY_OF.get(name.lower()), index) for index, name in enumerate(states)]
    return {quantity: index for quantity, index in reversed(named) if quantity}
