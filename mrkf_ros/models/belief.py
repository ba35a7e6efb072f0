"""What a filter knows."""

from typing import NamedTuple, TypeVar

from mrkf_ros.arrays import Array

# Whatever else a model carries from step to step.
Memory = TypeVar("Memory")


class Belief(NamedTuple):
    """A state and the covariance of its error. Neither is changed once it is made."""

    x: list[float]
    P: Array
