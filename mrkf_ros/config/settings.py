"""The immutable settings that everything else reads. docs/parameters.md describes each field."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mrkf_ros.arrays import Array
from mrkf_ros.lmi.system import LinearModel
from mrkf_ros.models.quantities import state_indices
from mrkf_ros.models.vehicle.dynamics import VehicleModel
from mrkf_ros.sensors.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Source:
    """Where the numbers of a sensor, or of the input u, are found."""

    name: str
    key: str
    topic: str
    type: str | None
    quantities: tuple[str | None, ...]
    fields: tuple[str, ...] | None
    scale: tuple[float, ...]
    columns: tuple[str, ...] | None = None
    mounting: tuple[float, ...] = (0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Sensor:
    """A sensor. `rows` is its part of the stacked measurement vector."""

    name: str
    source: Source
    rows: slice
    rate: float
    offset: int
    C: Array
    R: Array
    latency: float
    lever_arm: tuple[float, ...]
    use_covariance: bool
    accept_unknown_status: bool

    @property
    def quantity_rows(self) -> list[tuple[int, str | None]]:
        """Each of its rows in the stacked vector, with the quantity that it measures."""
        return list(enumerate(self.source.quantities, self.rows.start))

    @property
    def is_position(self) -> bool:
        """Whether it measures position, as a GPS receiver does."""
        return self.source.quantities[0] in ("x", "y")


@dataclass(frozen=True, eq=False)
class DesignGoal:
    """What the gains minimise, and under which constraints."""

    objective: str
    weights: Array
    pole_radius: float
    l2_gain: float
    l2_output: Array
    l2_scale: float
    refine: bool
    solver: str

    @property
    def constrained(self) -> bool:
        """Whether anything but stability is demanded."""
        return self.pole_radius < 1 or self.l2_gain > 0


@dataclass(frozen=True, eq=False)
class Config:
    """A checked configuration, from `load_config`. `config[name]` is a parameter's value."""

    values: Mapping[str, Any]
    dt: float
    model: LinearModel | VehicleModel
    sensors: tuple[Sensor, ...]
    input: Source | None
    schedule: Schedule
    goal: DesignGoal

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    @property
    def states(self) -> tuple[str, ...]:
        """Names of the estimated states."""
        return self.model.states

    @property
    def indices(self) -> dict[str, int]:
        """The state that holds each quantity, going by the states' names and by the fixes."""
        measured = {
            quantity: int((row != 0).argmax())
            for sensor in self.sensors
            for quantity, row in zip(sensor.source.quantities, sensor.C, strict=True)
            if quantity
        }
        return {**measured, **state_indices(self.states)}

    @property
    def sources(self) -> tuple[Source, ...]:
        """Everything that is subscribed to: the input u, then the sensors."""
        return (*([self.input] if self.input else []), *(s.source for s in self.sensors))
