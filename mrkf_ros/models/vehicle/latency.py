"""Learns how late the fixes are, beside the filter and without changing its gains.

At one speed a latency is just an offset along the road, so no band's design could hold it as a
state. This is Friedland's separate estimate of a constant: the filter's error is `effect` times
the latency's error, plus what its own covariance covers.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from mrkf_ros.models.belief import Lesson
from mrkf_ros.models.vehicle.states import BIASES, HEADING, SCALE, SPEED, YAW_RATE, States, X, Y

# Most receivers are well within the typical latency, and a few far beyond: (chance, multiple).
_PRIOR = ((0.8, 0.5), (0.2, 2.0))
# In s²/s. Clocks that are not synchronised drift apart by some 30 ms in an hour.
_DRIFT = 0.0005**2
# In seconds. Over longer, a fix cannot be traced back along the present motion.
_LONGEST = 2.0


class Lateness(NamedTuple):
    """The seconds by which fixes are later than the config in `basis` says.

    The log likelihood of a latency τ is evidence τ − information τ²/2. `effect` holds at the last
    fix, which came at `time` and `place`. Its vectors are in the map.
    """

    basis: tuple[float, ...] = ()
    seconds: float = 0.0
    variance: float = 0.0
    information: float = 0.0
    evidence: float = 0.0
    effect: list[float] | None = None
    time: float = 0.0
    place: complex = 0j

    @property
    def wheels_late(self) -> float:
        """No fix is stamped before it is taken, so an early one shows that the wheels are late."""
        return max(0.0, -self.seconds)


class LatencyLearner:
    """`std` is the typical error of the `given` latencies. With 0 it only gathers evidence."""

    def __init__(self, states: States, std: float, given: tuple[float, ...]) -> None:
        self._pairs, self._gyro_biases, self._std = states.pairs, states.gyro_biases[:1], std
        self._size = len(states.all)
        self._decaying = [(i, states.all[i].time) for i in range(BIASES, states.shown)]
        self._unlearned = Lateness((std, *given), variance=std**2)

    def current(self, lateness: Lateness) -> Lateness:
        """Return what was learned, unless the config's latencies have changed since."""
        return lateness if lateness.basis == self._unlearned.basis else self._unlearned

    def effect(self, lateness: Lateness, x: list[float], time: float) -> list[float]:
        """Return the error of each state for each second of error in the latency."""
        if lateness.effect is None:
            # The pose was taken from the fixes, and is as late as they are.
            effect, velocity = [0.0] * self._size, _velocity(x)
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

    def slope(
        self, effect: list[float], x: list[float], bias: int, lever_arm: complex
    ) -> tuple[float, float]:
        """Return the same for the innovation of a receiver with this bias state."""
        moved = complex(effect[X] + effect[bias], effect[Y] + effect[bias + 1]) - _velocity(x)
        swing = 1j * lever_arm * (effect[HEADING] - x[YAW_RATE])
        slope = moved * cmath.rect(1, -x[HEADING]) + swing
        return slope.real, slope.imag

    def learned(
        self, lateness: Lateness, effect: list[float], x: list[float], time: float, lesson: Lesson
    ) -> tuple[Lateness, list[float]]:
        """Return the latency after a fix, and what its change adds to the filter's correction."""
        kept = 1 / (1 + lateness.information * _DRIFT * (time - lateness.time))
        information = kept * lateness.information + lesson.weight
        evidence = kept * lateness.evidence + lesson.pull + lesson.weight * lateness.seconds
        seconds, variance = self._posterior(information, evidence)
        turn = cmath.rect(1, x[HEADING])
        left = [a - b for a, b in zip(self._turned(effect, 1 / turn), lesson.absorbed, strict=True)]
        change = seconds - lateness.seconds
        error = [value * change for value in left]
        # The wheels and the gyro put the rates right long before the next fix.
        left[SPEED:SCALE] = [0.0] * (SCALE - SPEED)
        last_fix = (self._turned(left, turn), time, complex(x[X], x[Y]))
        return Lateness(lateness.basis, seconds, variance, information, evidence, *last_fix), error

    def doubt(self, lateness: Lateness, x: list[float]) -> list[float]:
        """Return the published state's error if the latency is a standard deviation off."""
        std, effect = math.sqrt(lateness.variance), self.effect(lateness, x, lateness.time)
        # If it is the wheels that are late, the published position keeps the fixes' time.
        made_up = _velocity(x) * math.erfc(lateness.seconds / (std * math.sqrt(2))) / 2
        effect[X] -= made_up.real
        effect[Y] -= made_up.imag
        return [std * value for value in effect]

    def _posterior(self, information: float, evidence: float) -> tuple[float, float]:
        if not self._std:
            return 0.0, 0.0
        parts = []
        for chance, multiple in _PRIOR:
            shrink = 1 / (1 + information * (multiple * self._std) ** 2)
            variance = shrink * (multiple * self._std) ** 2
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

    def _turned(self, values: Sequence[float], turn: complex) -> list[float]:
        result = list(values)
        for east in self._pairs:
            vector = complex(values[east], values[east + 1]) * turn
            result[east], result[east + 1] = vector.real, vector.imag
        return result


def _velocity(x: list[float]) -> complex:
    return cmath.rect(x[SPEED] * (1 + x[SCALE]), x[HEADING])
