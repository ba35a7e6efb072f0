"""Carries the position while the heading is unknown, and ends that once motion has shown it."""

import cmath
import math

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.kalman import optimal_gain, updated_covariance
from mrkf_ros.models.vehicle.error_model import ErrorModel
from mrkf_ros.models.vehicle.layout import ACCELERATION, HEADING, POSE, SCALE, SPEED, YAW_RATE, X, Y
from mrkf_ros.models.vehicle.startup.alignment import Alignment
from mrkf_ros.models.vehicle.startup.course import Course, Track
from mrkf_ros.models.vehicle.state import (
    COMPATIBLE,
    LOST_HEADING,
    USABLE_HEADING,
    Shown,
    VehicleState,
)

# A fit with this many times the evidence that it needs, and still not plausible, starts again.
_HOPELESS = 10.0
# Seconds. No longer record of driving forwards outweighs reversing, which rarely lasts as long.
_LONGEST_REVERSE = 30.0
# The share of the cornering speed below which the course takes over again, for hysteresis.
_SLOWED = 0.7


class HeadingInitialiser:
    """Meanwhile the heading state is a compass's, or that of dead reckoning in its own frame."""

    def __init__(self, model: ErrorModel) -> None:
        self._equations, self._dt, self._layout = model.equations, model.dt, model.layout
        acceleration = self._layout.all[ACCELERATION]
        self._cornering_speed = model.cornering_speed
        self.velocity_noise = 2 * acceleration.std**2 * acceleration.time

    def amend_prediction(self, state: VehicleState, before: VehicleState) -> None:
        """Allow for a step in any direction."""
        x, P, alignment = state.x, state.P, state.alignment
        assert alignment is not None
        state.decouple_position(self._layout)
        if Shown.ROLLING not in state.shown and state.receiver is not None:
            turn = cmath.rect(1, x[HEADING] - before.x[HEADING])
            state.course = before.course_so_far().moved(self._dt, turn, self.velocity_noise)
            state.alignment = alignment.anew()
            self.follow(state, state.course.mean)
            return
        step = complex(x[X] - before.x[X], x[Y] - before.x[Y])
        # Before any fix there is no map to be wrong in.
        move = step * alignment.rotation if alignment.weight else step
        x[X], x[Y] = before.x[X] + move.real, before.x[Y] + move.imag
        reach = math.sqrt((abs(step) ** 2 + before.P[SPEED, SPEED] * self._dt**2) / 2)
        P[X, X] = P[Y, Y] = (math.sqrt(P[X, X]) + reach) ** 2
        state.alignment, state.course = alignment.moved(step, self._dt * (abs(step) > 0)), None

    def conclude(self, state: VehicleState) -> None:
        """Take the heading from the evidence, if that is enough."""
        alignment, compass = state.alignment, state.compass
        if alignment is None or state.receiver is None:
            return
        if state.course and Shown.ROLLING not in state.shown:
            self._from_course(state, state.course.mean)
            return
        if alignment.spread * USABLE_HEADING <= 1 or not alignment.weight:
            return
        if not alignment.plausible:
            state.contradictions += 1
            if alignment.spread * USABLE_HEADING > _HOPELESS:
                state.alignment = alignment.anew()
            return
        turn, variance = cmath.phase(alignment.product), 1 / alignment.spread
        # A compass that agrees so far is tested only by evidence as sharp as its own.
        if compass is not None and _agrees(state, turn, variance):
            sharp_enough = max(state.P[compass, compass], self._layout.typical_variance[compass])
            if variance > sharp_enough:
                return
        before = state.copy()
        self._align(state, alignment)
        self._accept(state, before)

    def check(self, state: VehicleState) -> None:
        """Give up a heading that is too uncertain, or may turn too fast, to linearise about."""
        x, P, bias = state.x, state.P, state.receiver
        if state.alignment is None and state.shown.isdisjoint((Shown.TURNING, Shown.ROLLING)):
            speed = x[SPEED] * (1 + x[SCALE])
            if abs(speed) < _SLOWED * self._cornering_speed and bias is not None:
                seen = complex(x[X] + x[bias], x[Y] + x[bias + 1])
                pp = max(P[a, a] + 2 * P[a, b] + P[b, b] for a, b in ((X, bias), (Y, bias + 1)))
                vv = max(P[SPEED, SPEED], speed**2 * P[HEADING, HEADING])
                state.lose_heading(self._layout)
                velocity = cmath.rect(speed, x[HEADING])
                state.course = Course.starting(Track(seen, velocity, pp, 0.0, vv))
        if P[HEADING, HEADING] > LOST_HEADING:
            state.lose_heading(self._layout)

    def face_forwards(self, state: VehicleState) -> None:
        """Turn a guessed heading about, once the vehicle would have reversed more than not."""
        if state.forwards is None or state.alignment is not None or not state.is_surely_moving:
            return
        if Shown.ROLLING in state.shown:
            state.forwards = None
            return
        forwards = state.forwards + math.copysign(self._dt, state.x[SPEED])
        state.forwards = min(max(forwards, 0.0), _LONGEST_REVERSE)
        if forwards < 0:
            self.turn_about(state)

    def turn_about(self, state: VehicleState) -> None:
        """Make it the same motion, by a vehicle that faces the other way."""
        x, signs = state.x, np.array([own.mirrored for own in self._layout.all])
        x[HEADING], x[SPEED], x[ACCELERATION] = x[HEADING] + math.pi, -x[SPEED], -x[ACCELERATION]
        state.P *= np.outer(signs, signs)

    def follow(self, state: VehicleState, track: Track) -> None:
        """Take the position and the speed from a course."""
        state.forget(self._layout, [*self._layout.places, SPEED, ACCELERATION])
        x, P = state.x, state.P
        if Shown.TURNING not in state.shown and state.compass is None:
            x[HEADING], x[YAW_RATE] = cmath.phase(track.velocity), 0.0
        along = track.velocity * cmath.rect(1, -x[HEADING])
        x[X], x[Y] = track.position.real, track.position.imag
        x[SPEED] = abs(along) if state.compass is None else along.real
        P[X, X], P[Y, Y], P[SPEED, SPEED] = track.pp, track.pp, track.vv
        _share_bias(P, state.receiver)

    def _from_course(self, state: VehicleState, track: Track) -> None:
        self.follow(state, track)
        x, P, speed = state.x, state.P, abs(track.velocity)
        too_nimble = Shown.TURNING not in state.shown and speed < self._cornering_speed
        if too_nimble or speed**2 * USABLE_HEADING <= track.vv:
            return
        before, turn = (
            state.copy(),
            math.remainder(cmath.phase(track.velocity) - x[HEADING], math.tau),
        )
        about = turn - math.copysign(math.pi, turn)
        if state.compass is not None and _agrees(state, about, track.vv / speed**2):
            turn, speed = about, -speed
        state.reset(HEADING, track.vv / speed**2)
        x[HEADING], x[SPEED] = before.x[HEADING] + turn, speed / (1 + x[SCALE])
        P[X, SPEED] = P[SPEED, X] = track.pv
        P[Y, HEADING] = P[HEADING, Y] = track.pv / speed
        self._accept(state, before)
        if before.compass is None:
            state.forwards = 0.0

    def _align(self, state: VehicleState, alignment: Alignment) -> None:
        layout, x, P = self._layout, state.x, state.P
        heading, turn = x[HEADING], cmath.phase(alignment.product)
        since_centre = alignment.path - alignment.mean_path
        position = alignment.mean_fix + since_centre * cmath.rect(1, turn)
        state.forget(layout, [*layout.places, HEADING])
        x[POSE] = position.real, position.imag, heading + turn
        # An error in the fitted rotation swings the vehicle about the centre of the fixes.
        swing = 1j * since_centre * cmath.rect(1, -heading)
        pivot = np.array([swing.real, swing.imag, 1.0])
        P[POSE, POSE] = np.outer(pivot, pivot) / alignment.spread
        P[[X, Y], [X, Y]] += 1 / alignment.weight
        _share_bias(P, state.receiver)
        if state.compass is None:
            unseen = min((P[b, b] for b in layout.gyro_biases), default=0) * alignment.span**2 / 4
            if Shown.TURNING not in state.shown:
                unseen = P[YAW_RATE, YAW_RATE] * layout.all[YAW_RATE].time * alignment.span / 2
            P[HEADING, HEADING] += min(unseen, LOST_HEADING / 4)

    def _accept(self, state: VehicleState, before: VehicleState) -> None:
        """Turn a compass's offset with the new heading, and keep its prior if the two agree."""
        state.accept_heading()
        if (offset := before.compass) is None:
            return
        P, turn = state.P, state.x[HEADING] - before.x[HEADING]
        state.x[offset] += turn
        P[offset, :] = P[HEADING, :]
        P[:, offset] = P[:, HEADING]
        P[HEADING, HEADING] += abs(before.P[HEADING, HEADING] - before.P[offset, offset])
        if _agrees(before, turn, P[offset, offset]):
            C, R = np.eye(len(P))[[offset]], np.array([[before.P[offset, offset]]])
            K = optimal_gain(P, C, R)[0]
            state.x = self._equations.corrected(state.x, (-turn * K[:, 0]).tolist())
            state.P = updated_covariance(P, K, C, R)


def provisional_variance(state: VehicleState) -> float | None:
    """Return the variance of the heading during initialisation, or None if it is unknown."""
    if state.compass is not None and state.alignment:
        # Motion may already speak against the compass.
        return float(state.P[HEADING, HEADING] + cmath.phase(state.alignment.rotation) ** 2)
    if state.course and Shown.TURNING not in state.shown:
        track = state.course.mean
        if track.vv < LOST_HEADING * abs(track.velocity) ** 2:
            return track.vv / abs(track.velocity) ** 2
    return None


def _agrees(state: VehicleState, turn: float, variance: float) -> bool:
    """Whether a heading that differs by `turn`, with this variance, may be the state's."""
    return bool(turn**2 < COMPATIBLE**2 * (state.P[HEADING, HEADING] + variance))


def _share_bias(P: Array, bias: int | None) -> None:
    """Make a position's error that of fixes, whose slow error it shares."""
    for axis, slow in ((X, bias), (Y, bias + 1)) if bias else ():
        P[axis, axis] += P[slow, slow]
        P[axis, slow] = P[slow, axis] = -P[slow, slow]
