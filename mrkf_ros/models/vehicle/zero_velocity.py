"""Tells whether the vehicle stands, and whether it also does not turn."""

import math
from collections.abc import Sequence

from mrkf_ros.models.belief import Belief
from mrkf_ros.models.vehicle.layout import SPEED
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind
from mrkf_ros.models.vehicle.state import Rest, Shown
from mrkf_ros.sensors.readings import Readings
from mrkf_ros.sensors.sensor import Channel

# Noise alone passes this about once in 16,000 samples.
_SIGMAS = 4.0
# The speed in m/s from which a small robot can stop between two samples.
_SUDDEN_STOP = 1.0
# Long enough to show a turn that is hidden in one sample's noise, and soon over.
_AVERAGING_SECONDS = 1.0
# Slower than this many times the threshold counts as rest, and no stop waits longer for it.
_CRAWL, _LONGEST_WAIT = 3.0, 1.5
# A sensor's word stands for this many of its intervals.
_INTERVALS = 3


def steps_of_validity(channel: Channel, dt: float) -> int:
    """Return for how many steps after a sample the channel counts as heard."""
    return 1 + math.ceil(_INTERVALS / (channel.sensor.rate * dt))


class Standstill:
    """Still means that the wheels read 0. Parked means that no yaw rate shows a turn either."""

    def __init__(
        self, channels: Sequence[Channel], kinds: Sequence[VehicleKind], dt: float, threshold: float
    ) -> None:
        self._kinds, self._threshold, self._dt = kinds, threshold, dt
        self._intervals = [max(dt, 1 / channel.sensor.rate) for channel in channels]
        self._rows = [channel.rows.start for channel in channels]
        self._R = [float(channel.R[0, 0]) / channel.samples for channel in channels]
        self._patience = [steps_of_validity(channel, dt) for channel in channels]
        self._smoothing = min(1.0, dt / _AVERAGING_SECONDS)
        self._turn_measured = any(Shown.TURNING in kind.shows for kind in kinds)

    def update(self, rest: Rest, belief: Belief, readings: Readings) -> Rest:
        """Return the state of rest after a step's readings."""
        (x, P), threshold = belief, self._threshold
        still, parked, creep = max(0, rest.still - 1), max(0, rest.parked - 1), rest.creep
        rolling, quiet, wait = [], [], rest.wait - self._dt
        for channel in readings.offsets:
            kind, value = self._kinds[channel], readings.y[self._rows[channel]]
            if Shown.ROLLING in kind.shows:
                rolling.append(abs(value) >= threshold)
                still = self._patience[channel]
                if rolling[-1]:
                    # The last reading may be one tick. The next is due within this, at a crawl.
                    tick = abs(value) * self._intervals[channel]
                    wait = min(tick / (_CRAWL * threshold), _LONGEST_WAIT) if threshold else 0.0
            elif Shown.YAW_RATE in kind.shows and kind.bias is None:
                quiet.append(abs(value) < threshold)
                parked = self._patience[channel]
            elif Shown.YAW_RATE in kind.shows and kind.bias is not None:
                turn, doubt = value - x[kind.bias], P[kind.bias, kind.bias]
                creep += self._smoothing * (turn - creep)
                noise_of_mean = self._R[channel] * self._smoothing / (2 - self._smoothing)
                quiet.append(turn**2 < _SIGMAS**2 * (doubt + self._R[channel]))
                quiet.append(creep**2 < _SIGMAS**2 * (doubt + noise_of_mean))
                parked = self._patience[channel]
        if any(rolling) or not still or wait > 0:
            return Rest(wait=max(wait, 0.0))
        # A lone 0 at speed is a glitch, and is left to the gate.
        if abs(x[SPEED]) > _SUDDEN_STOP + _SIGMAS * math.sqrt(abs(P[SPEED, SPEED])):
            return Rest()
        if not self._turn_measured:
            return Rest(still, still)
        return Rest(still, parked if all(quiet) else 0, creep)
