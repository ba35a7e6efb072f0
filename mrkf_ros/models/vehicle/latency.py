"""Estimates the fixes' latency τ beside the filter, by Friedland's two-stage method.

At one speed a latency is just an offset along the road, so no band's design could hold it as a
state. Instead the filter runs on a fixed τ, and this keeps the sensitivity V = ∂x/∂τ. A fix's
innovation ν has the slope s in τ, so with the filter's own K and S:

    information += sᵀ S⁻¹ s,    score += sᵀ S⁻¹ (ν + s τ),    V −= K s

(Friedland, "Treatment of bias in recursive filtering", IEEE Trans. Automatic Control, 1969.)
A new τ moves x by V Δτ. That is outside the proof, and is never done in a step on L_k.
"""

import cmath
import math
from collections.abc import Sequence
from operator import sub

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.plant import Update
from mrkf_ros.models.vehicle.layout import (
    BIASES,
    HEADING,
    SCALE,
    SPEED,
    YAW_RATE,
    StateLayout,
    X,
    Y,
)
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind
from mrkf_ros.models.vehicle.startup.alignment import Alignment
from mrkf_ros.models.vehicle.state import Latency, Shown, VehicleState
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
# τ is changed once it is this many deviations from its best value. That adds 0.5% to its error.
_STALE = 0.1


class LatencyEstimator:
    """`std` is the typical error of the config's latencies. With 0 it only gathers evidence."""

    def __init__(
        self,
        layout: StateLayout,
        channels: Sequence[Channel],
        kinds: Sequence[VehicleKind],
        std: float | None,
    ) -> None:
        self._layout, self._kinds = layout, kinds
        self._prior = _RARELY_WRONG if std is None else [(p, std * size) for p, size in _PRIOR]
        self._decaying = [(i, layout.all[i].time) for i in range(BIASES, layout.published)]
        speed_variances = (
            channel.R[0, 0] / channel.samples + layout.all[SPEED].walk ** 2 / channel.sensor.rate
            for channel, kind in zip(channels, kinds, strict=True)
            if Shown.ROLLING in kind.shows
        )
        self._least_change = _REAL_CHANGE * math.sqrt(min(speed_variances, default=0.0))
        given = (channel.sensor.latency for channel in channels)
        self._unlearned = Latency((std or 0.0, *given), *self._posterior(0.0, 0.0))

    def current(self, state: VehicleState) -> Latency:
        """Return what was learned, unless the config's latencies have changed since."""
        return state.latency if state.latency.basis == self._unlearned.basis else self._unlearned

    def restart(self, state: VehicleState) -> None:
        """Note that the pose has been taken from the fixes alone, and is as late as they are."""
        state.latency = state.latency._replace(sensitivity=None, is_stale=False)

    def start_from(self, state: VehicleState, time: float, fit: Alignment) -> None:
        """Note that the pose has been fitted to fixes, and is as late as they were on average."""
        if not fit.weight or fit.mean_velocity is None or not _is_observable(state):
            return
        V, velocity = (
            [0.0] * len(state.x),
            fit.mean_velocity * cmath.rect(1, cmath.phase(fit.product)),
        )
        V[X], V[Y] = velocity.real, velocity.imag
        place = complex(state.x[X], state.x[Y])
        state.latency = self.current(state)._replace(sensitivity=V, time=time, place=place)

    def update(
        self, state: VehicleState, readings: Readings, channel: int, update: Update
    ) -> list[float] | None:
        """Learn from a fix. If that changes τ, return the correction V Δτ to x."""
        if not _is_observable(state):
            self.restart(state)
            return None
        if state.latency.is_final:
            return None
        old, x, time = self.current(state), update.x, readings.time
        V = self._sensitivity(old, x, time)
        slope = self._slope(old, V, x, self._kinds[channel])
        weighted = update.S_inverse.dot(slope)
        weight = float(weighted.dot(slope))
        kept = 1 / (1 + old.information * _DRIFT * (time - old.time))
        information = kept * old.information + weight
        score = kept * old.score + float(weighted.dot(update.innovation)) + weight * old.seconds
        best, variance = self._posterior(information, score)

        to_map = cmath.rect(1, x[HEADING])
        V = list(map(sub, self._layout.turned(V, 1 / to_map), update.K.dot(slope).tolist()))
        is_stale = (best - old.seconds) ** 2 > _STALE**2 * variance
        seconds, change = old.seconds, None
        if is_stale and not update.periodic:
            seconds, change, is_stale = best, [value * (best - old.seconds) for value in V], False
        # The wheels and the gyro put the rates right long before the next fix.
        V[SPEED:SCALE] = [0.0] * (SCALE - SPEED)
        state.latency = Latency(
            *(old.basis, seconds, variance, information, score),
            sensitivity=self._layout.turned(V, to_map),
            time=time,
            place=complex(x[X], x[Y]),
            speed=self._speed(old, x),
            is_stale=is_stale,
        )
        return change

    def one_sigma_error(self, state: VehicleState) -> Array | None:
        """Return the published state's error if τ is a standard deviation off."""
        latency, x = self.current(state), state.x
        if not latency.variance or not _is_observable(state):
            return None
        std, V = math.sqrt(latency.variance), self._sensitivity(latency, x, latency.time)
        # If it is the wheels that are late, the published position keeps the fixes' time.
        wheels_late = math.erfc(latency.seconds / (std * math.sqrt(2))) / 2
        compensated = wheels_late * self._velocity(latency, x)
        V[X] -= compensated.real
        V[Y] -= compensated.imag
        return np.multiply(std, V)

    def _sensitivity(self, latency: Latency, x: list[float], time: float) -> list[float]:
        """Return V, carried from the last fix to this time along the path since."""
        if latency.sensitivity is None:
            V, velocity = [0.0] * len(x), self._velocity(latency, x)
            V[X], V[Y], V[HEADING] = velocity.real, velocity.imag, x[YAW_RATE]
            return V
        V, seconds = latency.sensitivity.copy(), time - latency.time
        turn = -V[self._layout.gyro_biases[0]] * seconds if self._layout.gyro_biases else 0.0
        travel = complex(x[X], x[Y]) - latency.place
        moved = travel * complex(V[SCALE], V[HEADING] + turn / 2)
        V[X] += moved.real
        V[Y] += moved.imag
        V[HEADING] += turn
        for index, lifetime in self._decaying:
            V[index] *= math.exp(-seconds / lifetime)
        return V

    def _slope(
        self, latency: Latency, V: list[float], x: list[float], receiver: VehicleKind
    ) -> tuple[float, float]:
        """Return s: how far the antenna is moved by V, less how far it travels in a second."""
        assert receiver.bias is not None
        moved = complex(V[X] + V[receiver.bias], V[Y] + V[receiver.bias + 1])
        slope = (moved - self._velocity(latency, x)) * cmath.rect(1, -x[HEADING])
        slope += 1j * receiver.lever_arm * (V[HEADING] - x[YAW_RATE])
        return slope.real, slope.imag

    def _posterior(self, information: float, score: float) -> tuple[float, float]:
        """Return τ's mean and variance, under a prior that is a mixture of Gaussians."""
        parts = []
        for chance, std in self._prior:
            shrink = 1 / (1 + information * std**2)
            variance = shrink * std**2
            log = math.log(chance * math.sqrt(shrink)) + variance * score**2 / 2
            parts.append((log, variance * score, variance))
        best = max(parts)[0]
        total = mean = square = 0.0
        for log, own_mean, variance in parts:
            weight = math.exp(log - best)
            total, mean = total + weight, mean + weight * own_mean
            square += weight * (variance + own_mean**2)
        mean /= total
        return min(max(mean, -_LONGEST), _LONGEST), max(square / total - mean**2, 0.0)

    def _speed(self, latency: Latency, x: list[float]) -> float:
        speed = x[SPEED] * (1 + x[SCALE])
        is_same = speed and abs(speed - latency.speed) < self._least_change
        return latency.speed if is_same else speed

    def _velocity(self, latency: Latency, x: list[float]) -> complex:
        sideways = x[self._layout.sideways] if self._layout.sideways else 0.0
        return complex(self._speed(latency, x), sideways) * cmath.rect(1, x[HEADING])


def _is_observable(state: VehicleState) -> bool:
    """Whether anything but the fixes tells when the vehicle moved."""
    return state.alignment is None and Shown.ROLLING in state.shown
