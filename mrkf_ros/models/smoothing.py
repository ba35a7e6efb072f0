"""What a smoother needs to know about a model."""

from abc import ABC, abstractmethod
from typing import Generic

from mrkf_ros.arrays import Array
from mrkf_ros.models.belief import Belief, Memory


class Hindsight(ABC, Generic[Memory]):
    """A step's belief is `filtered`, and the next step's, which is smoothed already, `later`."""

    @abstractmethod
    def transition(self, filtered: Belief, memory: Memory) -> Array:
        """Return the A with which this belief's error is predicted."""

    @abstractmethod
    def difference(self, x: list[float], other: list[float]) -> list[float]:
        """Return the error that `Plant.correct` adds to x to give the other state."""

    def start(self, first: Memory, last: Memory) -> Memory:
        """Return the memory of a first step, with the constants that a whole run has learned."""
        return first

    def is_oriented(self, memory: Memory) -> bool:
        """Whether the filter has found the state that it linearises about."""
        return True

    def oriented(
        self, start: Belief, memory: Memory, smoothed: Belief, smoothed_memory: Memory
    ) -> tuple[Belief, Memory]:
        """Return a start that has that state, from a rough smoothing of the first step."""
        return start, memory

    def recalled(
        self, filtered: Belief, memory: Memory, later: Belief, later_memory: Memory
    ) -> tuple[Belief, Memory, bool]:
        """Return a step with what only the later one can tell it, and whether that is all."""
        return filtered, memory, False
