"""What a model must tell for its sensors to test each other."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from enum import IntEnum
from typing import Generic, NamedTuple

from mrkf_ros.models.state import State
from mrkf_ros.sensors.faults import Diagnosis, Evidence


class FaultProfile(NamedTuple):
    """How a channel can be wrong, in its own units."""

    # A disagreement of about this size is not worth leaving a sensor out for.
    floor: float = 0.0
    # For a dead-reckoning sensor: the most that a vehicle reaches, and changes it by in a second.
    limit: float = math.inf
    slew_limit: float = math.inf
    # A smaller reading shows nothing. Larger ones prove the sensor once they sum to `proof`.
    quiet: float = 0.0
    proof: float = 0.0
    # Whether it reads exactly 0 at rest, and only then.
    zero_at_rest: bool = False
    # Whether it is a localiser's, which jumps at a loop closure and is then more right.
    closes_loops: bool = False


class Support(IntEnum):
    """How well a fault of a dead-reckoning sensor explains a disagreement."""

    NONE = 0
    # A fault of the aiding sensor would look the same.
    POSSIBLE = 1
    LIKELY = 2
    # It is more than a receiver's error can mimic, but one wrong heading would have done it too.
    ONCE = 3
    CERTAIN = 4


class Case(NamedTuple):
    """What speaks against a dead-reckoning sensor.

    `drift` is the metres by which dead reckoning has left the fixes, or None if it cannot run.
    A case is corroborated by a signature of the sensor's own, or by a second receiver. It
    `is_second` if an earlier one has ended on `Support.ONCE`, or another kind of sensor agrees.
    """

    evidence: Evidence
    drift: float | None = None
    is_corroborated: bool = False
    is_second: bool = False


class FaultModel(ABC, Generic[State]):
    """`profiles` has an entry for each channel."""

    profiles: tuple[FaultProfile, ...]
    # For a dead-reckoning channel that repeats what a better one measures: that channel.
    backs_up: dict[int, int]
    # The channels that neither test others nor are tested.
    apart: frozenset[int]
    # In m: how far a receiver's error can wander without a jump.
    reach: float

    @abstractmethod
    def is_reporting(self, state: State, channel: int) -> bool:
        """Whether a channel's samples are coming."""

    @abstractmethod
    def is_tested(self, state: State) -> bool:
        """Whether a receiver is there to test the rates."""

    @abstractmethod
    def can_exclude(self, state: State, channels: Collection[int]) -> bool:
        """Whether the other channels show enough to do without these."""

    @abstractmethod
    def exclude(self, state: State, channel: int) -> None:
        """Stop relying on a channel."""

    @abstractmethod
    def loosen_calibration(self, state: State) -> None:
        """Allow for scales and biases that are far off."""

    @abstractmethod
    def allow_manoeuvre(self, state: State) -> None:
        """Allow for a sudden change in whatever no dead-reckoning sensor shows."""

    @abstractmethod
    def in_map(self, state: State, innovation: Sequence[float]) -> complex:
        """Return an innovation in axes that do not move."""

    @abstractmethod
    def speed(self, state: State) -> float:
        """Return the size of the speed in m/s, or 0 if the vehicle may be at rest."""

    @abstractmethod
    def compared(
        self, evidence: Evidence, value: float | None, before: State, after: State, channel: int
    ) -> Evidence:
        """Return the evidence on an excluded dead-reckoning channel, after one more step."""

    @abstractmethod
    def support(self, case: Case, state: State, channel: int) -> Support:
        """Return how far a case speaks against the channel."""

    @abstractmethod
    def diagnose(self, channel: int, evidence: Evidence) -> Diagnosis:
        """Return what is likely wrong with a channel."""
