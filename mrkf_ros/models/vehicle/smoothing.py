"""Carries a heading that was found late back through the time in which it was unknown."""

import cmath
import math
from operator import sub

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.belief import Belief
from mrkf_ros.models.smoothing import Hindsight
from mrkf_ros.models.vehicle.error_model import Dynamics
from mrkf_ros.models.vehicle.layout import HEADING, SCALE, SPEED, YAW_RATE, X, Y
from mrkf_ros.models.vehicle.startup.course import Course, Track
from mrkf_ros.models.vehicle.startup.heading import Search
from mrkf_ros.models.vehicle.state import (
    LOST_HEADING,
    USABLE_HEADING,
    Shown,
    Situation,
    forgotten,
)

# A variance of the heading that weighs next to nothing, and does not yet count as lost.
_NO_PRIOR = 0.9 * LOST_HEADING


class VehicleHindsight(Hindsight[Situation]):
    """A course is smoothed as it was filtered: as a position and a velocity in the map.

    `offsets` are the states that hold the offsets of heading sensors.
    """

    def __init__(self, dynamics: Dynamics, search: Search, offsets: list[int]) -> None:
        self._offsets = offsets
        self._dynamics, self._states, self._search = dynamics, dynamics.states, search

    def transition(self, filtered: Belief, memory: Situation) -> Array:
        turn = filtered.x[YAW_RATE] * self._dynamics.dt
        A = self._dynamics.transition(filtered.x[SPEED], math.cos(turn), math.sin(turn))
        self._dynamics.with_slow_errors(A, 0 * A, memory.slow_errors)
        return A if memory.alignment is None else np.asarray(A * self._states.same_side)

    def difference(self, x: list[float], other: list[float]) -> list[float]:
        error, turn = list(map(sub, other, x)), cmath.rect(1, -x[HEADING])
        error[HEADING] = math.remainder(error[HEADING], math.tau)
        return self._states.turned(error, turn)

    def start(self, first: Situation, last: Situation) -> Situation:
        return first._replace(lateness=last.lateness._replace(effect=None, is_final=True))

    def is_oriented(self, memory: Situation) -> bool:
        return memory.alignment is None

    def oriented(
        self, start: Belief, memory: Situation, smoothed: Belief, smoothed_memory: Situation
    ) -> tuple[Belief, Situation]:
        if smoothed_memory.alignment is not None or Shown.ROLLING not in smoothed_memory.shown:
            return start, memory
        x, P = start.x.copy(), start.P.copy()
        for state in (HEADING, *self._offsets):
            x[state] = smoothed.x[state]
        P[HEADING, HEADING] = USABLE_HEADING
        return Belief(x, P), memory.with_heading()

    def recalled(
        self, filtered: Belief, memory: Situation, later: Belief, later_memory: Situation
    ) -> tuple[Belief, Situation, bool]:
        known, later_known = memory.alignment is None, later_memory.alignment is None
        turned_about = math.cos(later.x[HEADING] - filtered.x[HEADING]) < 0
        if known and later_known and memory.forwards is not None and turned_about:
            return self._search.turned_about(filtered), memory._replace(forwards=None), False
        if known:
            return filtered, memory._replace(forwards=None), not later_known
        heading = later.x[HEADING] - filtered.x[YAW_RATE] * self._dynamics.dt
        if memory.course:
            track = self._smoothed(filtered, memory.course, _track_of(later, later_memory))
            memory = memory._replace(course=Course.starting(track))
            x, P = self._search.on_course(filtered, memory, track)
            if later_known and Shown.TURNING in memory.shown:
                # An unlearned gyro bias turns it all the way back.
                drift = math.sqrt(P[YAW_RATE, YAW_RATE]) * self._dynamics.dt
                P[HEADING, :] = P[:, HEADING] = 0.0
                P[HEADING, HEADING] = (math.sqrt(abs(later.P[HEADING, HEADING])) + drift) ** 2
                x[HEADING], x[SPEED] = heading, (track.velocity * cmath.rect(1, -heading)).real
                memory = memory._replace(alignment=None)
            return Belief(x, P), memory, True
        if not later_known:
            return filtered, memory, False
        offsets = [] if memory.compass is None else [memory.compass]
        x, P = forgotten(filtered, self._states, [HEADING, *offsets])
        x[HEADING], P[HEADING, HEADING] = heading, _NO_PRIOR
        for offset in offsets:
            x[offset], P[offset, offset] = later.x[offset], _NO_PRIOR
        return Belief(x, P), memory.with_heading(), False

    def _smoothed(self, filtered: Belief, course: Course, later: Track) -> Track:
        dt, turn = self._dynamics.dt, cmath.rect(1, filtered.x[YAW_RATE] * self._dynamics.dt)
        now, ahead = course.mean, course.moved(dt, turn, self._search.velocity_noise).mean
        P, predicted, smoothed = (
            np.array([[t.pp, t.pv], [t.pv, t.vv]]) for t in (now, ahead, later)
        )
        gain = P @ np.array([[1, 0], [dt, 1]]) @ np.linalg.pinv(predicted)
        change = gain @ [later.position - ahead.position, (later.velocity - ahead.velocity) / turn]
        (pp, pv), (_, vv) = (P + gain @ (smoothed - predicted) @ gain.T).tolist()
        position, velocity = (np.array(now[:2]) + change).tolist()
        return Track(position, velocity, max(pp, 0.0), pv, max(vv, 0.0))


def _track_of(belief: Belief, memory: Situation) -> Track:
    """Return what the fixes would show of a belief."""
    if memory.course:
        return memory.course.mean
    (x, P), bias = belief, memory.receiver or X
    velocity = cmath.rect(x[SPEED] * (1 + x[SCALE]), x[HEADING])
    place = complex(x[X], x[Y]) + complex(x[bias], x[bias + 1]) * bool(bias)
    pp = P[X, X] + (2 * P[X, bias] + P[bias, bias]) * bool(bias)
    return Track(place, velocity, pp, P[X, SPEED] + P[bias, SPEED] * bool(bias), P[SPEED, SPEED])
