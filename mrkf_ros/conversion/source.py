"""Reads the parameters of robot_localization's nodes, and keeps count of those that were used."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mrkf_ros.errors import MrkfError
from mrkf_ros.parameters.yaml_text import read_leaves

_STATES = "x y z roll pitch yaw vx vy vz vroll vpitch vyaw ax ay az".split()  # noqa: SIM905
_INPUT = re.compile(r"(odom|pose|twist|imu)\d+")
# Only navsat_transform_node has these.
_OF_NAVSAT = re.compile(
    r"magnetic_declination_radians|yaw_offset|zero_altitude|use_odometry_yaw|(wait_for_)?datum|delay"
)
Note = Callable[[str], object]


class Input(NamedTuple):
    """One of a filter's inputs, such as odom0. `fused` names the states that its mask selects."""

    label: str
    kind: str
    topic: str
    fused: frozenset[str]
    is_differential: bool
    is_relative: bool
    # Those of its filter: whether the world is the map, and two_d_mode.
    in_map: bool
    is_planar: bool
    # Whether its vy is known to be more than a constraint.
    slides: bool = False

    @property
    def has_twist(self) -> bool:
        """Whether its type has linear speeds."""
        return self.kind in ("odom", "twist")


class Section:
    """One node's parameters. What is read is taken out of `left`."""

    def __init__(self, name: str, origin: Path) -> None:
        self.name, self._origin = name, origin
        self.left: dict[str, Any] = {}
        self._taken: dict[str, Any] = {}

    @property
    def is_filter(self) -> bool:
        """Whether it has inputs."""
        return any(map(_INPUT.fullmatch, [*self.left, *self._taken]))

    @property
    def is_navsat(self) -> bool:
        """Whether it is navsat_transform_node's."""
        return not self.is_filter and any(map(_OF_NAVSAT.fullmatch, [*self.left, *self._taken]))

    @property
    def is_global(self) -> bool:
        """Whether a filter's world is the map, and not odom."""
        return bool(self.take("world_frame", "odom") == self.take("map_frame", "map"))

    def take(self, key: str, default: Any) -> Any:
        """Return a value, which must be of the default's kind."""
        if key in self.left:
            self._taken[key] = self.left.pop(key)
        value = self._taken.get(key, default)
        is_number = type(value) is int and isinstance(default, float)
        if not is_number and type(value) is not type(default):
            expected = {bool: "true or false", float: "a number", str: "text", list: "a list"}
            raise MrkfError(
                f"{self._origin}: {self.name}'s {key} is {value!r}. Give {expected[type(default)]}."
            )
        return float(value) if is_number else value

    def inputs(self, note: Note) -> Iterator[Input]:
        """Yield the inputs that robot_localization would fuse."""
        labels = sorted(filter(_INPUT.fullmatch, list(self.left)))
        for label in labels:
            kind, topic = label.rstrip("0123456789"), self.take(label, "")
            mask = self.take(f"{label}_config", [False] * len(_STATES))
            if len(mask) != len(_STATES) or not all(flag in (True, False) for flag in mask):
                raise MrkfError(
                    f"{self._origin}: {self.name}'s {label}_config needs 15 of true or false."
                )
            is_differential = self.take(f"{label}_differential", False)
            is_relative = self.take(f"{label}_relative", False)
            fused = frozenset(s for s, flag in zip(_STATES, mask, strict=True) if flag)
            earlier = (f"{kind}{number}" for number in range(int(label.removeprefix(kind))))
            if gap := next((name for name in earlier if name not in labels), None):
                note(f"{label} ({topic}) is left out: without {gap}, it was never read.")
            elif not fused:
                note(f"{label} ({topic}) is left out: {label}_config selects nothing.")
            else:
                of_filter = self.is_global, self.take("two_d_mode", False)
                yield Input(label, kind, topic, fused, is_differential, is_relative, *of_filter)


def read_nodes(paths: list[Path]) -> list[Section]:
    """Return the nodes of some files. A file of ROS 1 has one, and no ros__parameters."""
    sections: dict[tuple[Path, str], Section] = {}
    for path in paths:
        for (*parents, key), value in (leaf for leaf in read_leaves(path) if leaf[0]):
            names = [part.strip("/") for part in parents if part != "ros__parameters"]
            name = "/".join(name for name in names if name != "**") or path.stem
            sections.setdefault((path, name), Section(name, path)).left[key] = value
    return list(sections.values())
