"""What the smoother needs to know about a model."""

from abc import ABC, abstractmethod
from typing import Generic

from mrkf_ros.arrays import Array
from mrkf_ros.models.state import State


class SmoothingModel(ABC, Generic[State]):
    """`state` is a step's x(k|k), and `later` the next step's, which is smoothed already."""

    # The smoother takes all errors of the model for white noise. A bias would make it too sure.
    lowers_covariance = True

    @abstractmethod
    def transition(self, state: State) -> Array:
        """Return the A with which this state's error is predicted."""

    @abstractmethod
    def difference(self, x: list[float], other: list[float]) -> list[float]:
        """Return other ⊟ x: the error that `Plant.corrected` adds to x to give the other."""

    def take_constants(self, start: State, last: State) -> None:
        """Give a first state the constants that a whole run has learned."""
        return

    def is_initialised(self, state: State) -> bool:
        """Whether the filter has found the point that it linearises about."""
        return True

    def initialise(self, start: State, smoothed: State, soon: State) -> None:
        """Give a first state that point, from a rough smoothing of the first steps."""
        return

    def carry_back(self, state: State, later: State) -> bool:
        """Amend a step with what only the later one knows. Return whether that finishes it."""
        return False
