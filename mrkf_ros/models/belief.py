"""What a filter knows."""

from typing import NamedTuple, TypeVar

from mrkf_ros.arrays import Array

# Whatever else a model carries from step to step.
Memory = TypeVar("Memory")


class Belief(NamedTuple):
    """A state and the covariance of its error. Neither is changed once it is made."""

    x: list[float]
    P: Array


class Lesson(NamedTuple):
    """What a sample teaches about a constant that is estimated beside the state.

    With s as the innovation ν's slope in it, these are sᵀS⁻¹s, sᵀS⁻¹ν and K s.
    """

    weight: float
    pull: float
    absorbed: list[float]


class Learned(NamedTuple):
    """A figure that the filter has learned, and any change of the config that it calls for."""

    label: str
    value: float
    std: float
    unit: str
    advice: str = ""
