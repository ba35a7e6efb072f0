"""Carries a heading that was found late back through the time in which it was unknown."""

import cmath
import math
from collections.abc import Sequence
from operator import sub

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.smoothing import SmoothingModel
from mrkf_ros.models.vehicle.error_model import ErrorModel
from mrkf_ros.models.vehicle.layout import HEADING, SCALE, SPEED, YAW_RATE, X, Y
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind
from mrkf_ros.models.vehicle.startup.course import Course, Track
from mrkf_ros.models.vehicle.startup.heading import HeadingInitialiser
from mrkf_ros.models.vehicle.state import LOST_HEADING, USABLE_HEADING, Shown, VehicleState

# A variance of the heading that weighs next to nothing, and does not yet count as lost.
_NO_PRIOR = 0.9 * LOST_HEADING


class VehicleSmoothing(SmoothingModel[VehicleState]):
    """A course is smoothed as it was filtered: as a position and a velocity in the map."""

    def __init__(
        self, model: ErrorModel, heading: HeadingInitialiser, kinds: Sequence[VehicleKind]
    ) -> None:
        self._model, self._layout, self._dt, self._heading = model, model.layout, model.dt, heading
        self._offsets = [kind.bias for kind in kinds if kind.is_angle and kind.bias is not None]

    def transition(self, state: VehicleState) -> Array:
        A = self._model.linearised(state)[0]
        return A if state.alignment is None else np.asarray(A * self._layout.same_side)

    def difference(self, x: list[float], other: list[float]) -> list[float]:
        error, turn = list(map(sub, other, x)), cmath.rect(1, -x[HEADING])
        error[HEADING] = math.remainder(error[HEADING], math.tau)
        return self._layout.turned(error, turn)

    def take_constants(self, start: VehicleState, last: VehicleState) -> None:
        start.latency = last.latency._replace(sensitivity=None, is_final=True)

    def is_initialised(self, state: VehicleState) -> bool:
        return state.alignment is None

    def initialise(self, start: VehicleState, smoothed: VehicleState, soon: VehicleState) -> None:
        if soon.alignment is None and Shown.ROLLING in soon.shown:
            for index in (HEADING, *self._offsets):
                start.x[index] = smoothed.x[index]
            start.P[HEADING, HEADING] = USABLE_HEADING
            start.accept_heading()

    def carry_back(self, state: VehicleState, later: VehicleState) -> bool:
        later_known = later.alignment is None
        if state.alignment is None:
            opposed = math.cos(later.x[HEADING] - state.x[HEADING]) < 0
            if later_known and state.forwards is not None and opposed:
                self._heading.turn_about(state)
            state.forwards = None
            return not later_known
        heading = later.x[HEADING] - state.x[YAW_RATE] * self._dt
        if state.course:
            track = self._smoothed(state, state.course, _track_of(later))
            state.course = Course.starting(track)
            self._heading.follow(state, track)
            if later_known and Shown.TURNING in state.shown:
                # An unlearned gyro bias turns it all the way back.
                drift = math.sqrt(state.P[YAW_RATE, YAW_RATE]) * self._dt
                state.reset(HEADING, (math.sqrt(abs(later.P[HEADING, HEADING])) + drift) ** 2)
                state.x[HEADING], state.alignment = heading, None
                state.x[SPEED] = (track.velocity * cmath.rect(1, -heading)).real
            return True
        if later_known:
            state.reset(HEADING, _NO_PRIOR)
            state.x[HEADING] = heading
            if state.compass is not None:
                state.reset(state.compass, _NO_PRIOR)
                state.x[state.compass] = later.x[state.compass]
            state.accept_heading()
        return False

    def _smoothed(self, state: VehicleState, course: Course, later: Track) -> Track:
        dt, turn = self._dt, cmath.rect(1, state.x[YAW_RATE] * self._dt)
        now, ahead = course.mean, course.moved(dt, turn, self._heading.velocity_noise).mean
        P, predicted, smoothed = (
            np.array([[t.pp, t.pv], [t.pv, t.vv]]) for t in (now, ahead, later)
        )
        gain = P @ np.array([[1, 0], [dt, 1]]) @ np.linalg.pinv(predicted)
        change = gain @ [later.position - ahead.position, (later.velocity - ahead.velocity) / turn]
        (pp, pv), (_, vv) = (P + gain @ (smoothed - predicted) @ gain.T).tolist()
        position, velocity = (np.array(now[:2]) + change).tolist()
        return Track(position, velocity, max(pp, 0.0), pv, max(vv, 0.0))


def _track_of(state: VehicleState) -> Track:
    """Return what the fixes would show of a state."""
    if state.course:
        return state.course.mean
    x, P, bias = state.x, state.P, state.receiver or X
    velocity = cmath.rect(x[SPEED] * (1 + x[SCALE]), x[HEADING])
    place = complex(x[X], x[Y]) + complex(x[bias], x[bias + 1]) * bool(bias)
    pp = P[X, X] + (2 * P[X, bias] + P[bias, bias]) * bool(bias)
    return Track(place, velocity, pp, P[X, SPEED] + P[bias, SPEED] * bool(bias), P[SPEED, SPEED])
