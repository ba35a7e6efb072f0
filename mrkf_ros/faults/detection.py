"""Tests that raise an alarm: a CUSUM on innovations, and the signatures of a broken sensor."""

import math
from typing import NamedTuple

from mrkf_ros.faults import constants as c
from mrkf_ros.models.fault_model import FaultProfile


class Cusum(NamedTuple):
    """Crosier's vector CUSUM (Technometrics, 1988) of one channel's innovations.

    s ← (s + z)(1 − k / |s + z|), or 0 if that would turn it about. z is an innovation in standard
    deviations, in axes that do not move. `onset` is the time at which s last left 0.
    """

    total: complex = 0j
    onset: float = 0.0
    # The mean NIS of a row.
    scatter: float = 1.0

    def after(
        self, error: complex, nis: float, floor: float, weight: float, allowance: float, time: float
    ) -> "Cusum":
        """Return the sum after a sample that counts for `weight` of an independent one."""
        size, z = abs(error), 0j
        if size and nis > 0:
            sigmas = size / math.sqrt(size**2 / nis * max(1.0, self.scatter) + floor**2)
            z = error / size * min(sigmas, c.CLIP)
        total = self.total + weight * z
        total *= max(0.0, 1 - weight * allowance / abs(total)) if total else 0.0
        return Cusum(total, self.onset if self.total else time, self.scatter)

    def learning(self, nis_of_row: float, weight: float) -> "Cusum":
        """Return it with one more sample in its scatter."""
        change = min(nis_of_row, c.CLIP**2 / 2) - self.scatter
        return Cusum(self.total, self.onset, self.scatter + weight * change / c.SCATTER_SAMPLES)

    @property
    def alarms(self) -> bool:
        """Whether the innovations have a mean that is not 0."""
        return abs(self.total) > c.THRESHOLD


class Signature(NamedTuple):
    """What a dead-reckoning sensor's own readings show, which no aiding sensor can fake."""

    value: float = math.nan
    time: float = -math.inf
    # When it took that value, and for how long it has ever held another.
    since: float = -math.inf
    longest: float = 0.0
    # When it last did what a sound sensor does not.
    seen: float = -math.inf
    # Its last change, and how often its changes have turned about, as noise makes them.
    change: float = 0.0
    reversals: int = 0

    def after(self, value: float, time: float, profile: FaultProfile, std: float) -> "Signature":
        """Return the record after a reading. `std` is that of its noise."""
        last, then, since, longest, seen, before, reversals = self
        change, at_rest = value - last, profile.zero_at_rest and not last
        if abs(change) < 1e-12:  # Means of equal samples differ by rounding.
            is_long = time - since > max(c.SHORTEST_EPISODE, c.FROZEN_RATIO * longest)
            if is_long and reversals > c.NOISY_REVERSALS and not at_rest:
                seen = time
            return Signature(value, time, since, longest, seen, before, reversals)
        beyond_noise = abs(change) - c.CLIP * std
        jumps = beyond_noise > profile.slew_limit * (time - then)
        dies = profile.zero_at_rest and not value and beyond_noise > profile.floor
        if jumps or dies or abs(value) > profile.limit:
            seen = time
        # Neither an outage nor a freeze shows for how long a sound sensor holds its value.
        if then - since > longest and not at_rest and self.seen <= since:
            longest = then - since
        return Signature(
            value, time, time, longest, seen, change, reversals + (change * before < 0)
        )
