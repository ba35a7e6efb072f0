"""Zero-velocity updates: while the vehicle stands, its rates are 0 and its pose does not drift."""

import math
from collections.abc import Sequence

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.kalman import optimal_gain, updated_covariance
from mrkf_ros.models.vehicle.layout import ACCELERATION, HEADING, SPEED, YAW_RATE, StateLayout, X, Y
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind
from mrkf_ros.models.vehicle.state import COMPATIBLE, Shown, VehicleState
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
# A sensor's sample counts for this many of its intervals.
_INTERVALS = 3
# The variance of a speed or a yaw rate that has just begun.
_STARTING = 0.3**2
# A bias with this many times its usual variance has not been learned.
_UNLEARNED = 2.0


def steps_of_validity(channel: Channel, dt: float) -> int:
    """Return for how many steps a channel's sample counts."""
    return 1 + math.ceil(_INTERVALS * channel.sensor.intervals[1] / dt - 1e-9)


class ZeroVelocity:
    """Stopped means that the wheels read 0. Parked means that no yaw rate shows a turn either."""

    def __init__(
        self,
        layout: StateLayout,
        channels: Sequence[Channel],
        kinds: Sequence[VehicleKind],
        dt: float,
        threshold: float,
    ) -> None:
        self._layout, self._kinds, self._threshold, self._dt = layout, kinds, threshold, dt
        self._intervals = [max(dt, channel.sensor.intervals[1]) for channel in channels]
        self._rows = [channel.rows.start for channel in channels]
        self._R = [float(channel.R[0, 0]) / channel.samples for channel in channels]
        self._validity = [steps_of_validity(channel, dt) for channel in channels]
        self._smoothing = min(1.0, dt / _AVERAGING_SECONDS)
        self._wheels = [i for i, kind in enumerate(kinds) if Shown.ROLLING in kind.shows]
        self._sideways = [i for i, kind in enumerate(kinds) if kind.quantities == ("vy",)]
        self._yaw_rates = [i for i, kind in enumerate(kinds) if Shown.YAW_RATE in kind.shows]
        self._turn_measured = any(Shown.TURNING in kind.shows for kind in kinds)
        # Between the samples of these, a vehicle that stood may have started.
        self._averaged_wheels = {i for i in self._wheels if kinds[i].integrated}

    def update(self, state: VehicleState, readings: Readings) -> None:
        """Detect a standstill from a step's readings, and apply it to x and P."""
        was_stopped, was_parked = state.stopped, state.parked
        state.stopped = self._stopped(state, readings)
        if not (state.stopped or was_stopped):
            return
        state.parked = state.stopped and self._parked(state, readings)
        if was_parked and not state.parked:
            # A mean tells of a turn only once it has begun.
            for channel in self._yaw_rates:
                if integrated := self._kinds[channel].integrated:
                    integrated.allow_jump(state, _STARTING)
        if not state.stopped:
            self._drive_off(state)
            return
        if not self._averaged_wheels or not self._averaged_wheels.isdisjoint(readings.offsets):
            state.reset(SPEED, 0.0)
            state.reset(ACCELERATION, 0.0)
            if self._sideways:
                state.reset(self._layout.sideways, 0.0)
        if state.parked:
            state.reset(YAW_RATE, 0.0)

    def hold_pose(self, state: VehicleState, Q: Array) -> None:
        """Take the slip out of a stopped vehicle's Q, and the turning out of a parked one's."""
        held = slice(Y if self._averaged_wheels else X, HEADING + bool(state.parked))
        Q[held, :] = Q[:, held] = 0
        if height := self._layout.height:
            Q[height, height] = 0
        if self._averaged_wheels:
            Q[X, X] -= self._layout.all[X].walk ** 2 * self._dt

    def _stopped(self, state: VehicleState, readings: Readings) -> int:
        steps, threshold, rolling = max(0, state.stopped - 1), self._threshold, False
        for channel in self._wheels:
            if channel not in readings.offsets:
                continue
            steps, speed = self._validity[channel], abs(readings.y[self._rows[channel]])
            if readings.y[self._rows[channel]] < -_SIGMAS * math.sqrt(self._R[channel]):
                state.has_reversed = True
            if speed >= threshold:
                # The reading may be one tick of an encoder. At a crawl the next is due by then.
                wait = speed * self._intervals[channel] / (_CRAWL * threshold) if threshold else 0.0
                rolling, state.tick_due = True, readings.time + min(wait, _LONGEST_WAIT)
        for channel in self._sideways:
            if channel in readings.offsets and abs(readings.y[self._rows[channel]]) >= threshold:
                state.tick_due = readings.time + 1.5 * self._intervals[channel]
        if rolling or not steps or readings.time < state.tick_due:
            return 0
        # A lone 0 at speed is a glitch, and is left to the gate.
        fastest = _SUDDEN_STOP + _SIGMAS * math.sqrt(abs(state.P[SPEED, SPEED]))
        return 0 if abs(state.x[SPEED]) > fastest else steps

    def _parked(self, state: VehicleState, readings: Readings) -> int:
        if not self._turn_measured:
            return state.stopped
        steps, turns = max(0, state.parked - 1), False
        for channel in self._yaw_rates:
            if channel not in readings.offsets:
                continue
            steps, rate = self._validity[channel], readings.y[self._rows[channel]]
            if (bias := self._kinds[channel].bias) is None:
                turns |= abs(rate) >= self._threshold
                continue
            rate, variance, R = rate - state.x[bias], float(state.P[bias, bias]), self._R[channel]
            state.creep += self._smoothing * (rate - state.creep)
            R_of_mean = R * self._smoothing / (2 - self._smoothing)
            turns |= rate**2 >= _SIGMAS**2 * (variance + R)
            turns |= state.creep**2 >= _SIGMAS**2 * (variance + R_of_mean)
        return 0 if turns else steps

    def _drive_off(self, state: VehicleState) -> None:
        state.creep = 0.0
        for bias in self._layout.gyro_biases if state.alignment is not None else ():
            # A rest too short to show a gyro's bias must not leave it freer than the config says.
            usual, variance = self._layout.typical_variance[bias], state.P[bias, bias]
            if variance > _UNLEARNED * usual and state.x[bias] ** 2 < COMPATIBLE**2 * variance:
                C, R = np.eye(len(state.x))[[bias]], np.array([[usual]])
                K = optimal_gain(state.P, C, R)[0]
                K[self._layout.places] = 0.0
                state.x = (state.x - K[:, 0] * state.x[bias]).tolist()
                state.P = updated_covariance(state.P, K, C, R)
        # The first tick of a coarse encoder is no gentle start, and must count in full.
        for index in filter(None, (SPEED, self._layout.sideways)):
            state.shift(index, 0.0, _STARTING)
