"""A model's state as users see it."""

from collections.abc import Mapping
from typing import Generic, NamedTuple

from mrkf_ros.arrays import Array
from mrkf_ros.errors import MrkfError
from mrkf_ros.models.state import State


class Learned(NamedTuple):
    """A figure that the filter has learned, and any change of the config that it calls for."""

    label: str
    value: float
    std: float
    unit: str
    advice: str = ""


class Outputs(Generic[State]):
    """This base publishes x and P as they are.

    `map_axes` are the states that lie on the map: along a track, east and north, or none.
    """

    # The state that repeats every 2π, if there is one.
    angle: int | None = None
    # The states that the twist and the odom frame are made of.
    twist: tuple[int, ...] = ()

    def __init__(self, map_axes: tuple[int, ...]) -> None:
        self.map_axes = map_axes

    def values(self, state: State) -> list[float]:
        """Return the published state, in the order of `Config.states`, as a new list."""
        return state.x.copy()

    def covariance(self, state: State) -> Array:
        """Return the covariance of `values`, as a new array."""
        return state.P.copy()

    def mode(self, state: State) -> str:
        """Return a word for a step on a computed gain."""
        return "exact"

    def is_moving(self, state: State) -> bool:
        """Whether the designed gains could be expected to apply."""
        return True

    def learned(self, state: State, units: Mapping[str, float]) -> list[Learned]:
        """Return what is known of the sensors. `units` are those of their tables' headers."""
        return []

    def set_pose(self, state: State, pose: tuple[float, ...], covariance: Array) -> None:
        """Replace x, y and heading, which are given in the map."""
        raise MrkfError("set_pose needs a model with a position and a heading, like the vehicle.")
