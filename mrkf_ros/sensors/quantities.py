"""What the name of a state or a column says about its physical meaning."""

_NAMES_OF = {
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
_QUANTITY_OF = {name: quantity for quantity, names in _NAMES_OF.items() for name in names}
COLUMNS_OF = {**_NAMES_OF, "yaw_rate": ("yaw_rate", "omega", "odom_yaw_rate", "gyro_z", "gyro")}
UNITS = {"yaw": "rad", "yaw_rate": "rad/s"} | {
    f"{prefix}{axis}": unit
    for prefix, unit in (("", "m"), ("v", "m/s"), ("a", "m/s²"))
    for axis in "xyz"
}


def quantity_of(state: str) -> str | None:
    """Return the quantity that a state is named after, if any."""
    return _QUANTITY_OF.get(state.lower())


def state_indices(states: tuple[str, ...]) -> dict[str, int]:
    """Return the index of each quantity that the states are named after."""
    named = [(quantity_of(name), index) for index, name in enumerate(states)]
    return {quantity: index for quantity, index in reversed(named) if quantity}
