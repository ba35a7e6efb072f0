"""What a model must tell for its sensors to test each other."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Generic, NamedTuple

from mrkf_ros.arrays import Array
from mrkf_ros.models.belief import Belief, Memory
from mrkf_ros.sensors.faults import Diagnosis, Evidence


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
    """`suspects` has an entry for each channel."""

    suspects: tuple[Suspect, ...]
    # The states that are learned slowly, and so would keep a fault's trace for long.
    calibration: list[int]

    @abstractmethod
    def can_spare(self, memory: Memory, channels: Collection[int]) -> bool:
        """Whether the other channels show enough to do without these."""

    @abstractmethod
    def is_tested(self, memory: Memory, channel: int) -> bool:
        """Whether a witness that would show a fault of this rate is being heard."""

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
