"""The immutable settings that everything else reads."""

from dataclasses import dataclass
from typing import Any

from mrkf_ros.lmi.goal import DesignGoal
from mrkf_ros.models.model import Model
from mrkf_ros.parameters.parameter import Values
from mrkf_ros.sensors.schedule import Schedule
from mrkf_ros.sensors.sensor import Channel, Sensor, Source


@dataclass(frozen=True, eq=False)
class Config:
    """A checked configuration, from `load_config`. `config[name]` is a parameter's value.

    `given` holds the names that were set, and not left to their defaults.
    """

    values: Values
    dt: float
    model: Model
    goal: DesignGoal
    given: frozenset[str]

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    @property
    def states(self) -> tuple[str, ...]:
        """Names of the estimated states."""
        return self.model.states

    @property
    def indices(self) -> dict[str, int]:
        """The state that holds each of x, y, z, yaw, vx, vy, vz, yaw_rate, ax, ay and az."""
        return self.model.indices

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """The sensors, in the order of sensors.names."""
        return self.model.sensors

    @property
    def channels(self) -> tuple[Channel, ...]:
        """Each kind of measurement of each sensor."""
        return self.model.channels

    @property
    def schedule(self) -> Schedule:
        """The frame."""
        return self.model.schedule

    @property
    def input(self) -> Source | None:
        """The source of u, if the model has one."""
        return self.model.input

    @property
    def positions(self) -> frozenset[int]:
        """The indices of the channels that measure a position."""
        return frozenset(i for i, channel in enumerate(self.channels) if channel.kind.is_position)

    @property
    def is_local(self) -> bool:
        """Whether it is a vehicle whose estimate is in the odom frame."""
        in_odom = not self.positions or self.values.get("world_frame") == self.values.get(
            "odom_frame"
        )
        return in_odom and self.model.ground is not None

    @property
    def sources(self) -> tuple[Source, ...]:
        """Everything that is subscribed to: the input u, then the sensors."""
        return (*([self.input] if self.input else []), *(s.read for s in self.sensors))
