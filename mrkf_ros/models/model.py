"""What the rest of the package may ask of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.lmi.band import Band, Extras
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.envelope import Envelope
from mrkf_ros.lmi.goal import DesignGoal
from mrkf_ros.lmi.hull import Hull
from mrkf_ros.lmi.robust import robust_gains
from mrkf_ros.lmi.switching import Switching
from mrkf_ros.lmi.synthesis import synthesise
from mrkf_ros.lmi.system import PeriodicSystem
from mrkf_ros.models.plant import Plant
from mrkf_ros.parameters.parameter import Parameter, Values
from mrkf_ros.sensors.quantities import UNITS
from mrkf_ros.sensors.schedule import make_schedule
from mrkf_ros.sensors.sensor import Channel, Sensor, Source


class Moment(NamedTuple):
    """The true state at a step, the input over it, and whether a tunnel hides the sky."""

    state: Array
    u: tuple[float, ...] = ()
    in_tunnel: bool = False


class Rate(NamedTuple):
    """A channel that shows a state at once, as (reading − bias) × scale. All are indices."""

    channel: int
    state: int
    bias: int | None
    scale: int | None


class Ground(NamedTuple):
    """A body that moves in the plane. It has transforms, and a pose that can be set.

    `side_slip` is the variance of its sideways speed. `odometer` may publish odom→base_link.
    `rates` are the channels for its speeds and yaw rate, the best first.
    """

    side_slip: float
    odometer: Source | None
    rates: tuple[Rate, ...]


class Forcing(NamedTuple):
    """The start x0, B and the term B u(k) of a linear model."""

    start: Array
    B: Array
    at: Callable[[int], Array]


class Scheduled(ABC):
    """The design of a model that has gains for each band of `speeds`."""

    speeds: tuple[tuple[float, float], ...]

    @abstractmethod
    def system(self, speeds: tuple[float, float]) -> PeriodicSystem:
        """Return the error system of any band."""

    @abstractmethod
    def extras(self, goal: DesignGoal, bands: Sequence[Band]) -> Extras:
        """Return whatever else can be designed and proved. It never fails."""

    @abstractmethod
    def holds(self, certificate: Certificate, envelope: Envelope) -> bool:
        """Check a saved band's proof."""

    @abstractmethod
    def holds_across(self, bands: Sequence[Band], proof: Switching) -> bool:
        """Check a saved proof across the bands."""


class Model(ABC):
    """States, sensors and equations, built from checked parameters.

    A subclass sets `states`, `indices` and `sensors`, and then calls `_lay_out`.
    """

    parameters: ClassVar[tuple[Parameter, ...]]
    states: tuple[str, ...]
    # How many states every config of this model has. Outputs list the others last.
    fixed_states: int
    indices: dict[str, int]
    sensors: tuple[Sensor, ...]
    input: Source | None = None
    ground: Ground | None = None
    scheduled: Scheduled | None = None
    # Where A is uncertain, the hull that holds it.
    hull: Hull | None = None

    def __init__(self, values: Values) -> None:
        self.values = values
        self.dt: float = values["dt"]

    def _lay_out(self, longest_period: int) -> None:
        """Work out the frame, the channels, and R for the mean of one step's samples."""
        timing = {sensor.name: (sensor.rate, sensor.offset) for sensor in self.sensors}
        patterns = {sensor.name: sensor.pattern for sensor in self.sensors if sensor.pattern}
        self.schedule = schedule = make_schedule(self.dt, timing, longest_period, patterns)
        size = sum(len(sensor.R) for sensor in self.sensors)
        self.R, self.present = np.zeros((size, size)), np.zeros((schedule.period, size), bool)
        channels, first = [], 0
        for sensor, slots, samples in zip(
            self.sensors, schedule.slots, schedule.samples, strict=True
        ):
            for kind, own in sensor.source.parts():
                rows, R = slice(first + own.start, first + own.stop), sensor.R[own, own]
                channels.append(Channel(sensor, kind, own, rows, R, slots, samples))
                extra = kind.extra_noise * np.eye(len(R))
                self.R[rows, rows] = R / samples * kind.white_share + extra
                self.present[list(slots), rows] = True
            first += len(sensor.R)
        self.channels = tuple(channels)

    def channels_of(self, sensor: Sensor) -> list[int]:
        """Return the indices of a sensor's channels."""
        return [index for index, channel in enumerate(self.channels) if channel.sensor is sensor]

    @abstractmethod
    def systems(self) -> list[PeriodicSystem]:
        """Return the error systems to design gains for."""

    @property
    def designed_states(self) -> int:
        """How many states those have."""
        return len(self.states)

    def design(self, goal: DesignGoal) -> tuple[Band, ...]:
        """Return checked gains for each system. Raise MrkfError if there are none."""
        (system,) = self.systems()
        gains = robust_gains(self.hull, goal) if self.hull else synthesise(system, goal)
        return (Band(gains.checked(system, goal), gains.trace_bound, gains.method),)

    def outlook(self, bands: Sequence[Band]) -> list[dict[str, Any]]:
        """Return the accuracy and the drift without fixes at a few speeds, if it has them."""
        return []

    @abstractmethod
    def design_inputs(self) -> dict[str, Any]:
        """Return what the systems depend on, besides dt and each sensor's timing, C and R."""

    def decided(self, saved: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Return the settings that were left to the model, or what a saved design has for them."""
        return {}

    @abstractmethod
    def plant(self, bands: Sequence[Band]) -> Plant[Any]:
        """Return the model at run time."""

    @abstractmethod
    def true_motion(self, rng: np.random.Generator) -> Iterator[Moment]:
        """Yield a simulated truth without end, in the published form of the state."""

    @abstractmethod
    def reading(self, sensor: Sensor, state: Array, noise: Array, mean: Array) -> tuple[float, ...]:
        """Return what a sensor shows in a true state, whose `mean` is over its kinds' window."""

    def forcing(self) -> Forcing | None:
        """Return what drives the state, if the model is linear."""
        return None

    def labels(self) -> list[str]:
        """Return each state's name with its unit, where that is known."""
        units = {index: UNITS[quantity] for quantity, index in self.indices.items()}
        return [f"{n} ({units[i]})" if i in units else n for i, n in enumerate(self.states)]

    def advice(self, states: Array) -> list[str]:
        """Return what the estimates of a whole recording say about the config."""
        return []
