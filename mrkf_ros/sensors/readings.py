"""What the filter is given at a step."""

from typing import NamedTuple


class Readings(NamedTuple):
    """What a step measured. `y` has zeros for absent rows.

    `offsets` holds, for each present channel by index, the seconds from the step to its sample.
    `noise` holds the multiple of the usual noise, for those that are noisier than usual.
    """

    slot: int
    y: list[float]
    offsets: dict[int, float]
    noise: dict[int, float]
    missed: tuple[int, ...]
    on_schedule: bool
