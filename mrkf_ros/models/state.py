"""What a filter carries from one step to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from mrkf_ros.arrays import Array

State = TypeVar("State", bound="FilterState")


@dataclass(eq=False)
class FilterState:
    """The estimate x, the covariance P of its error, and the filter's records.

    A step changes a copy, so that a late sample can rewind to the original. Only x and P may be
    changed in place. Every other field is replaced whole.
    """

    x: list[float]
    P: Array
    # The band whose envelope holds x, by its index in `Plant.tables`.
    band: int | None = None
    # Whether the slowest sensor's last scheduled sample came.
    aided: bool = False
    # The channels whose first sample has been fused.
    acquired: frozenset[int] = frozenset()
    # By channel: how many samples in a row have failed the gate, and the time of the first.
    failures: Mapping[int, tuple[int, float]] = field(default_factory=dict)
    # By channel: the time at which the estimate was last moved to it after a lock-out.
    reacquired: Mapping[int, float] = field(default_factory=dict)
    # How often the model has found its sensors at odds in a way that no innovation shows.
    contradictions: int = 0

    def copy(self: State) -> State:
        """Return a copy with an x and a P of its own. This is five times faster than copy.copy."""
        new = object.__new__(type(self))
        new.__dict__ = self.__dict__.copy()
        new.x, new.P = self.x.copy(), self.P.copy()
        return new

    def shift(self, index: int, change: float, variance: float) -> None:
        """Add to one state, and to its variance."""
        self.x[index] += change
        self.P[index, index] += variance

    def reset(self, index: int, variance: float) -> None:
        """Set one state to 0, with an error that is independent of the others."""
        self.x[index] = self.P[index, :] = self.P[:, index] = 0.0
        self.P[index, index] = variance

    def scale_error(self, index: int, factor: float) -> None:
        """Multiply one state's error by a factor."""
        self.P[index, :] *= factor
        self.P[:, index] *= factor
