"""How long a tested channel may be overruled: about as long as it had agreed before."""

import math
from typing import NamedTuple

from mrkf_ros.faults import constants as c


class Credit(NamedTuple):
    """A channel's run of agreement. Times are in seconds."""

    since: float
    last: float
    # The least timeout, and until when one doubtful sample raises an alarm.
    least: float = 0.0
    wary_until: float = -math.inf
    # How far it has moved its own prediction lately, and its last sample's residual, in the map.
    pull: complex = 0j
    residual: complex = 0j

    def heard(self, time: float, interval: float) -> "Credit":
        """Return it after a sample. An outage ends the run, and fixes are often poor after one."""
        if self.is_silent(time, interval):
            return Credit(time, time, c.AFTER_OUTAGE, time)
        kept = math.exp((self.last - time) / c.PULL_SECONDS)
        return Credit(self.since, time, self.least, self.wary_until, self.pull * kept)

    def fused(self, innovation: complex, residual: complex) -> "Credit":
        """Return it after that sample has been fused."""
        return Credit(*self[:4], self.pull + innovation - residual, residual)

    def is_silent(self, time: float, interval: float) -> bool:
        """Whether it is in an outage."""
        return time - self.last > c.CALM + interval

    def timeout(self, onset: float, offset: complex) -> float:
        """Return the seconds for which a channel may be overruled that is off by `offset`."""
        # A jump that undoes the channel's own pull is likelier its recovery than its fault.
        if self.pull and abs(self.residual + self.pull) < c.RETURN * abs(offset):
            return 0.0
        return max(onset - self.since, self.least)
