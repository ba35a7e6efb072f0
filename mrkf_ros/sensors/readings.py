"""What the filter is given at a step."""

from collections.abc import Collection
from typing import NamedTuple


class Readings(NamedTuple):
    """What a step measured. `y` has zeros for absent rows.

    `offsets` holds, for each present channel by index, the seconds from the step to its sample.
    `noise` holds the multiple of the usual noise, for those that are noisier than usual.
    `time` is in seconds from the first step.
    """

    slot: int
    y: list[float]
    offsets: dict[int, float]
    noise: dict[int, float]
    missed: tuple[int, ...]
    on_schedule: bool
    time: float = 0.0

    def without(self, channels: Collection[int]) -> "Readings":
        """Return the readings as if these channels had not reported."""
        offsets = {key: value for key, value in self.offsets.items() if key not in channels}
        return Readings(self.slot, self.y, offsets, self.noise, self.missed, False, self.time)
