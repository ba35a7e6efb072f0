"""The layout of the vehicle's state vector, assembled from the config.

The pose is in the map, and its error in the vehicle's frame. The speed state is the speed that
the wheels show; true speed is that times the wheel scale. This keeps noise in the speed from
passing for information about the scale.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.parameters.parameter import Values

_MOTION = ("x", "y", "heading", "speed", "acceleration", "yaw_rate", "wheel_scale")
_UNITS = ("m", "m", "rad", "m/s", "m/s²", "rad/s", "ratio", "rad/s")
X, Y, HEADING, SPEED, ACCELERATION, YAW_RATE, SCALE = range(len(_MOTION))
# The states from here on are errors of sensors, which only decay.
BIASES = len(_MOTION)
POSE = slice(X, HEADING + 1)


class StateSpec(NamedTuple):
    """A state is typically `std` large. It decays in `time`, or walks by `walk` a root second.

    `error` names its error, if that differs. On a straight road the `lateral` states are apart
    from the others, and those of a `block` always are. Reversing mirrors driving forwards, with
    `mirrored` as the state's sign.
    """

    name: str
    std: float = 0.0
    time: float = math.inf
    walk: float = 0.0
    lateral: bool = False
    mirrored: float = 1.0
    error: str = ""
    unit: str = "SI"
    block: str = ""


class Integral(NamedTuple):
    """A hidden state that integrates the state `rate`, plus its sensor's `bias`."""

    rate: int
    bias: int | None


class StateLayout:
    """Every vehicle has the first `fixed` states. Sensors claim some of them, or add their own.

    The last `hidden` states are not published.
    """

    def __init__(self, values: Values, *, has_position: bool = True) -> None:
        def decaying(name: str) -> StateSpec:
            return StateSpec(name, values[f"model.{name}_std"], values[f"model.{name}_time"])

        slip = values["model.position_noise"]
        self.all = [
            StateSpec("x", walk=slip, mirrored=-1, error="along_track"),
            StateSpec("y", walk=slip, lateral=True, mirrored=-1, error="cross_track"),
            StateSpec("heading", walk=values["model.heading_noise"], lateral=True),
            StateSpec("speed", walk=values["model.speed_noise"], mirrored=-1),
            decaying("acceleration")._replace(mirrored=-1),
            decaying("yaw_rate")._replace(lateral=True),
            decaying("wheel_scale"),
            decaying("gyro_bias")._replace(lateral=True),
        ]
        self.all = [state._replace(unit=u) for state, u in zip(self.all, _UNITS, strict=True)]
        self.has_position, self.hidden = has_position, 0
        if not has_position:
            # If turns were expected to cancel, one that lasts would pass for the gyro's bias.
            turning = self.all[YAW_RATE]
            walk = turning.std * math.sqrt(2 / turning.time)
            self.all[YAW_RATE] = turning._replace(time=math.inf, walk=walk)
        # The first of each two states that are east and north, with errors along and across.
        self.pairs = [X]
        self._claimed: set[str] = set()
        self.integrals: dict[int, Integral] = {}
        self.add_pair("gps_bias", 1.0, values["model.gps_bias_time"])
        self.fixed = len(self.all)
        self.gyro_biases: list[int] = []
        # States that a vehicle may lack, as 0 or as nothing: the lateral speed; the height, which
        # its grade follows; roll and pitch; and their rates.
        self.sideways = self.height = 0
        self.tilt: tuple[int, ...] = ()
        self.tilt_rates: tuple[int, ...] = ()
        self.has_accelerometer = False

    @property
    def published(self) -> int:
        """How many states are published. The hidden ones follow them."""
        return len(self.all) - self.hidden

    @property
    def names(self) -> tuple[str, ...]:
        """The published names."""
        return tuple(state.name for state in self.all[: self.published])

    def claim(self, name: str) -> int | None:
        """Return the index of a fixed state to the first who asks for it."""
        if name in self._claimed:
            return None
        self._claimed.add(name)
        return self.names.index(name)

    def is_claimed(self, name: str) -> bool:
        """Whether any sensor has that error."""
        return name in self._claimed

    def add(self, state: StateSpec) -> int:
        """Append a state, and return its index."""
        while state.name in self.names:
            state = state._replace(name=f"{state.name}_2", error=state.error and f"{state.error}_2")
        self.all.append(state)
        return len(self.all) - 1

    def add_hidden(self, state: StateSpec, integral: Integral) -> int:
        """Append an integral, once all other states are there, and return its index."""
        self.all.append(state)
        self.hidden += 1
        self.integrals[len(self.all) - 1] = integral
        return len(self.all) - 1

    def wander(self, rate: int, seconds: float) -> float:
        """Return how fast the variance of the speed or yaw rate grows, over these seconds."""
        own, acceleration = self.all[rate], self.all[ACCELERATION]
        steady = acceleration.std**2 * min(seconds, acceleration.time) * (rate == SPEED)
        return own.walk**2 + 2 * own.std**2 / max(own.time, seconds) + steady

    def turned(self, values: list[float], turn: complex) -> list[float]:
        """Return a value for each state, with the vectors in the map rotated."""
        result = values.copy()
        for east in self.pairs:
            vector = complex(values[east], values[east + 1]) * turn
            result[east], result[east + 1] = vector.real, vector.imag
        return result

    def add_pair(self, name: str, std: float, time: float) -> int:
        """Append a vector in the map, and return the index of its east."""
        east = StateSpec(f"{name}_x", std, time, mirrored=-1, error=f"{name}_along", unit="m")
        self.pairs.append(self.add(east))
        self.add(east._replace(name=f"{name}_y", lateral=True, error=f"{name}_cross"))
        return self.pairs[-1]

    def resize(self, index: int, std: float) -> None:
        """Change a state's typical size."""
        self.all[index] = self.all[index]._replace(std=std)

    @cached_property
    def typical_variance(self) -> Array:
        """The square of each state's `std`."""
        return np.square([state.std for state in self.all])

    @cached_property
    def places(self) -> list[int]:
        """The states that are vectors in the map."""
        return [first + axis for first in self.pairs for axis in (0, 1)]

    @cached_property
    def same_side(self) -> Array:
        """Whether two states are both among `places`, or both not."""
        is_place = np.isin(np.arange(len(self.all)), self.places)
        return np.asarray(is_place[:, None] == is_place)
