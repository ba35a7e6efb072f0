"""Learns how late the fixes are, beside the filter and without changing its gains.

At one speed a latency is just an offset along the road, so no band's design could hold it as a
state. This is Friedland's separate estimate of a constant: the filter's error is `effect` times
the latency's error, plus what its own covariance covers.
"""

import cmath
import math
from collections.abc import Sequence
from operator import add, mul, sub

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.belief import Lesson
from mrkf_ros.models.vehicle.layout import BIASES, HEADING, SCALE, SPEED, YAW_RATE, States, X, Y
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind
from mrkf_ros.models.vehicle.startup.alignment import Alignment
from mrkf_ros.models.vehicle.state import Lateness, Shown, Situation
from mrkf_ros.sensors.readings import Readings
from mrkf_ros.sensors.sensor import Channel

# Most receivers are well within the typical latency, and a few far beyond: (chance, multiple).
_PRIOR = ((0.8, 0.5), (0.2, 2.0))
# For a latency that is taken as exact: (chance, seconds). It takes some five deviations to move.
_RARELY_WRONG = ((1.0, 0.0), (1e-5, 0.3))
# In s²/s. Clocks that are not synchronised drift apart by some 30 ms in an hour.
_DRIFT = 0.0005**2
# In seconds. Over longer, a fix cannot be traced back along the present motion.
_LONGEST = 2.0
# A change of speed counts from this many times its noise. Noise moves the estimate too, and would
# pass for evidence of a latency.
_REAL_CHANGE = 3.0


class LatencyLearner:
    """`std` is the typical error of the config's latencies. With 0 it only gathers evidence."""

    def __init__(
        self,
        states: States,
        channels: Sequence[Channel],
        kinds: Sequence[VehicleKind],
        std: float | None,
    ) -> None:
        self._turned, self._gyro_biases = states.turned, states.gyro_biases[:1]
        self._prior = _RARELY_WRONG if std is None else [(p, std * size) for p, size in _PRIOR]
        self._size = len(states.all)
        self._decaying = [(i, states.all[i].time) for i in range(BIASES, states.shown)]
        self._receivers = {
            index: (channels[index].rows, kind.bias, kind.lever_arm)
            for index, kind in enumerate(kinds)
            if kind.is_position and kind.bias is not None
        }
        variances = (
            channel.R[0, 0] / channel.samples + states.all[SPEED].walk ** 2 / channel.sensor.rate
            for channel, kind in zip(channels, kinds, strict=True)
            if Shown.ROLLING in kind.shows
        )
        self._least_change = _REAL_CHANGE * math.sqrt(min(variances, default=0.0))
        given = (channel.sensor.latency for channel in channels)
        self._unlearned = Lateness((std or 0.0, *given), *self._posterior(0.0, 0.0))

    def current(self, memory: Situation) -> Lateness:
        """Return what was learned, unless the config's latencies have changed since."""
        lateness = memory.lateness
        return lateness if lateness.basis == self._unlearned.basis else self._unlearned

    def aligned(self, x: list[float], memory: Situation, time: float, fit: Alignment) -> Situation:
        """Note that the pose has been fitted to fixes, and is as late as they were on average."""
        if fit.mean_velocity is None:
            return memory
        effect, turn = [0.0] * self._size, cmath.rect(1, cmath.phase(fit.product))
        velocity = fit.mean_velocity * turn
        effect[X], effect[Y] = velocity.real, velocity.imag
        lateness = self.current(memory)._replace(
            effect=effect, time=time, place=complex(x[X], x[Y])
        )
        return memory._replace(lateness=lateness)

    def slope(
        self, x: list[float], memory: Situation, readings: Readings, channel: int
    ) -> tuple[Array, float] | None:
        """Return a fix's innovation for each second of error in the latency, and its variance."""
        if channel not in self._receivers or not _is_learning(memory):
            return None
        lateness = self.current(memory)
        effect = self._effect(lateness, x, readings.time)
        return np.array(self._slope(lateness, effect, x, channel)), lateness.variance

    def learn(
        self, x: list[float], memory: Situation, time: float, lesson: Lesson
    ) -> tuple[list[float], Situation]:
        """Return what a fix's change of the latency adds to the correction, and the memory."""
        before = self.current(memory)
        lateness, error = self._learned(before, self._effect(before, x, time), x, time, lesson)
        return error, memory._replace(lateness=lateness)

    def amend(
        self,
        x: list[float],
        memory: Situation,
        readings: Readings,
        gains: Array,
        results: list[float],
    ) -> tuple[list[float], Situation]:
        """Learn from a periodic step, and amend the `results` of its table of `gains`."""
        if self._receivers.keys().isdisjoint(readings.offsets) or not _is_learning(memory):
            return results, memory
        before, q = self.current(memory), len(readings.y)
        effect, slope = self._effect(before, x, readings.time), [0.0] * q
        for channel in self._receivers.keys() & readings.offsets:
            slope[self._receivers[channel][0]] = self._slope(before, effect, x, channel)
        of_slope = gains.dot(slope).tolist()
        whitened = of_slope[:q]
        weight, pull = sum(map(mul, whitened, whitened)), sum(map(mul, whitened, results))
        lesson = Lesson(weight, pull, of_slope[q : q + len(x)])
        lateness, error = self._learned(before, effect, x, readings.time, lesson)
        # The gate must see the innovation against the doubt in the latency too.
        root = math.sqrt(1 + before.variance * weight)
        excused = -pull * before.variance / (root * (1 + root))
        more = [excused * value for value in whitened] + error + error
        return list(map(add, results, more)), memory._replace(lateness=lateness)

    def doubt(self, x: list[float], memory: Situation) -> Array | None:
        """Return the published state's error if the latency is a standard deviation off."""
        lateness = self.current(memory)
        if not lateness.variance or not shows_latency(memory):
            return None
        std, effect = math.sqrt(lateness.variance), self._effect(lateness, x, lateness.time)
        # If it is the wheels that are late, the published position keeps the fixes' time.
        made_up = (
            self._velocity(lateness, x) * math.erfc(lateness.seconds / (std * math.sqrt(2))) / 2
        )
        effect[X] -= made_up.real
        effect[Y] -= made_up.imag
        return np.multiply(std, effect)

    def _effect(self, lateness: Lateness, x: list[float], time: float) -> list[float]:
        """Return the error of each state for each second of error in the latency."""
        if lateness.effect is None:
            effect, velocity = [0.0] * self._size, self._velocity(lateness, x)
            effect[X], effect[Y], effect[HEADING] = velocity.real, velocity.imag, x[YAW_RATE]
            return effect
        effect, seconds, turn = lateness.effect.copy(), time - lateness.time, 0.0
        for bias in self._gyro_biases:
            turn = -effect[bias] * seconds
        travel = complex(x[X], x[Y]) - lateness.place
        swing = travel * complex(effect[SCALE], effect[HEADING] + turn / 2)
        effect[X] += swing.real
        effect[Y] += swing.imag
        effect[HEADING] += turn
        for state, lifetime in self._decaying:
            effect[state] *= math.exp(-seconds / lifetime)
        return effect

    def _slope(
        self, lateness: Lateness, effect: list[float], x: list[float], channel: int
    ) -> tuple[float, float]:
        _, bias, lever_arm = self._receivers[channel]
        moved = complex(effect[X] + effect[bias], effect[Y] + effect[bias + 1])
        moved -= self._velocity(lateness, x)
        swing = 1j * lever_arm * (effect[HEADING] - x[YAW_RATE])
        slope = moved * cmath.rect(1, -x[HEADING]) + swing
        return slope.real, slope.imag

    def _learned(
        self, lateness: Lateness, effect: list[float], x: list[float], time: float, lesson: Lesson
    ) -> tuple[Lateness, list[float]]:
        kept = 1 / (1 + lateness.information * _DRIFT * (time - lateness.time))
        information = kept * lateness.information + lesson.weight
        evidence = kept * lateness.evidence + lesson.pull + lesson.weight * lateness.seconds
        seconds, variance = self._posterior(information, evidence)
        turn = cmath.rect(1, x[HEADING])
        left = list(map(sub, self._turned(effect, 1 / turn), lesson.absorbed))
        change = seconds - lateness.seconds
        error = [value * change for value in left]
        # The wheels and the gyro put the rates right long before the next fix.
        left[SPEED:SCALE] = [0.0] * (SCALE - SPEED)
        last_fix = (self._turned(left, turn), time, complex(x[X], x[Y]), self._speed(lateness, x))
        return Lateness(lateness.basis, seconds, variance, information, evidence, *last_fix), error

    def _posterior(self, information: float, evidence: float) -> tuple[float, float]:
        parts = []
        for chance, std in self._prior:
            shrink = 1 / (1 + information * std**2)
            variance = shrink * std**2
            log = math.log(chance * math.sqrt(shrink)) + variance * evidence**2 / 2
            parts.append((log, variance * evidence, variance))
        best = max(parts)[0]
        total = mean = square = 0.0
        for log, own_mean, variance in parts:
            weight = math.exp(log - best)
            total, mean = total + weight, mean + weight * own_mean
            square += weight * (variance + own_mean**2)
        mean /= total
        return min(max(mean, -_LONGEST), _LONGEST), max(square / total - mean**2, 0.0)

    def _speed(self, lateness: Lateness, x: list[float]) -> float:
        speed = x[SPEED] * (1 + x[SCALE])
        is_same = speed and abs(speed - lateness.speed) < self._least_change
        return lateness.speed if is_same else speed

    def _velocity(self, lateness: Lateness, x: list[float]) -> complex:
        return cmath.rect(self._speed(lateness, x), x[HEADING])


def shows_latency(memory: Situation) -> bool:
    """Whether anything but the fixes tells when the vehicle moved."""
    return memory.alignment is None and Shown.ROLLING in memory.shown


def as_late_as_the_fixes(memory: Situation) -> Situation:
    """Note that the pose has been taken from the fixes alone."""
    if memory.lateness.effect is None:
        return memory
    return memory._replace(lateness=memory.lateness._replace(effect=None))


def _is_learning(memory: Situation) -> bool:
    return shows_latency(memory) and not memory.lateness.is_final
