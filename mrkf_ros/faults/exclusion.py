"""The record of a channel that a hypothesis leaves out."""

from typing import NamedTuple

from mrkf_ros.faults import constants as c
from mrkf_ros.sensors.faults import Evidence


class Offset(NamedTuple):
    """How far a channel lies from an estimate that does not use it, in axes that do not move."""

    last: complex = 0j
    peak: float = 0.0
    # The largest change from one sample to the next, and the sum of all changes.
    jump: float = 0.0
    path: float = 0.0
    samples: int = 0
    # Whether it has jumped and then stayed put, as no error of dead reckoning does.
    is_step: bool = False
    # How many of the last samples agree again, and the time of the last one that did not.
    agreeing: int = 0
    until: float = 0.0
    jumped_at: float = 0.0
    # Whether it has been twice as far off as the gate allows.
    is_far: bool = False

    def after(
        self, error: complex, nis: float, limit: float, floor: float, time: float
    ) -> "Offset":
        """Return the record after a sample. `limit` is the gate's, and `floor` the profile's."""
        size, change = abs(error), abs(error - self.last)
        jump, variance = max(self.jump, change), floor**2 + (size**2 / nis if nis else 0.0)
        stays = change < c.STEP * jump and size < (1 + c.STEP) * jump and jump**2 > limit * variance
        # The gate alone would not do: it widens with time, until any offset passes.
        jumped_back = self.is_step and change > (1 - c.STEP) * jump and size < abs(self.last)
        stays_back = self.agreeing and self.is_step
        has_returned = size < self.peak / 2 or jumped_back or stays_back
        agrees = nis <= limit and (has_returned or variance > 2 * self.peak**2 > 0)
        return Offset(
            *(error, max(self.peak, size), jump, self.path + change, self.samples + 1),
            is_step=self.is_step or (stays and nis > 1),
            agreeing=self.agreeing + 1 if agrees else 0,
            until=self.until if agrees else time,
            is_far=self.is_far or nis > 2 * limit,
            jumped_at=time if change > self.jump else self.jumped_at,
        )

    @property
    def drift(self) -> float:
        """Its size, if it has grown gradually as an error of dead reckoning does, and else 0."""
        is_gradual = self.samples >= c.FEWEST_SAMPLES and self.jump < (1 - c.STEP / 2) * abs(
            self.last
        )
        return abs(self.last) if is_gradual else 0.0

    @property
    def is_scatter(self) -> bool:
        """Whether it changes from sample to sample by a good part of its size."""
        return self.samples > 2 * c.FEWEST_SAMPLES and self.path > c.STEP * self.peak * self.samples


class Exclusion(NamedTuple):
    """`offset` is kept for a tested channel, and `evidence` for one that measures a rate."""

    since: float
    offset: Offset = Offset()
    evidence: Evidence = Evidence()

    @property
    def is_episode(self) -> bool:
        """Whether a tested channel has been wrong for more than a few outliers."""
        offset = self.offset
        enough = offset.samples - offset.agreeing >= c.FEWEST_SAMPLES
        return enough and offset.until - self.since >= c.SHORTEST_EPISODE

    @property
    def is_over(self) -> bool:
        """Whether a tested channel agrees again."""
        return self.offset.agreeing >= c.AGREEING_SAMPLES
