"""The vehicle at run time: bands of speed, standstill, and a heading that is not yet known."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.design.result import Design
from mrkf_ros.models.gains import GainTable, Tolerance
from mrkf_ros.models.plant import Belief, Input, Plant
from mrkf_ros.models.vehicle import motion
from mrkf_ros.models.vehicle.alignment import Alignment
from mrkf_ros.models.vehicle.dynamics import (
    ACCELERATION,
    GPS_X,
    GPS_Y,
    GYRO_BIAS,
    HEADING,
    MIRROR,
    SCALE,
    SPEED,
    YAW_RATE,
    VehicleModel,
    X,
    Y,
)
from mrkf_ros.models.vehicle.standstill import Rest, Standstill
from mrkf_ros.timing.frame import Readings

_POSE = slice(0, 3)
# Scale and biases settle over minutes, so they need only be near their periodic values.
_RETURN = Tolerance(np.array([0.5] * 3 + [0.0] * 7), np.array([1.6] * 3 + [4.0] * 7), _POSE)
_ANY_HEADING = math.pi**2 / 3
_USABLE_HEADING, _LOST_HEADING = 0.3**2, 1.0
_USABLE_SPEED = 2.0**2
_ANYWHERE, _ANY_RATE = 1e8, 20.0**2
_UNCALIBRATED_GYRO = 0.02**2
_PLACE, _RATES = [X, Y, GPS_X, GPS_Y], [SPEED, ACCELERATION, YAW_RATE]


class Situation(NamedTuple):
    """`alignment` is None once the heading is known."""

    alignment: Alignment | None = Alignment()
    rest: Rest = Rest()


class VehiclePlant(Plant[Situation]):
    """The tables are the bands forwards, then the same bands in reverse."""

    map_axes = (X, Y)

    def __init__(self, design: Design, model: VehicleModel) -> None:
        config = design.config
        self._model = model
        self._motion = motion.VehicleMotion(config, model)
        self._gps = self._motion.gps
        # A lever arm breaks the mirror symmetry, so reversing then has no periodic gains.
        directions = (None,) if self._motion.lever_arm else (None, MIRROR)
        self.tables = [
            GainTable(config, band, _RETURN, signs) for signs in directions for band in design.bands
        ]
        forwards = [(*b.envelope.speeds, b.envelope.yaw_rate) for b in design.bands if b.envelope]
        backwards = [(-high, -low, turn) for low, high, turn in forwards]
        self._envelopes = (forwards + backwards)[: len(self.tables)]
        self._standstill = Standstill(design, model)

    def start(self) -> tuple[Belief, Situation]:
        variances = self._model.typical_variance.copy()
        variances[[X, Y, SPEED, YAW_RATE]] = _ANYWHERE, _ANYWHERE, _ANY_RATE, 1.0
        # A start at rest shows the gyro's bias directly, so it may be much larger than usual.
        variances[GYRO_BIAS] = max(variances[GYRO_BIAS], _UNCALIBRATED_GYRO)
        return Belief([0.0] * len(variances), np.diag(variances)), Situation()

    def band(self, x: list[float], memory: Situation, previous: int | None) -> int | None:
        if memory.alignment is not None or memory.rest.still:
            return None
        speed, envelopes = x[SPEED], self._envelopes
        kept = envelopes[previous : previous + 1] if previous is not None else []
        if not kept or not kept[0][0] <= speed <= kept[0][1]:
            previous = next((i for i, e in enumerate(envelopes) if e[0] <= speed <= e[1]), None)
        return (
            previous
            if previous is not None and abs(x[YAW_RATE]) <= envelopes[previous][2]
            else None
        )

    def periodic_step(
        self, band: int, x: list[float], u: Input, readings: Readings
    ) -> tuple[list[float], list[float], list[float]]:
        innovation = self._motion.innovation(x, readings)
        results = self.tables[band].gains[readings.slot].dot(innovation).tolist()
        filtered = motion.corrected(x, results[-20:-10])
        return results[:-20], filtered, motion.corrected(self._motion.predict(x), results[-10:])

    def innovation(self, x: list[float], memory: Situation, u: Input, readings: Readings) -> Array:
        rotation = 1 if memory.alignment is None else memory.alignment.rotation
        return np.array(self._motion.innovation(x, readings, rotation))

    def correct(self, x: list[float], error: list[float]) -> list[float]:
        return motion.corrected(x, error)

    def predict(self, belief: Belief, memory: Situation, u: Input) -> tuple[Belief, Situation]:
        model, x = self._model, belief.x
        turn = x[YAW_RATE] * model.dt
        speed = x[SPEED] if memory.alignment is None else 0.0
        A = model.transition(speed, math.cos(turn), math.sin(turn))
        Q = model.process_noise(x[SPEED])
        if memory.rest.still:
            fixed = slice(X, HEADING + 1 if memory.rest.parked else HEADING)
            Q[fixed, :] = Q[:, fixed] = 0
        after = Belief(self._motion.predict(x), A.dot(belief.P).dot(A.T) + Q)
        if memory.alignment is None:
            return after, memory
        return after, memory._replace(alignment=self._wander(belief, after, memory.alignment))

    def acquire(
        self, belief: Belief, memory: Situation, sensor: int, innovation: Array, attempt: int
    ) -> tuple[Belief, Situation]:
        P, error = belief.P.copy(), [0.0] * len(belief.x)
        for (_, quantity), miss in zip(self._motion.rows[sensor], innovation.tolist(), strict=True):
            state = {"x": X, "y": Y, "vx": SPEED}.get(quantity or "", YAW_RATE)
            if state == YAW_RATE and memory.rest.parked:
                continue
            error[state] = miss
            P[state, state] += _ANYWHERE if sensor == self._gps else _ANY_RATE
            if state == SPEED and not attempt and not memory.rest.still:
                # Starting in motion, the first noisy fixes must not pass for a large bias.
                shrink = math.sqrt(
                    min(1.0, self._model.typical_variance[GYRO_BIAS] / P[GYRO_BIAS, GYRO_BIAS])
                )
                P[GYRO_BIAS, :] *= shrink
                P[:, GYRO_BIAS] *= shrink
        x = motion.corrected(belief.x, error)
        if sensor != self._gps or (memory.rest.parked and memory.alignment is None):
            return Belief(x, P), memory
        if attempt > 1 or memory.alignment is not None:
            return _heading_lost(Belief(x, P), memory)
        if attempt:
            # Whatever led the position astray may still be wrong.
            P[HEADING, HEADING] += _USABLE_HEADING
            P[SCALE, SCALE] += 4 * self._model.typical_variance[SCALE]
            P[GYRO_BIAS, GYRO_BIAS] += _UNCALIBRATED_GYRO
        return Belief(x, P), memory

    def before_update(
        self, belief: Belief, memory: Situation, readings: Readings
    ) -> tuple[Belief, Situation]:
        if belief.P[HEADING, HEADING] > _LOST_HEADING and self._gps in readings.offsets:
            belief, memory = _heading_lost(belief, memory)  # Too far off to linearise about.
        memory = memory._replace(rest=self._standstill.update(memory.rest, belief, readings))
        if not memory.rest.still:
            return belief, memory
        x, P = belief.x.copy(), belief.P.copy()
        for state in _RATES[: 2 + bool(memory.rest.parked)]:
            x[state] = P[state, :] = P[:, state] = 0.0
        return Belief(x, P), memory

    def after_update(
        self, belief: Belief, memory: Situation, sensor: int, readings: Readings
    ) -> tuple[Belief, Situation]:
        if memory.alignment is None or sensor != self._gps:
            return belief, memory
        antenna = self._motion.antenna(belief.x, readings.offsets[sensor])
        # The floor keeps centimetre fixes from aligning on a few centimetres of slip.
        variance = self._model.gps_variance * readings.noise.get(sensor, 1.0) + 0.1**2
        # While the speed is unknown, so is the path that led here.
        so_far = memory.alignment if belief.P[SPEED, SPEED] < _USABLE_SPEED else Alignment()
        alignment = so_far.with_fix(
            antenna * cmath.rect(1, belief.x[HEADING]), self._motion.fix(readings), variance
        )
        if alignment.spread * _USABLE_HEADING > 1 and alignment.plausible:
            return self._aligned(belief, alignment), memory._replace(alignment=None)
        hopeless = alignment.spread * _USABLE_HEADING > 10
        return belief, memory._replace(alignment=Alignment() if hopeless else alignment)

    def extra_noise(self, memory: Situation, sensor: int) -> float:
        unplaced = memory.alignment is not None and sensor == self._gps
        return abs(self._motion.lever_arm) ** 2 if unplaced else 0.0

    def follows_jumps(self, sensor: int) -> bool:
        return sensor != self._gps

    def is_moving(self, x: list[float]) -> bool:
        return abs(x[SPEED]) >= self._model.min_speed

    def mode(self, memory: Situation) -> str:
        if memory.alignment is not None:
            return "heading unknown"
        return "standstill" if memory.rest.still else "exact"

    def published_state(self, x: list[float]) -> list[float]:
        return motion.to_published(x)

    def published_covariance(self, belief: Belief, memory: Situation) -> Array:
        P = motion.to_published_covariance(belief)
        if memory.rest.still:
            # Others would read a variance of 0 as perfect, or as missing.
            P[_RATES, _RATES] += self._model.standstill_speed**2
        if memory.alignment is not None:
            P[HEADING, HEADING] = _ANY_HEADING
            P[[X, Y], [X, Y]] += self.extra_noise(memory, self._gps) / 2
        return P

    def with_pose(
        self, belief: Belief, memory: Situation, pose: tuple[float, ...], covariance: Array
    ) -> tuple[Belief, Situation]:
        """Return the belief with x, y and heading replaced."""
        cos, sin = math.cos(pose[HEADING]), math.sin(pose[HEADING])
        to_vehicle = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        x, P = self._forget_pose(belief)
        x[_POSE], P[_POSE, _POSE] = pose, to_vehicle @ covariance @ to_vehicle.T
        return Belief(x, P), memory._replace(alignment=None)

    def _forget_pose(self, belief: Belief) -> Belief:
        x, P = belief.x.copy(), belief.P.copy()
        for state in (*_PLACE, HEADING):
            x[state] = P[state, :] = P[:, state] = 0.0
            P[state, state] = self._model.typical_variance[state]
        return Belief(x, P)

    def _wander(self, before: Belief, after: Belief, alignment: Alignment) -> Alignment:
        """Amend a new prediction for an unknown heading: any direction is possible."""
        x, P = after
        step = complex(x[X] - before.x[X], x[Y] - before.x[Y])
        # Before any fix there is no map to be wrong in.
        move = step * alignment.rotation if alignment.weight else step
        x[X], x[Y] = before.x[X] + move.real, before.x[Y] + move.imag
        reach = math.sqrt((abs(step) ** 2 + before.P[SPEED, SPEED] * self._model.dt**2) / 2)
        P[:] = _without_heading(P)
        P[[X, Y], [X, Y]] += 2 * reach * math.sqrt(P[X, X]) + reach**2
        return alignment.moved(step, self._model.dt * (abs(step) > 0))

    def _aligned(self, belief: Belief, alignment: Alignment) -> Belief:
        model, turn = self._model, cmath.phase(alignment.product)
        since_centre = alignment.path - alignment.mean_path
        position = alignment.mean_fix + since_centre * cmath.rect(1, turn)
        x, P = self._forget_pose(belief)
        x[_POSE] = position.real, position.imag, belief.x[HEADING] + turn
        # An error in the fitted rotation swings the vehicle about the centre of the fixes.
        swing = 1j * since_centre * cmath.rect(1, -belief.x[HEADING])
        pivot = np.array([swing.real, swing.imag, 1.0])
        P[_POSE, _POSE] = np.outer(pivot, pivot) / alignment.spread
        for axis, bias in ((X, GPS_X), (Y, GPS_Y)):
            P[axis, axis] += 1 / alignment.weight + P[bias, bias]
            P[axis, bias] = P[bias, axis] = -P[bias, bias]
        unseen_turning = P[GYRO_BIAS, GYRO_BIAS] * alignment.span**2 / 4
        if not model.yaw_rate_measured:
            unseen_turning = P[YAW_RATE, YAW_RATE] * model.yaw_rate_time * alignment.span / 2
        P[HEADING, HEADING] += min(unseen_turning, _LOST_HEADING / 4)
        return Belief(x, P)


_APART = np.isin(np.arange(10), _PLACE)[:, None] == np.isin(np.arange(10), _PLACE)
_APART[HEADING, :] = _APART[:, HEADING] = False


def _heading_lost(belief: Belief, memory: Situation) -> tuple[Belief, Situation]:
    """Start to find the heading anew."""
    return Belief(belief.x, _without_heading(belief.P)), memory._replace(alignment=Alignment())


def _without_heading(P: Array) -> Array:
    """Return P with no heading, and a round position error that nothing else explains."""
    P = np.where(_APART, P, 0.0)
    P[[X, Y], [X, Y]] = max(P[X, X], P[Y, Y])
    return P
