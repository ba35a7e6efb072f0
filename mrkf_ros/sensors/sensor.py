"""Sensors as a config describes them. docs/parameters.md describes each field."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.errors import MrkfError
from mrkf_ros.parameters.parameter import Values, required, sized
from mrkf_ros.sensors.kind import Kind
from mrkf_ros.sensors.schedule import Pattern, make_pattern

INPUT = "input"
_TOPIC = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


@dataclass(frozen=True, eq=False)
class Source:
    """Where the numbers of a sensor, or of the input u, are found."""

    name: str
    key: str
    topic: str
    type: str | None
    kinds: tuple[Kind, ...]
    fields: tuple[str, ...] | None
    scale: tuple[float, ...]
    columns: tuple[str, ...] | None = None
    file: str | None = None

    @property
    def quantities(self) -> tuple[str | None, ...]:
        """What each row is."""
        return tuple(quantity for kind in self.kinds for quantity in kind.quantities)

    def parts(self) -> Iterator[tuple[Kind, slice]]:
        """Yield each kind with its rows."""
        first = 0
        for kind in self.kinds:
            yield kind, slice(first, first := first + len(kind.quantities))


@dataclass(frozen=True, eq=False)
class Sensor:
    """One stream of messages, with one clock.

    If it has `poses`, the rates of `source` are their increments, less those of the `lever_arm`.
    """

    name: str
    source: Source
    rate: float
    offset: int
    C: Array
    R: Array
    latency: float
    use_covariance: bool | None
    accept_unknown_status: bool
    poses: Source | None = None
    lever_arm: complex = 0j
    pattern: Pattern | None = None

    @cached_property
    def intervals(self) -> tuple[float, float]:
        """The shortest and the longest time between its samples, in seconds."""
        if not self.pattern:
            return 1 / self.rate, 1 / self.rate
        slots, cycle = self.pattern
        gaps = np.diff([*slots, slots[0] + cycle]) * len(slots) / cycle / self.rate
        return float(gaps.min()), float(gaps.max())

    @property
    def read(self) -> Source:
        """What is read from its messages or its table."""
        return self.poses or self.source


@dataclass(frozen=True, eq=False)
class Channel:
    """One kind of one sensor: what the filter schedules, gates and may do without.

    `own` is its rows within the sensor's, and `rows` within the stacked measurement vector.
    It gives `samples` in each of its `slots`, each with the noise `R`.
    """

    sensor: Sensor
    kind: Kind
    own: slice
    rows: slice
    R: Array
    slots: tuple[int, ...]
    samples: float

    @cached_property
    def size(self) -> int:
        """Its number of rows."""
        return len(self.R)

    @property
    def label(self) -> str:
        """The sensor's name, with the kind if it has several."""
        alone = len(self.sensor.source.kinds) == 1
        return self.sensor.name if alone else f"{self.sensor.name} {self.kind.name}"

    @cached_property
    def uses_covariance(self) -> bool:
        """Whether the variance that a message reports counts."""
        chosen = self.sensor.use_covariance
        is_of_a_fix = self.kind.from_receiver and self.kind.quantities == ("z",)
        return self.kind.is_position or is_of_a_fix if chosen is None else chosen


def build_sensor(values: Values, name: str, kinds: tuple[Kind, ...], C: Array, R: Array) -> Sensor:
    """Return a sensor whose rows its model has worked out."""
    key = f"sensors.{name}"
    if unknown := set(values[f"{key}.guessed"] or ()) - {"rate", "R"}:
        raise MrkfError(f"{key}.guessed holds {min(unknown)}. Give rate, R or both.")
    rate, pattern = required(values, f"{key}.rate"), None
    if slots := values[f"{key}.slots"]:
        if "rate" in (values[f"{key}.guessed"] or ()):
            raise MrkfError(f"{key}.slots needs a rate that is known. Remove {key}.guessed.")
        pattern = make_pattern(key, slots, rate, values["dt"])
        rate = len(slots) / (pattern.cycle * values["dt"])
    return Sensor(
        name=name,
        source=build_source(values, name, key, kinds),
        rate=rate,
        offset=values[f"{key}.offset"],
        C=C,
        R=R,
        latency=values[f"{key}.latency"],
        use_covariance=values[f"{key}.use_covariance"],
        accept_unknown_status=values[f"{key}.accept_unknown_status"],
        pattern=pattern,
    )


def build_source(values: Values, name: str, key: str, kinds: tuple[Kind, ...]) -> Source:
    """Return the source that the parameters under `key` describe."""
    topic = values[f"{key}.topic"] or name
    if not _TOPIC.fullmatch(topic):
        raise MrkfError(f"{key}.topic is {topic!r}. Give a ROS topic name such as gps/fix.")
    rows, scale = sum(len(kind.quantities) for kind in kinds), values[f"{key}.scale"]
    scale = scale * rows if len(scale) == 1 else scale
    if len(scale) != rows or not all(scale):
        raise MrkfError(f"{key}.scale needs 1 or {rows} factors, none of them 0.")
    return Source(
        name=name,
        key=key,
        topic=topic,
        type=type_of(values, key),
        kinds=kinds,
        fields=sized(values, f"{key}.fields", rows),
        scale=scale,
        columns=sized(values, f"{key}.columns", rows),
        file=values.get(f"{key}.file"),
    )


def type_of(values: Values, key: str) -> str | None:
    """Return the message type under `key` in its full form, if it is set."""
    if not (message_type := values[f"{key}.type"]):
        return None
    parts = re.fullmatch(r"(\w+)/(?:msg/)?(\w+)", message_type)
    if not parts:
        raise MrkfError(f"{key}.type is {message_type!r}. Write it like sensor_msgs/msg/Imu.")
    return f"{parts[1]}/msg/{parts[2]}"


def plain_source(name: str, message_type: str | None, *kinds: Kind) -> Source:
    """Return a source that reads a topic or a file with the default fields."""
    rows = sum(len(kind.quantities) for kind in kinds)
    return Source(name, name, name, message_type, kinds, None, (1.0,) * rows)
