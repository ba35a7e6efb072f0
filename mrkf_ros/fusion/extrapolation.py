"""Carries a vehicle's estimate to the present, on the wheel and gyro samples that came after it."""

import cmath
import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.fusion.estimate import Estimate, excluded_channels
from mrkf_ros.fusion.odom import Pose
from mrkf_ros.models.model import Rate
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.timing.conditioning import SpikeFilter
from mrkf_ros.timing.increments import Increments

# Bounds the memory and the work: 40 s of an IMU at 100 Hz.
_MOST_SAMPLES = 4096
# A sample stands for this many of its sensor's intervals at most.
_INTERVALS = 3
# In steps. A sensor with a longer interval has nothing newer than the estimate.
_SLOWEST = 1.5
# In m/s² or rad/s²: a reading that changes faster waits for the next to bear it out.
_SLEW_LIMIT = 50.0
# Standard deviations of a sample within which it does not move the twist.
_SIGMAS = 1.0
# Averages the scatter of some fifty samples.
_SMOOTHING = 0.02
# A change of more than three deviations is motion, and the scatter is at least this share of R.
_CLIP, _LEAST = 3.0**2, 1e-4


class Extrapolation(NamedTuple):
    """`travel` is the pose relative to the estimate's. Times are stamps, in ns.

    The rest is for the speed, the yaw rate and any lateral speed: the value, the variance that
    the newest sample adds to it, and the seconds that no sample covers.
    """

    stamp: int
    travel: Pose
    twist: tuple[float, ...]
    added_variance: tuple[float, ...] = (0.0, 0.0)
    unmeasured: tuple[float, ...] = (0.0, 0.0)


class _Stream:
    """The last samples of one rate. `variance` is their real scatter, if that is below R."""

    def __init__(self, rate: Rate, engine: Engine) -> None:
        channel = engine.config.channels[rate.channel]
        self.rate, self.row, self._largest = rate, channel.own.start, channel.kind.largest
        self.interval = 1 / channel.sensor.rate
        self.variance = self._R = float(channel.R[0, 0])
        self.samples: deque[tuple[int, float]] = deque(maxlen=_MOST_SAMPLES)
        self._spikes = SpikeFilter(_SLEW_LIMIT, math.sqrt(self._R), lambda: None)
        self.count = 1

    def add(self, stamp: int, value: float) -> None:
        if not abs(value) <= self._largest:
            return
        for time, (passed,), _ in self._spikes.passed((stamp, (value,), 1.0)):
            # Encoders at rest have no noise, which says nothing of their noise in motion.
            if self.samples and (passed or self.samples[-1][1]):
                self.count += 1
                scatter = min((passed - self.samples[-1][1]) ** 2 / 2, _CLIP * self.variance)
                change = max(_SMOOTHING, 1 / self.count) * (scatter - self.variance)
                self.variance = min(max(self.variance + change, _LEAST * self._R), self._R)
            self.samples.append((time, passed))

    def between(self, start: int, end: int) -> list[tuple[int, float]]:
        """Return the samples up to `end`, from the last one that is not after `start`."""
        found = []
        for sample in reversed(self.samples):
            if sample[0] <= end:
                found.append(sample)
                if sample[0] <= start:
                    break
        return found[::-1]


class Extrapolator:
    """It sees each sample before the engine does, so it stays current while that is behind."""

    def __init__(self, engine: Engine, earlier: "Extrapolator | None" = None) -> None:
        self._engine, config = engine, engine.config
        rates = config.model.ground.rates if config.model.ground else ()
        self._streams = [
            _Stream(rate, engine)
            for rate in rates
            if config.channels[rate.channel].sensor.rate * config.dt * _SLOWEST >= 1
        ]
        # New settings do not change how the samples scatter.
        scatters = {s.rate.channel: s for s in earlier._streams} if earlier else {}
        for stream in self._streams:
            if before := scatters.get(stream.rate.channel):
                stream.variance, stream.count = min(stream.variance, before.variance), before.count
        self._of_sensor: dict[str, list[_Stream]] = {}
        for stream in self._streams:
            name = config.channels[stream.rate.channel].sensor.name
            self._of_sensor.setdefault(name, []).append(stream)
        self._increments = {s.name: Increments(s, lambda: None) for s in config.sensors if s.poses}
        self._states = [config.indices[q] for q in ("vx", "yaw_rate", "vy") if q in config.indices]

    def add(self, sample: Measurement) -> None:
        """Keep the rates of a measurement."""
        streams, increments = (
            self._of_sensor.get(sample.sensor),
            self._increments.get(sample.sensor),
        )
        rates = increments.rates(sample) if increments else sample
        if streams and rates and rates.values and rates.fix_status is None:
            stamp = self._engine.time_of(rates)
            for stream in streams:
                stream.add(stamp, rates.values[stream.row])

    def to(self, stamp: int, estimate: Estimate) -> Extrapolation:
        """Return the motion from an estimate to this stamp."""
        state, start = estimate.state, estimate.stamp_ns
        rates = (self._rate(index, estimate, state, stamp) for index in self._states)
        (speeds, yaw_rates, *sideways), twist, variances, unmeasured = zip(*rates, strict=True)
        # At rest the gyro's noise must not turn the pose.
        is_parked = not any(twist) and not any(speed for _, speed in speeds)
        travel = Pose() if is_parked else _integrated(start, speeds, yaw_rates)
        for pieces in sideways:
            slid = 1j * _integrated(start, pieces, yaw_rates).position
            travel = travel._replace(position=travel.position + slid)
        return Extrapolation(stamp, travel, twist, variances, unmeasured)

    def pose_covariance(self, estimate: Estimate, P: Array, ahead: Extrapolation) -> Array:
        """Return the covariance of x, y and heading after the travel. P is the estimate's."""
        config, (speed, yaw_rate, *_) = self._engine.config, self._states
        axes = [config.indices[quantity] for quantity in ("x", "y", "yaw")]
        seconds, (no_speed, no_turn, *_) = (
            abs(ahead.stamp - estimate.stamp_ns) / NS,
            ahead.unmeasured,
        )
        moved = ahead.travel.position * cmath.rect(1, estimate.state[axes[2]])
        turn = config["model.heading_noise"] ** 2 * seconds
        turn += (P[yaw_rate, yaw_rate] + config["model.yaw_rate_std"] ** 2) * no_turn**2
        slip = config["model.position_noise"] ** 2 * seconds + P[speed, speed] * no_speed**2
        slip += (config["model.acceleration_std"] * no_speed**2 / 2) ** 2
        for index in self._states:
            if (stream := self._stream(index, estimate)) is None:
                continue
            noise, (_, _, bias, scale) = stream.variance * stream.interval * seconds, stream.rate
            if index != yaw_rate:
                slip += noise + (0.0 if scale is None else P[scale, scale] * abs(moved) ** 2)
            else:
                turn += noise + (0.0 if bias is None else P[bias, bias] * seconds**2)
        # A heading error that builds up evenly moves the end sideways by a third of this variance.
        slip += turn * abs(moved) ** 2 / 3
        J = np.array([[1, 0, -moved.imag], [0, 1, moved.real], [0, 0, 1]])
        carried: Array = J.dot(P.take(axes, 0).take(axes, 1)).dot(J.T)
        carried.flat[::4] += (slip, slip, turn)
        return carried

    def _stream(self, index: int, estimate: Estimate) -> _Stream | None:
        """Return the best sensor of a rate that is not judged wrong and has not fallen silent."""
        for stream in self._streams:
            if stream.rate.state != index or stream.rate.channel in excluded_channels(estimate):
                continue
            oldest = estimate.stamp_ns - _INTERVALS * stream.interval * NS
            if stream.samples and stream.samples[-1][0] > oldest:
                return stream
        return None

    def _rate(
        self, index: int, estimate: Estimate, state: list[float], end: int
    ) -> tuple[list[tuple[int, float]], float, float, float]:
        """Return a rate until each stamp, and its three entries of an `Extrapolation`."""
        start, filtered, stream = estimate.stamp_ns, state[index], self._stream(index, estimate)
        if stream is None or not (samples := stream.between(start, end)):
            return [(end, filtered)], filtered, 0.0, abs(end - start) / NS
        _, _, bias, scale = stream.rate
        offset, factor = (
            0.0 if bias is None else state[bias],
            1.0 if scale is None else state[scale],
        )
        values = [(stamp, (value - offset) * factor) for stamp, value in samples]
        pieces = [piece for piece in values if piece[0] > start] + [(end, values[-1][1])]
        stamps = [start, *(stamp for stamp, _ in pieces)]
        gaps = ((after - before) / NS for before, after in pairwise(stamps))
        unmeasured = sum(gap for gap in gaps if gap > _INTERVALS * stream.interval)
        # The Kalman gain for a change whose variance is what the difference has beyond the noise.
        difference, noise = values[-1][1] - filtered, _SIGMAS**2 * stream.variance
        gain = 1 - noise / difference**2 if difference**2 > noise else 0.0
        return pieces, filtered + gain * difference, gain * stream.variance, unmeasured


def _integrated(
    start: int, speeds: list[tuple[int, float]], yaw_rates: list[tuple[int, float]]
) -> Pose:
    """Return the path of two rates. Each value holds until its stamp, and both end together."""
    position, heading, i, j = 0j, 0.0, 0, 0
    while i < len(speeds) and j < len(yaw_rates):
        (speed_until, speed), (turn_until, yaw_rate) = speeds[i], yaw_rates[j]
        end = min(speed_until, turn_until)
        seconds = (end - start) / NS
        position += cmath.rect(speed * seconds, heading + yaw_rate * seconds / 2)
        heading += yaw_rate * seconds
        start, i, j = end, i + (speed_until == end), j + (turn_until == end)
    return Pose(position, heading)
