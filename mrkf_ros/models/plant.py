"""What the one filter needs to know about a model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Generic, NamedTuple, TypeVar

from mrkf_ros.arrays import Array
from mrkf_ros.errors import MrkfError
from mrkf_ros.models.gains import GainTable
from mrkf_ros.sensors.faults import Diagnosis, Evidence
from mrkf_ros.sensors.readings import Readings

Memory = TypeVar("Memory")
Input = tuple[float, ...]


class Belief(NamedTuple):
    """A state and the covariance of its error. Neither is changed once it is made."""

    x: list[float]
    P: Array


class Suspect(NamedTuple):
    """How a channel can be wrong.

    A witness ties the estimate to the world. When wrong it drifts by about `drift` a second, and
    it is compared with a prediction that gains at least the variance `wander` a second.
    Any other channel gives a rate, which others of the same `quantity` give too. No vehicle moves
    faster than `absurd`. It has shown that it works once readings above `quiet` sum to `telling`.
    A `reversible` rate may have the wrong sign.
    """

    quantity: str
    drift: float = 0.0
    wander: float = 0.0
    absurd: float = math.inf
    quiet: float = 0.0
    telling: float = 0.0
    reversible: bool = False

    @property
    def is_witness(self) -> bool:
        """Whether it is one."""
        return self.drift > 0


class Crosscheck(ABC, Generic[Memory]):
    """What a model must tell for its sensors to test each other. `suspects` has each channel."""

    suspects: tuple[Suspect, ...]
    # The states that are learned slowly, and so would keep a fault's trace for long.
    calibration: list[int]

    @abstractmethod
    def can_spare(self, memory: Memory, channels: Collection[int]) -> bool:
        """Whether the other channels show enough to do without these."""

    @abstractmethod
    def odds(self, belief: Belief, memory: Memory, channel: int) -> float:
        """Return the log of how much likelier than usual a fault of this channel shows now."""

    @abstractmethod
    def mimics_a_rate(self, belief: Belief, memory: Memory, channel: int, drift: complex) -> bool:
        """Whether a witness drifts just as it would seem to if a rate were wrong."""

    @abstractmethod
    def unmodelled(self, memory: Memory, channel: int, seconds: float) -> float:
        """Return the variance that a prediction leaves out here, but has in other situations."""

    @abstractmethod
    def is_puzzled(self, before: Memory, after: Memory) -> bool:
        """Whether a step showed a disagreement that the innovations do not."""

    @abstractmethod
    def may_overrule(self, memory: Memory, channel: int) -> bool:
        """Whether a witness that stays away is believed in the end, as no other bears us out."""

    @abstractmethod
    def without(self, belief: Belief, memory: Memory, channel: int) -> tuple[Belief, Memory]:
        """Stop relying on a channel."""

    @abstractmethod
    def negated(self, belief: Belief, channel: int) -> Belief:
        """Return the belief for reading a rate with the other sign from now on."""

    @abstractmethod
    def is_blind(self, memory: Memory) -> bool:
        """Whether there is a manoeuvre that only the witnesses would show."""

    @abstractmethod
    def manoeuvred(self, belief: Belief, memory: Memory) -> Belief:
        """Allow for a sudden one."""

    @abstractmethod
    def uncalibrated(self, belief: Belief) -> Belief:
        """Allow for a poor calibration."""

    @abstractmethod
    def in_world(self, x: list[float], channel: int, innovation: Array) -> complex:
        """Return a witness's innovation in axes that do not move."""

    @abstractmethod
    def rate(self, before: list[float], after: list[float], channel: int) -> float:
        """Return what a rate should have read on average, from one state to the next step's."""

    @abstractmethod
    def travel(self, belief: Belief, memory: Memory) -> tuple[float, bool]:
        """Return the speed, or 0 if it may be at rest, and whether a sensor measures it."""

    @abstractmethod
    def diagnose(self, channel: int, evidence: Evidence) -> Diagnosis:
        """Return what is likely wrong with a channel."""


class Plant(ABC, Generic[Memory]):
    """A model at run time. `Memory` is whatever else it carries from step to step."""

    tables: list[GainTable]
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
        self, band: int, x: list[float], u: Input, readings: Readings
    ) -> tuple[list[float], list[float], list[float]]:
        """Apply L_k. Return the whitened innovation, x(k|k) and x(k+1|k)."""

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

    def published_state(self, x: list[float]) -> list[float]:
        """Return the state as users see it."""
        return x

    def published_covariance(self, belief: Belief, memory: Memory) -> Array:
        """Return the covariance of that state, as a new array."""
        return belief.P.copy()
