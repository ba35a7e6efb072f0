"""What the one filter needs to know about a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Generic

from mrkf_ros.arrays import Array
from mrkf_ros.errors import MrkfError
from mrkf_ros.models.belief import Belief, Learned, Lesson, Memory
from mrkf_ros.models.crosscheck import Crosscheck
from mrkf_ros.models.gains import GainTable
from mrkf_ros.models.smoothing import Hindsight
from mrkf_ros.sensors.readings import Readings

Input = tuple[float, ...]


class Plant(ABC, Generic[Memory]):
    """A model at run time. `Memory` is whatever else it carries from step to step."""

    tables: list[GainTable]
    hindsight: Hindsight[Memory]
    # The states that place the estimate on the map: along a track, east and north, or none.
    map_axes: tuple[int, ...]
    # The state that repeats every 2π, if there is one.
    angle: int | None = None
    # None where the sensors cannot test each other.
    crosscheck: Crosscheck[Memory] | None = None

    @abstractmethod
    def start(self) -> tuple[Belief, Memory]:
        """Return the belief before any measurement."""

    @abstractmethod
    def band(self, x: list[float], memory: Memory, previous: int | None) -> int | None:
        """Return the index of the table that holds here, or None outside every envelope."""

    @abstractmethod
    def periodic_step(
        self, band: int, x: list[float], memory: Memory, u: Input, readings: Readings
    ) -> tuple[list[float], list[float], list[float], Memory]:
        """Apply L_k. Return the whitened innovation, x(k|k), x(k+1|k) and the memory."""

    @abstractmethod
    def compare(
        self, x: list[float], memory: Memory, u: Input, readings: Readings, channel: int
    ) -> tuple[Array, Array]:
        """Return a channel's measured less predicted, at the time of its sample, and its C."""

    @abstractmethod
    def correct(self, x: list[float], error: list[float]) -> list[float]:
        """Add an estimated error to the state."""

    @abstractmethod
    def predict(self, belief: Belief, memory: Memory, u: Input) -> tuple[Belief, Memory]:
        """Move on by one step."""

    @abstractmethod
    def acquire(
        self, belief: Belief, memory: Memory, channel: int, innovation: Array, attempt: int
    ) -> tuple[Belief, Memory]:
        """Move the state to a sample: a channel's first (attempt 0), or after a lock-out."""

    def with_pose(
        self, belief: Belief, memory: Memory, pose: tuple[float, ...], covariance: Array
    ) -> tuple[Belief, Memory]:
        """Return the belief with x, y and heading replaced."""
        raise MrkfError("set_pose needs a model with a position and a heading, like the vehicle.")

    def before_update(
        self, belief: Belief, memory: Memory, readings: Readings
    ) -> tuple[Belief, Memory]:
        """Use what the model can tell from a step's readings, off the periodic gains."""
        return belief, memory

    def before_sample(
        self, belief: Belief, memory: Memory, channel: int, readings: Readings
    ) -> tuple[Belief, Memory]:
        """Make ready for a channel's sample, off the periodic gains."""
        return belief, memory

    def after_sample(
        self, belief: Belief, memory: Memory, channel: int, readings: Readings
    ) -> tuple[Belief, Memory]:
        """Use an accepted sample further, off the periodic gains."""
        return belief, memory

    def noise(
        self, belief: Belief, memory: Memory, channel: int, R: Array, excess: Array | None
    ) -> Array:
        """Return a sample's white noise, from the usual R and any excess that it reports."""
        return R if excess is None else R + excess

    def slope(
        self, x: list[float], memory: Memory, readings: Readings, channel: int
    ) -> tuple[Array, float] | None:
        """Return an innovation's slope in a constant beside the state, and that one's variance."""
        return None

    def learn(
        self, x: list[float], memory: Memory, readings: Readings, lesson: Lesson
    ) -> tuple[list[float], Memory]:
        """Update that constant. Return what this adds to the correction of x, and the memory."""
        return [0.0] * len(x), memory

    def starts_gated(self, memory: Memory, channel: int) -> bool:
        """Whether other channels have shown enough to test this one's first sample."""
        return False

    def follows_jumps(self, memory: Memory, channel: int) -> bool:
        """Whether a sudden change in this channel is more likely motion than a fault."""
        return False

    def is_moving(self, x: list[float]) -> bool:
        """Whether periodic gains could be expected to apply."""
        return True

    def mode(self, belief: Belief, memory: Memory) -> str:
        """Return a word for what the model is doing off the periodic gains."""
        return "exact"

    def learned(self, belief: Belief, memory: Memory, units: Mapping[str, float]) -> list[Learned]:
        """Return what it has learned of the sensors. `units` are those of their tables' headers."""
        return []

    def published_state(self, x: list[float], memory: Memory) -> list[float]:
        """Return the state as users see it."""
        return x

    def published_covariance(self, belief: Belief, memory: Memory) -> Array:
        """Return the covariance of that state, as a new array."""
        return belief.P.copy()


class TrackedPlant(Plant[Memory]):
    """A model whose covariance seldom settles, so that L_k applies while it is carried along."""

    @abstractmethod
    def linearised(self, x: list[float], memory: Memory) -> tuple[Array, Array]:
        """Return A and Q."""

    @abstractmethod
    def step_with(
        self, gains: Array, x: list[float], memory: Memory, readings: Readings
    ) -> tuple[list[float], list[float], list[float], Memory]:
        """Do as `periodic_step`, with an amended matrix of a table's `gains`."""

    @abstractmethod
    def after_prediction(self, belief: Belief, memory: Memory) -> tuple[Belief, Memory]:
        """Do what `predict` does beyond the equations of motion, in a band."""

    @abstractmethod
    def weights(self, variances: Array) -> Array:
        """Return how much each state's variance matters, in a band that has these."""
