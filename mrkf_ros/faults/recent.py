"""The last steps, kept so that an alarm can run them again."""

from typing import Any, NamedTuple

from mrkf_ros.faults.hypothesis import Hypothesis
from mrkf_ros.models.plant import Input
from mrkf_ros.sensors.readings import Readings


class Past(NamedTuple):
    """A past step: the hypothesis before it, what it read, and the step before it."""

    before: Hypothesis
    readings: Readings
    u: Input
    earlier: Any


class Recent(NamedTuple):
    """Two linked lists of steps. A late sample may rewind, so neither is ever changed."""

    newer: Past | None = None
    older: Past | None = None
    length: int = 0

    def longer(self, before: Hypothesis, readings: Readings, u: Input, most: int) -> "Recent":
        """Return it with one more step. At least the last `most` are kept."""
        if self.length >= most:
            return Recent(Past(before, readings, u, None), self.newer, 1)
        return Recent(Past(before, readings, u, self.newer), self.older, self.length + 1)

    def last(self, count: int) -> list[Past]:
        """Return so many steps, the oldest first."""
        steps = []
        for newest in (self.newer, self.older):
            step = newest
            while step:
                steps.append(step)
                step = step.earlier
        return steps[:count][::-1]
