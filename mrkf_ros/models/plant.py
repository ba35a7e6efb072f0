"""What the filter needs to know about a model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from operator import mul
from typing import Generic, NamedTuple

from mrkf_ros.arrays import Array
from mrkf_ros.models.fault_model import FaultModel
from mrkf_ros.models.gains import GainTable
from mrkf_ros.models.outputs import Outputs
from mrkf_ros.models.smoothing import SmoothingModel
from mrkf_ros.models.state import State
from mrkf_ros.sensors.readings import Readings

Input = tuple[float, ...]
# Channels, each with a reason of `sensors/health.py`.
Events = tuple[tuple[int, str], ...]


class Gating(Enum):
    """What becomes of a channel whose samples fail the gate."""

    # They are dropped. After filter.reacquire_after, the estimate is moved to them.
    REACQUIRE = auto()
    # It is likelier motion than a fault: the gate is wider, and the second in a row is believed.
    FOLLOW = auto()
    # They are dropped for as long as a better sensor measures the same.
    REJECT = auto()


class Update(NamedTuple):
    """One channel's measurement update: x ⊞ K × innovation. `periodic` says that K is designed."""

    x: list[float]
    innovation: Sequence[float]
    K: Array
    S_inverse: Array
    periodic: bool

    @property
    def nis(self) -> float:
        """νᵀ S⁻¹ ν."""
        return float(sum(map(mul, self.S_inverse.dot(self.innovation).tolist(), self.innovation)))


class Plant(ABC, Generic[State]):
    """A model at run time. Its methods come in the order of a step, and change `state` in place."""

    tables: list[GainTable]
    outputs: Outputs[State]
    smoothing: SmoothingModel[State]
    # None where the sensors cannot test each other.
    fault_model: FaultModel[State] | None = None
    # The channels that have an `after_sample` even on the designed gains.
    observed: frozenset[int] = frozenset()
    # Whether P allows for a bias, so that innovations can rightly exceed the design's S.
    has_bias = False

    @abstractmethod
    def start(self) -> State:
        """Return the state before any measurement."""

    @abstractmethod
    def prepare(self, state: State, readings: Readings) -> None:
        """Make ready for a step's samples, and set `state.band`."""

    @abstractmethod
    def innovation(
        self, state: State, u: Input, readings: Readings, channel: int
    ) -> Sequence[float]:
        """Return a channel's measured less predicted values, at the time of its sample."""

    @abstractmethod
    def measurement_model(
        self, state: State, readings: Readings, channel: int | None = None
    ) -> tuple[Array, Array]:
        """Return C and R of one channel's sample, or of all rows in a step that is on schedule."""

    def gating(self, state: State, channel: int) -> Gating:
        """Return what to do with a sample that fails the gate."""
        return Gating.REACQUIRE

    @abstractmethod
    def acquire(
        self, state: State, channel: int, innovation: Sequence[float], attempt: int
    ) -> None:
        """Move the state to a sample: a channel's first (attempt 0), or after a lock-out."""

    @abstractmethod
    def corrected(self, x: list[float], error: list[float]) -> list[float]:
        """Return x ⊞ error."""

    def after_sample(
        self, state: State, readings: Readings, channel: int, update: Update
    ) -> Events:
        """Use a sample further, once it has been fused."""
        return ()

    @abstractmethod
    def predict(
        self, state: State, u: Input, gain: tuple[Array, Array, Array] | None = None
    ) -> None:
        """Move x and P on by one step. With `gain` as (L, C, R), P includes that correction."""

    def is_proved(self, state: State) -> bool:
        """Whether the proof of `state.band` covers a step from here that is on schedule."""
        return True
