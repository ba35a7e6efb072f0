"""The vehicle at run time: bands of speed, standstill, and a heading that is not yet known."""

import math
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.lmi.band import Band
from mrkf_ros.models.belief import Belief, Learned, Lesson
from mrkf_ros.models.gains import GainTable, Tolerance
from mrkf_ros.models.plant import Input, TrackedPlant
from mrkf_ros.models.vehicle.crosscheck import VehicleCrosscheck
from mrkf_ros.models.vehicle.design.bands import CRAWL, reversing
from mrkf_ros.models.vehicle.equations import Motion
from mrkf_ros.models.vehicle.error_model import Dynamics
from mrkf_ros.models.vehicle.latency import LatencyLearner, as_late_as_the_fixes, shows_latency
from mrkf_ros.models.vehicle.layout import ACCELERATION, HEADING, POSE, SCALE, SPEED, YAW_RATE, X, Y
from mrkf_ros.models.vehicle.learned import learned
from mrkf_ros.models.vehicle.measurements.building import measurement_rows
from mrkf_ros.models.vehicle.measurements.integrated_rate import settled
from mrkf_ros.models.vehicle.measurements.kind import Sample, VehicleKind, moved, shown_by
from mrkf_ros.models.vehicle.smoothing import VehicleHindsight
from mrkf_ros.models.vehicle.startup.heading import Search, heading_doubt
from mrkf_ros.models.vehicle.state import (
    ANY_RATE,
    ANYWHERE,
    UNCALIBRATED_GYRO,
    Situation,
    forgotten,
    with_usual_biases,
)
from mrkf_ros.models.vehicle.zero_velocity import Standstill, steps_of_validity
from mrkf_ros.parameters.parameter import Values
from mrkf_ros.sensors.readings import Readings
from mrkf_ros.sensors.sensor import Channel

# L_k returns when the pose's variances are within these multiples of the band's, which differ as
# much between its ends. Scale and biases settle over minutes, so they need only be near.
_LEAST_POSE, _MOST_POSE, _MOST_OTHERS = 0.5, 1.6, 4.0
# The variance of a heading that is equally likely in all directions.
_ANY_HEADING = math.pi**2 / 3
_STARTING = 0.3**2
_RATES = [SPEED, ACCELERATION, YAW_RATE]


class VehiclePlant(TrackedPlant[Situation]):
    """The tables are those of the bands, and then their mirror images if reversing has them."""

    map_axes, angle = (X, Y), HEADING

    def __init__(
        self,
        values: Values,
        dynamics: Dynamics,
        channels: Sequence[Channel],
        kinds: Sequence[VehicleKind],
        bands: Sequence[Band],
    ) -> None:
        self._dynamics, self._states, self._kinds = dynamics, dynamics.states, kinds
        self._channels, self._rows = channels, [channel.rows for channel in channels]
        self._min_speed: float = values["model.min_speed"]
        self._standstill_speed: float = values["model.standstill_speed"]
        self._validity = [steps_of_validity(channel, dynamics.dt) for channel in channels]
        self._motion = Motion(dynamics)
        self._search = Search(dynamics)
        self._latency = LatencyLearner(self._states, channels, kinds, values["model.latency_std"])
        offsets = [kind.bias for kind in kinds if kind.is_angle and kind.bias is not None]
        self.hindsight = VehicleHindsight(dynamics, self._search, offsets)
        self._tallies = {i: kind.tally for i, kind in enumerate(kinds) if kind.tally}
        # Between the samples of these, a vehicle that stood may have started.
        self._odometers = {i for i, tally in self._tallies.items() if tally.rate == SPEED}
        self._standstill = Standstill(channels, kinds, dynamics.dt, self._standstill_speed)
        self._C = [measurement_rows((kind,), 0.0, self._states) for kind in kinds]
        self._C_per_speed = [
            slope if (slope := measurement_rows((kind,), 1.0, self._states) - C).any() else None
            for kind, C in zip(kinds, self._C, strict=True)
        ]
        self._longest_arm = max(abs(kind.lever_arm) for kind in kinds)
        self.crosscheck = VehicleCrosscheck(kinds, self._states, dynamics.dt)
        self._lay_out(channels, bands)

    def _lay_out(self, channels: Sequence[Channel], bands: Sequence[Band]) -> None:
        n = len(self._states.all)
        least, most = np.zeros(n), np.full(n, _MOST_OTHERS)
        least[POSE], most[POSE] = _LEAST_POSE, _MOST_POSE
        mirror = (
            np.array([state.mirrored for state in self._states.all]),
            np.array([kind.mirrored for kind in self._kinds for _ in kind.quantities]),
        )
        tolerance = Tolerance(least, most, POSE)
        self.tables = [GainTable(channels, band, tolerance) for band in bands]
        self._envelopes = [(*b.envelope.speeds, b.envelope.yaw_rate) for b in bands if b.envelope]
        if reversing(self._kinds) == "mirrored":
            self.tables += [GainTable(channels, band, tolerance, mirror) for band in bands]
            self._envelopes += [(-high, -low, turn) for low, high, turn in self._envelopes]

    def weights(self, variances: Array) -> Array:
        weights, causes = np.zeros(len(variances)), [SCALE, *self._states.gyro_biases]
        weights[[X, Y]] = 2 / variances[[X, Y]].sum()
        weights[HEADING] = 1 / variances[HEADING]
        # These hardly show in the pose while fixes come, but set the drift once they stop.
        weights[causes] = 0.5 / variances[causes]
        return weights

    def start(self) -> tuple[Belief, Situation]:
        variances = self._states.typical_variance.copy()
        variances[[X, Y, SPEED, YAW_RATE]] = ANYWHERE, ANYWHERE, ANY_RATE, 1.0
        # A start at rest shows a gyro's bias directly, so it may be much larger than usual.
        for bias in self._states.gyro_biases:
            variances[bias] = max(variances[bias], UNCALIBRATED_GYRO)
        return Belief([0.0] * len(variances), np.diag(variances)), Situation(
            fresh=(0,) * len(self._kinds)
        )

    def band(self, x: list[float], memory: Situation, previous: int | None) -> int | None:
        if memory.alignment is not None or memory.rest.still:
            return None
        speed, envelopes = x[SPEED], self._envelopes
        kept = envelopes[previous : previous + 1] if previous is not None else []
        if not kept or not kept[0][0] <= speed <= kept[0][1]:
            previous = next((i for i, e in enumerate(envelopes) if e[0] <= speed <= e[1]), None)
        within = previous is not None and abs(x[YAW_RATE]) <= envelopes[previous][2]
        return previous if within else None

    def periodic_step(
        self, band: int, x: list[float], memory: Situation, u: Input, readings: Readings
    ) -> tuple[list[float], list[float], list[float], Situation]:
        return self.step_with(self.tables[band].gains[readings.slot], x, memory, readings)

    def step_with(
        self, gains: Array, x: list[float], memory: Situation, readings: Readings
    ) -> tuple[list[float], list[float], list[float], Situation]:
        motion, n, innovation = self._motion, len(x), readings.y.copy()
        for channel in readings.offsets:
            innovation[self._rows[channel]] = self._innovation(x, memory, readings, channel)
        results, after = gains.dot(innovation).tolist(), self._moved(x, memory)
        results, memory = self._latency.amend(x, memory, readings, gains, results)
        for channel, tally in self._tallies.items():
            if channel in readings.offsets:
                memory = settled(after, tally.used(memory, *self._mean(channel, readings)))
        filtered = motion.corrected(x, results[-2 * n : -n])
        return results[: -2 * n], filtered, motion.corrected(after, results[-n:]), memory

    def _innovation(
        self, x: list[float], memory: Situation, readings: Readings, channel: int
    ) -> Sequence[float]:
        kind, offset, alignment = self._kinds[channel], readings.offsets[channel], memory.alignment
        if kind.tally:
            return (kind.tally.innovation(x, memory, *self._mean(channel, readings)),)
        if kind.is_position:
            offset -= self._latency.current(memory).seconds
        rotation = 1 if alignment is None else alignment.rotation
        return kind.innovation(x, readings.y[self._rows[channel]], offset, rotation)

    def _mean(self, channel: int, readings: Readings) -> tuple[float, float, float]:
        return readings.y[self._rows[channel].start], readings.time, readings.offsets[channel]

    def slope(
        self, x: list[float], memory: Situation, readings: Readings, channel: int
    ) -> tuple[Array, float] | None:
        return self._latency.slope(x, memory, readings, channel)

    def learn(
        self, x: list[float], memory: Situation, readings: Readings, lesson: Lesson
    ) -> tuple[list[float], Situation]:
        return self._latency.learn(x, memory, readings.time, lesson)

    def compare(
        self, x: list[float], memory: Situation, u: Input, readings: Readings, channel: int
    ) -> tuple[Array, Array]:
        kind, C, slope = self._kinds[channel], self._C[channel], self._C_per_speed[channel]
        if memory.alignment is not None and kind.needs_heading:
            miss = complex(*readings.y[self._rows[channel]])
            miss -= memory.course.mean.velocity if memory.course else 0
            return np.array([miss.real, miss.imag]), 0 * C
        innovation = np.array(self._innovation(x, memory, readings, channel))
        return innovation, C if slope is None else C + x[SPEED] * slope

    def correct(self, x: list[float], error: list[float]) -> list[float]:
        return self._motion.corrected(x, error)

    def linearised(self, x: list[float], memory: Situation) -> tuple[Array, Array]:
        dynamics = self._dynamics
        turn = x[YAW_RATE] * dynamics.dt
        speed = x[SPEED] if memory.alignment is None else 0.0
        A = dynamics.transition(speed, math.cos(turn), math.sin(turn))
        Q = dynamics.process_noise(x[SPEED], memory.shown)
        if memory.rest.still:
            fixed = slice(Y if self._odometers else X, HEADING + bool(memory.rest.parked))
            Q[fixed, :] = Q[:, fixed] = 0
            Q[X, X] -= self._states.all[X].walk ** 2 * dynamics.dt * bool(self._odometers)
        if memory.slow_errors:
            dynamics.with_slow_errors(A, Q, memory.slow_errors)
        return A, Q

    def _moved(self, x: list[float], memory: Situation) -> list[float]:
        after = self._motion.predict(x)
        if memory.slow_errors:
            self._dynamics.keep_slow_errors(x, after, memory.slow_errors)
        return after

    def after_prediction(self, belief: Belief, memory: Situation) -> tuple[Belief, Situation]:
        return self._search.face_forwards(belief, memory)

    def predict(self, belief: Belief, memory: Situation, u: Input) -> tuple[Belief, Situation]:
        (A, Q), x = self.linearised(belief.x, memory), self._moved(belief.x, memory)
        if memory.owed:
            memory = settled(x, memory)
        after = Belief(x, A.dot(belief.P.T).dot(A.T) + Q)
        if memory.alignment is None:
            return self.after_prediction(after, memory)
        return self._search.wander(belief, after, memory, memory.alignment)

    def acquire(
        self, belief: Belief, memory: Situation, channel: int, innovation: Array, attempt: int
    ) -> tuple[Belief, Situation]:
        kind, miss = self._kinds[channel], innovation.tolist()
        if kind.is_position:
            memory = as_late_as_the_fixes(memory)
        if kind.tally:
            belief, miss = kind.tally.jumped(belief, memory, ANY_RATE), [0.0]
        return kind.acquire(belief, memory, miss, attempt)

    def before_update(
        self, belief: Belief, memory: Situation, readings: Readings
    ) -> tuple[Belief, Situation]:
        if any(self._kinds[channel].from_receiver for channel in readings.offsets):
            belief, memory = self._search.check(belief, memory)
        fresh = [max(0, steps - 1) for steps in memory.fresh]
        for channel in readings.offsets:
            fresh[channel] = self._validity[channel]
        shown = shown_by(compress(self._kinds, fresh))
        was, rest = memory.rest, self._standstill.update(memory.rest, belief, readings)
        for tally in self._tallies.values() if was.parked and not rest.parked else ():
            # A mean tells of a turn only once it has begun.
            if tally.rate == YAW_RATE:
                belief = tally.jumped(belief, memory, _STARTING)
        memory = memory._replace(rest=rest, fresh=tuple(fresh), shown=shown)
        if was.still and not rest.still:
            if memory.alignment is not None:
                belief = with_usual_biases(belief, self._states)
            # The first tick of a coarse encoder is no gentle start, and must count in full.
            belief = moved(belief, SPEED, 0.0, _STARTING)
        if not rest.still:
            return belief, memory
        x, P = belief.x.copy(), belief.P.copy()
        unheard = bool(self._odometers) and self._odometers.isdisjoint(readings.offsets)
        for state in _RATES[2 * unheard : 2 + bool(rest.parked)]:
            x[state] = P[state, :] = P[:, state] = 0.0
        return Belief(x, P), memory

    def before_sample(
        self, belief: Belief, memory: Situation, channel: int, readings: Readings
    ) -> tuple[Belief, Situation]:
        if tally := self._tallies.get(channel):
            return tally.prepared(belief, memory, readings.time, readings.offsets[channel])
        if not self._kinds[channel].suspect.is_witness:
            return belief, memory
        return self._kinds[channel].prepare(belief, memory, self._sample(channel, readings))

    def after_sample(
        self, belief: Belief, memory: Situation, channel: int, readings: Readings
    ) -> tuple[Belief, Situation]:
        kind = self._kinds[channel]
        if kind.tally:
            return belief, kind.tally.used(memory, *self._mean(channel, readings))
        if kind.is_position and not shows_latency(memory):
            memory = as_late_as_the_fixes(memory)
        if memory.alignment is None or not kind.from_receiver:
            return belief, memory
        memory = kind.inform(belief, memory, self._sample(channel, readings))
        fit, (belief, memory) = memory.alignment, self._search.conclude(belief, memory)
        if fit and fit.weight and shows_latency(memory):
            memory = self._latency.aligned(belief.x, memory, readings.time, fit)
        return belief, memory

    def _sample(self, channel: int, readings: Readings) -> Sample:
        y, noise = readings.y[self._rows[channel]], readings.noise.get(channel, 1.0)
        return Sample(y, readings.offsets[channel], noise)

    def noise(
        self, belief: Belief, memory: Situation, channel: int, R: Array, excess: Array | None
    ) -> Array:
        return self._kinds[channel].white_noise(belief, memory, R, excess)

    def follows_jumps(self, memory: Situation, channel: int) -> bool:
        return self._kinds[channel].follows_jumps(memory)

    def starts_gated(self, memory: Situation, channel: int) -> bool:
        return self._kinds[channel].starts_gated(memory)

    def is_moving(self, x: list[float]) -> bool:
        return abs(x[SPEED]) >= min(self._min_speed, CRAWL)

    def mode(self, belief: Belief, memory: Situation) -> str:
        if memory.alignment is not None and heading_doubt(belief, memory) is None:
            return "heading unknown"
        return "standstill" if memory.rest.still else "exact"

    def learned(
        self, belief: Belief, memory: Situation, units: Mapping[str, float]
    ) -> list[Learned]:
        state, lateness = self.published_state(belief.x, memory), self._latency.current(memory)
        pairs = list(zip(self._channels, self._kinds, strict=True))
        return list(learned(pairs, state, belief.P, lateness, units))

    def published_state(self, x: list[float], memory: Situation) -> list[float]:
        return self._motion.published(x, self._latency.current(memory).wheels_late)

    def published_covariance(self, belief: Belief, memory: Situation) -> Array:
        P = self._motion.published_covariance(belief)
        if (doubt := self._latency.doubt(belief.x, memory)) is not None:
            P += doubt[: len(P)] * doubt[: len(P), None]
        if memory.rest.still:
            # Others would read a variance of 0 as perfect, or as missing.
            P[_RATES, _RATES] += self._standstill_speed**2
        if memory.alignment is not None:
            P[HEADING, HEADING] = heading_doubt(belief, memory) or _ANY_HEADING
            P[[X, Y], [X, Y]] += self._longest_arm**2 / 2
        return P

    def with_pose(
        self, belief: Belief, memory: Situation, pose: tuple[float, ...], covariance: Array
    ) -> tuple[Belief, Situation]:
        cos, sin = math.cos(pose[HEADING]), math.sin(pose[HEADING])
        to_vehicle = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        x, P = forgotten(belief, self._states, [*self._states.places, HEADING])
        x[POSE], P[POSE, POSE] = pose, to_vehicle @ covariance @ to_vehicle.T
        unlinked = memory.lateness._replace(effect=[0.0] * len(x))
        return Belief(x, P), memory.with_heading()._replace(lateness=unlinked)
