"""How likely a receiver's fixes are, given a calibration and the noise of each sensor.

A small Kalman filter follows the antenna along the dead-reckoned path. It has the errors that the
vehicle's filter has, and runs on many calibrations and on all stretches of the drive at once.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array, transposed
from mrkf_ros.derivatives import jacobian
from mrkf_ros.inspection.reckoning import Reckoning, Trip
from mrkf_ros.kalman import optimal_gain, updated_covariance
from mrkf_ros.models.vehicle.equations import displacement

# Receivers smooth their fixes, so only their means over this many seconds count as independent.
BLOCK_SECONDS = 3.0
# Blocks in a stretch, and the most stretches. More than two hours add little.
_LONGEST_STRETCH, _MOST_STRETCHES = 200, 12
# With fewer blocks, a stretch shows no more than where it starts and points.
_SHORTEST_STRETCH = 4
# A stretch ends where no fix is used for this many seconds of motion.
_LONGEST_GAP = 15.0
# Beyond this squared distance a block is a glitch, and costs only the log of its size.
_GLITCH = 9.0
# The share of a glitch's square that is added to the position's variance, in case it stays.
_MAY_STAY = 0.05
# A stretch's first heading is fitted to this many blocks, and is good to the second in rad.
_FIRST_BLOCKS, _FIRST_HEADING = 10, 0.3
# Seconds for which an error of the wheel scale lasts, as in the vehicle's default.
_SCALE_SECONDS = 600.0
# Multipath passes in seconds, but satellites and streets change over this many. Without that
# part, a long swing of the fixes would pass for an error of the wheels.
LASTING_SECONDS = 300.0
_POSITION, _TURN, _SCALE, _BIAS = slice(0, 2), 2, 3, 4
# The fixes' slow error, what the receiver's own filter makes of it, and a lasting error.
_SLOW, _SMOOTHED, _LASTING, _STATES = slice(5, 7), slice(7, 9), slice(9, 11), 11
_BOTH_AXES = np.eye(2)
_C = np.sum([np.eye(_STATES)[part] for part in (_POSITION, _SMOOTHED, _LASTING)], axis=0)


class Calibration(NamedTuple):
    """Latencies count from the gyro's. Noises are standard deviations, or walks a root second."""

    latency: float
    wheel_latency: float
    forward: float
    left: float
    wheel_scale: float
    gyro_scale: float
    gyro_bias: float
    white: float
    slow: float
    slow_time: float
    smoothing: float
    lasting_ratio: float
    position_noise: float
    heading_noise: float
    bias_walk: float
    scale_wander: float

    @property
    def fixes_std(self) -> float:
        """The size of the fixes' slow and lasting errors together."""
        return self.slow * math.hypot(1, self.lasting_ratio)


class Innovations(NamedTuple):
    """By block and calibration: the innovation, its covariance, its weight and its cost."""

    innovation: Array
    S: Array
    weight: Array
    cost: Array


class Likelihood:
    """`unusable` holds spans of time in which a rate cannot be believed."""

    def __init__(self, trip: Trip, reckoning: Reckoning, unusable: list[tuple[float, float]]):
        self._reckoning, times = reckoning, trip.fixes.times
        numbers = np.floor((times - times[0]) / BLOCK_SECONDS + 1e-6)
        self._times, self._firsts = times, np.flatnonzero(np.diff(numbers, prepend=-1))
        self._counts = np.diff(self._firsts, append=len(times))
        self._places = self._means(trip.fixes.values)
        self.radius = max(float(np.median(np.abs(self._places - self._places.mean()))), 1e-3)
        self._when = self._means(times - times[0]) + times[0]
        self._active = np.interp(self._when, reckoning.times, reckoning.active)
        # As in the filter, a fix that reports twice the usual variance has that much more.
        usual = np.median(trip.reported)
        self._excess = self._means((trip.reported - usual) * (trip.reported > 2 * usual))
        stretches = self._stretches(unusable)
        length = max(map(len, stretches), default=0)
        self._blocks = np.array([np.pad(s, (0, length - len(s)), "edge") for s in stretches]).T
        self.size = sum(len(stretch) - 1 for stretch in stretches)

    def innovations(self, calibrations: list[Calibration]) -> Innovations:
        """Run the filter with each calibration."""
        paths: dict[tuple[float, ...], tuple[Array, Array]] = {}
        antennas = np.array([self._antenna(calibration, paths) for calibration in calibrations])
        of = Calibration(*np.array(calibrations).T[:, :, None])
        blocks, shape = self._blocks, (len(calibrations), self._blocks.shape[1])
        x, P = np.zeros((*shape, _STATES)), np.zeros((*shape, _STATES, _STATES))
        x[..., _POSITION] = _pair(self._places[blocks[0]])
        x[..., _TURN] = self._first_turns(antennas)
        shared = np.zeros((2, _STATES))
        shared[:, _POSITION], shared[:, _SLOW], shared[:, _SMOOTHED] = (
            -_BOTH_AXES,
            _BOTH_AXES,
            _BOTH_AXES,
        )
        P += np.square(of.slow)[..., None, None] * (shared.T @ shared)
        shared[:, _SLOW], shared[:, _SMOOTHED], shared[:, _LASTING] = 0, 0, _BOTH_AXES
        P += np.square(of.slow * of.lasting_ratio)[..., None, None] * (shared.T @ shared)
        lag = of.slow**2 * of.smoothing / (of.smoothing + of.slow_time)
        P[..., _SLOW, _SLOW] += _round(lag)
        P[..., _POSITION, _POSITION] += _round(self._noise(of, blocks[0]))
        P[..., _TURN, _TURN], P[..., _SCALE, _SCALE] = _FIRST_HEADING**2, of.scale_wander**2
        P[..., _BIAS, _BIAS] = of.bias_walk**2 * (self._when[blocks[0]] - self._when[0])
        results = []
        for before, now in pairwise(blocks):
            x, P = self._predicted(x, P, of, antennas[:, now] - antennas[:, before], before, now)
            x, P, result = self._updated(x, P, of, now)
            results.append([np.swapaxes(part, 0, 1)[now != before] for part in result])
        order = np.argsort(blocks[1:][blocks[1:] != blocks[:-1]])
        return Innovations(*(np.concatenate(parts)[order] for parts in zip(*results, strict=True)))

    def _predicted(
        self, x: Array, P: Array, of: Calibration, move: Array, before: Array, now: Array
    ) -> tuple[Array, Array]:
        seconds, active = (values[now] - values[before] for values in (self._when, self._active))
        length, direction = np.abs(move)[..., None], np.angle(move)[..., None]

        def travel(errors: list[Array]) -> tuple[Array, Array]:
            """The dead-reckoned chord, with a turned heading, another scale and a bias."""
            turn, scale, bias = errors
            heading = direction + turn - bias * active[:, None] / 2
            return displacement(length * (1 + scale), heading, 0.0, np)

        errors = [x[..., index] for index in (_TURN, _SCALE, _BIAS)]
        kept, of_scale = np.exp(-seconds / of.slow_time), np.exp(-seconds / _SCALE_SECONDS)
        A, Q = np.broadcast_to(np.eye(_STATES), P.shape).copy(), np.zeros(P.shape)
        A[..., _TURN, _BIAS], A[..., _SCALE, _SCALE] = -active, of_scale
        taken = 1 - np.exp(-seconds / of.smoothing)
        A[..., _SLOW, _SLOW], A[..., _SMOOTHED, _SLOW] = _round(kept), _round(taken * kept)
        A[..., _SMOOTHED, _SMOOTHED] = _round(1 - taken)
        lasts = np.exp(-seconds / LASTING_SECONDS)
        A[..., _LASTING, _LASTING] = _round(lasts)
        Q[..., _LASTING, _LASTING] = _round((of.slow * of.lasting_ratio) ** 2 * (1 - lasts**2))
        after = (A @ x[..., None])[..., 0]
        after[..., _POSITION] += np.concatenate(travel([own[..., None] for own in errors]), axis=-1)
        A[..., _POSITION, _TURN : _BIAS + 1] = jacobian(travel, errors)
        sideways = A[..., _POSITION, _TURN]
        turning = of.heading_noise**2 * active
        Q[..., _POSITION, _POSITION] = _outer(sideways) * turning[..., None, None] / 3
        Q[..., _POSITION, _TURN] = Q[..., _TURN, _POSITION] = sideways * turning[..., None] / 2
        Q[..., _TURN, _TURN], Q[..., _BIAS, _BIAS] = turning, of.bias_walk**2 * seconds
        Q[..., _SCALE, _SCALE] = of.scale_wander**2 * (1 - of_scale**2)
        Q[..., _POSITION, _POSITION] += _round(of.position_noise**2 * active)
        fresh = of.slow**2 * (1 - kept**2)
        Q[..., _SLOW, _SLOW], Q[..., _SMOOTHED, _SMOOTHED] = _round(fresh), _round(fresh * taken**2)
        Q[..., _SLOW, _SMOOTHED] = Q[..., _SMOOTHED, _SLOW] = _round(fresh * taken)
        return after, A @ P @ transposed(A) + Q

    def _updated(
        self, x: Array, P: Array, of: Calibration, now: Array
    ) -> tuple[Array, Array, Innovations]:
        innovation, R = _pair(self._places[now]) - x @ _C.T, _round(self._noise(of, now))
        K, S, inverse = optimal_gain(P, _C, R)
        distance = np.einsum("...i,...ij,...j", innovation, inverse, innovation)
        weight = _GLITCH / np.maximum(distance, _GLITCH)
        cost = (weight * distance - _GLITCH * np.log(weight) + np.linalg.slogdet(S)[1]) / 2
        K *= weight[..., None, None]
        P = updated_covariance(P, K, _C, R)
        P[..., _POSITION, _POSITION] += _MAY_STAY * _outer(innovation * (1 - weight[..., None]))
        x = x + (K @ innovation[..., None])[..., 0]
        return x, P, Innovations(innovation, S, weight, cost)

    def _noise(self, of: Calibration, blocks: Array) -> Array:
        return np.asarray(of.white**2 / self._counts[blocks] + self._excess[blocks])

    def _antenna(
        self, of: Calibration, paths: dict[tuple[float, ...], tuple[Array, Array]]
    ) -> Array:
        """Return where dead reckoning puts the antenna in each block."""
        key = (of.wheel_latency, of.gyro_scale, of.gyro_bias)
        if key not in paths:
            paths[key] = self._reckoning.path(*key)
        place, heading = (
            np.interp(self._times - of.latency, self._reckoning.times, own) for own in paths[key]
        )
        arm = complex(of.forward, of.left) * np.exp(1j * heading)
        return self._means(of.wheel_scale * place + arm)

    def _first_turns(self, antennas: Array) -> Array:
        """Return the rotation that lays the start of each stretch onto its fixes."""
        first = self._blocks[:_FIRST_BLOCKS]
        own, seen = antennas[:, first], self._places[first]
        own = own - own.mean(axis=1, keepdims=True)
        return np.asarray(np.angle((own.conj() * (seen - seen.mean(axis=0))).sum(axis=1)))

    def _stretches(self, unusable: list[tuple[float, float]]) -> list[Array]:
        # Receivers hold their position at rest, which says nothing of their noise in motion.
        moved = np.diff(self._active, prepend=-BLOCK_SECONDS) > BLOCK_SECONDS / 2
        passed = np.zeros(len(moved))
        for start, end in unusable:
            moved &= (self._when < start - BLOCK_SECONDS) | (self._when > end + BLOCK_SECONDS)
            passed += self._when > end
        used = np.flatnonzero(moved)
        cuts = (np.diff(self._active[used]) > _LONGEST_GAP) | (np.diff(passed[used]) > 0)
        stretches = [
            part
            for run in np.split(used, np.flatnonzero(cuts) + 1)
            if len(run) >= _SHORTEST_STRETCH
            for part in np.array_split(run, -(-len(run) // _LONGEST_STRETCH))
        ]
        return sorted(stretches, key=len, reverse=True)[:_MOST_STRETCHES]

    def _means(self, values: Array) -> Array:
        return np.asarray(np.add.reduceat(values, self._firsts) / self._counts)


def _pair(points: Array) -> Array:
    return np.stack([points.real, points.imag], axis=-1)


def _round(sizes: Array | float) -> Array:
    return np.multiply.outer(sizes, _BOTH_AXES)


def _outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]
