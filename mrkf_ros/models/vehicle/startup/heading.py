"""Carries the position while the heading is unknown, and ends that once motion has shown it."""

import cmath
import math

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.belief import Belief
from mrkf_ros.models.vehicle.equations import Motion
from mrkf_ros.models.vehicle.error_model import Dynamics
from mrkf_ros.models.vehicle.layout import ACCELERATION, HEADING, POSE, SCALE, SPEED, YAW_RATE, X, Y
from mrkf_ros.models.vehicle.startup.alignment import Alignment
from mrkf_ros.models.vehicle.startup.course import Course, Track
from mrkf_ros.models.vehicle.state import (
    COMPATIBLE,
    LOST_HEADING,
    USABLE_HEADING,
    Shown,
    Situation,
    course_of,
    forgotten,
    heading_lost,
    without_heading,
)

# A fit with this many times the evidence that it needs, and still not plausible, starts again.
_HOPELESS = 10.0
# Seconds. No longer record of driving forwards outweighs reversing, which rarely lasts as long.
_LONGEST_REVERSE = 30.0
# Standard deviations from which the sign of the speed is taken as known.
_MOVING = 2.0
# The share of the cornering speed below which the course takes over again, for hysteresis.
_SLOWED = 0.7


class Search:
    """Meanwhile the heading state is a compass's, or that of dead reckoning in its own frame."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._motion, self._dt, self._states = Motion(dynamics), dynamics.dt, dynamics.states
        acceleration = self._states.all[ACCELERATION]
        self._cornering_speed = dynamics.cornering_speed
        self.velocity_noise = 2 * acceleration.std**2 * acceleration.time

    def wander(
        self, before: Belief, after: Belief, situation: Situation, alignment: Alignment
    ) -> tuple[Belief, Situation]:
        """Amend a new prediction: any direction is possible."""
        x = after.x
        P = without_heading(after.P, self._states, by_compass=situation.compass is not None)
        if Shown.ROLLING not in situation.shown and situation.receiver is not None:
            turn = cmath.rect(1, x[HEADING] - before.x[HEADING])
            course = course_of(before, situation).moved(self._dt, turn, self.velocity_noise)
            situation = situation._replace(course=course, alignment=alignment.anew())
            return self.on_course(Belief(x, P), situation, course.mean), situation
        step = complex(x[X] - before.x[X], x[Y] - before.x[Y])
        # Before any fix there is no map to be wrong in.
        move = step * alignment.rotation if alignment.weight else step
        x[X], x[Y] = before.x[X] + move.real, before.x[Y] + move.imag
        reach = math.sqrt((abs(step) ** 2 + before.P[SPEED, SPEED] * self._dt**2) / 2)
        P[X, X] = P[Y, Y] = P[X, X] + (2 * reach * math.sqrt(P[X, X]) + reach**2)
        alignment = alignment.moved(step, self._dt * (abs(step) > 0))
        return Belief(x, P), situation._replace(alignment=alignment, course=None)

    def conclude(self, belief: Belief, situation: Situation) -> tuple[Belief, Situation]:
        """Take the heading from the evidence, if that is enough."""
        alignment, compass = situation.alignment, situation.compass
        if alignment is None or situation.receiver is None:
            return belief, situation
        if situation.course and Shown.ROLLING not in situation.shown:
            return self._from_course(belief, situation, situation.course.mean)
        if alignment.spread * USABLE_HEADING <= 1 or not alignment.weight:
            return belief, situation
        if not alignment.plausible:
            hopeless = alignment.spread * USABLE_HEADING > _HOPELESS
            alignment = alignment.anew() if hopeless else alignment
            return belief, situation._replace(alignment=alignment, misfits=situation.misfits + 1)
        turn, variance = cmath.phase(alignment.product), 1 / alignment.spread
        # A compass that agrees so far is tested only by evidence as sharp as its own.
        if compass is not None and _agrees(belief, turn, variance):
            sharp_enough = max(belief.P[compass, compass], self._states.typical_variance[compass])
            if variance > sharp_enough:
                return belief, situation
        aligned = self._aligned(belief, situation, alignment)
        return self._with_compass(belief, aligned, compass), situation.with_heading()

    def check(self, belief: Belief, situation: Situation) -> tuple[Belief, Situation]:
        """Give up a heading that is too uncertain, or may turn too fast, to linearise about."""
        x, P = belief
        if situation.alignment is None and not situation.shown & {Shown.TURNING, Shown.ROLLING}:
            speed = x[SPEED] * (1 + x[SCALE])
            if abs(speed) < _SLOWED * self._cornering_speed and situation.receiver is not None:
                bias = situation.receiver
                seen = complex(x[X] + x[bias], x[Y] + x[bias + 1])
                pp = max(P[a, a] + 2 * P[a, b] + P[b, b] for a, b in ((X, bias), (Y, bias + 1)))
                vv = max(P[SPEED, SPEED], speed**2 * P[HEADING, HEADING])
                course = Course.starting(Track(seen, cmath.rect(speed, x[HEADING]), pp, 0.0, vv))
                belief, situation = heading_lost(belief, situation, self._states)
                return belief, situation._replace(course=course)
        if P[HEADING, HEADING] > LOST_HEADING:
            return heading_lost(belief, situation, self._states)
        return belief, situation

    def face_forwards(self, belief: Belief, situation: Situation) -> tuple[Belief, Situation]:
        """Turn a guessed heading about, once the vehicle would have reversed more than not."""
        x, P = belief
        if situation.forwards is None or x[SPEED] ** 2 < _MOVING**2 * P[SPEED, SPEED]:
            return belief, situation
        if Shown.ROLLING in situation.shown:
            return belief, situation._replace(forwards=None)
        forwards = min(situation.forwards + math.copysign(self._dt, x[SPEED]), _LONGEST_REVERSE)
        if forwards >= 0:
            return belief, situation._replace(forwards=forwards)
        return self.turned_about(belief), situation._replace(forwards=0.0)

    def turned_about(self, belief: Belief) -> Belief:
        """Return the same motion, by a vehicle that faces the other way."""
        signs, x = np.array([state.mirrored for state in self._states.all]), belief.x.copy()
        x[HEADING], x[SPEED], x[ACCELERATION] = x[HEADING] + math.pi, -x[SPEED], -x[ACCELERATION]
        return Belief(x, belief.P * np.outer(signs, signs))

    def on_course(self, belief: Belief, situation: Situation, track: Track) -> Belief:
        """Return the belief with the course's position and speed."""
        x, P = forgotten(belief, self._states, [*self._states.places, SPEED, ACCELERATION])
        if Shown.TURNING not in situation.shown:
            x[HEADING], x[YAW_RATE] = cmath.phase(track.velocity), 0.0
        along = track.velocity * cmath.rect(1, -x[HEADING])
        x[X], x[Y] = track.position.real, track.position.imag
        x[SPEED] = abs(along) if situation.compass is None else along.real
        P[X, X], P[Y, Y], P[SPEED, SPEED] = track.pp, track.pp, track.vv
        _with_bias(P, situation.receiver)
        return Belief(x, P)

    def _from_course(
        self, belief: Belief, situation: Situation, track: Track
    ) -> tuple[Belief, Situation]:
        belief, speed = self.on_course(belief, situation, track), abs(track.velocity)
        too_nimble = Shown.TURNING not in situation.shown and speed < self._cornering_speed
        if too_nimble or speed**2 * USABLE_HEADING <= track.vv:
            return belief, situation
        turn = math.remainder(cmath.phase(track.velocity) - belief.x[HEADING], math.tau)
        about = turn - math.copysign(math.pi, turn)
        if situation.compass is not None and _agrees(belief, about, track.vv / speed**2):
            turn, speed = about, -speed
        x, P = forgotten(belief, self._states, [HEADING])
        x[HEADING], x[SPEED] = belief.x[HEADING] + turn, speed / (1 + x[SCALE])
        P[HEADING, HEADING] = track.vv / speed**2
        P[X, SPEED] = P[SPEED, X] = track.pv
        P[Y, HEADING] = P[HEADING, Y] = track.pv / speed
        found = situation.with_heading()
        if situation.compass is None:
            return Belief(x, P), found._replace(forwards=0.0)
        return self._with_compass(belief, Belief(x, P), situation.compass), found

    def _aligned(self, belief: Belief, situation: Situation, alignment: Alignment) -> Belief:
        states, turn = self._states, cmath.phase(alignment.product)
        since_centre = alignment.path - alignment.mean_path
        position = alignment.mean_fix + since_centre * cmath.rect(1, turn)
        x, P = forgotten(belief, states, [*states.places, HEADING])
        x[POSE] = position.real, position.imag, belief.x[HEADING] + turn
        # An error in the fitted rotation swings the vehicle about the centre of the fixes.
        swing = 1j * since_centre * cmath.rect(1, -belief.x[HEADING])
        pivot = np.array([swing.real, swing.imag, 1.0])
        P[POSE, POSE] = np.outer(pivot, pivot) / alignment.spread
        P[[X, Y], [X, Y]] += 1 / alignment.weight
        _with_bias(P, situation.receiver)
        if situation.compass is None:
            unseen = min((P[b, b] for b in states.gyro_biases), default=0) * alignment.span**2 / 4
            if Shown.TURNING not in situation.shown:
                unseen = P[YAW_RATE, YAW_RATE] * states.all[YAW_RATE].time * alignment.span / 2
            P[HEADING, HEADING] += min(unseen, LOST_HEADING / 4)
        return Belief(x, P)

    def _with_compass(self, before: Belief, found: Belief, offset: int | None) -> Belief:
        """Turn a compass's offset with the heading, and keep its prior if the two agree."""
        if offset is None:
            return found
        (x, P), turn = found, found.x[HEADING] - before.x[HEADING]
        x[offset] += turn
        P[offset, :] = P[HEADING, :]
        P[:, offset] = P[:, HEADING]
        P[HEADING, HEADING] += abs(before.P[HEADING, HEADING] - before.P[offset, offset])
        if not _agrees(before, turn, P[offset, offset]):
            return found
        gain = P[offset] / (P[offset, offset] + before.P[offset, offset])
        x = self._motion.corrected(x, (-turn * gain).tolist())
        return Belief(x, P - np.outer(gain, P[offset]))


def heading_doubt(belief: Belief, situation: Situation) -> float | None:
    """Return the variance of the heading during the search, or None if it is unknown."""
    if situation.compass is not None and situation.alignment:
        # Motion may already speak against the compass.
        return float(belief.P[HEADING, HEADING] + cmath.phase(situation.alignment.rotation) ** 2)
    if situation.course and Shown.TURNING not in situation.shown:
        track = situation.course.mean
        if track.vv < LOST_HEADING * abs(track.velocity) ** 2:
            return track.vv / abs(track.velocity) ** 2
    return None


def _agrees(belief: Belief, turn: float, variance: float) -> bool:
    """Whether a heading that differs by `turn`, with this variance, may be the believed one."""
    return bool(turn**2 < COMPATIBLE**2 * (belief.P[HEADING, HEADING] + variance))


def _with_bias(P: Array, bias: int | None) -> None:
    """Make a position's error that of fixes, whose slow error it shares."""
    for axis, slow in ((X, bias), (Y, bias + 1)) if bias else ():
        P[axis, axis] += P[slow, slow]
        P[axis, slow] = P[slow, axis] = -P[slow, slow]
