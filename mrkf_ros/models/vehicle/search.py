"""Carries the position while the heading is unknown, and ends that once motion has shown it."""

import cmath
import math

import numpy as np

from mrkf_ros.models.plant import Belief
from mrkf_ros.models.vehicle.alignment import Alignment
from mrkf_ros.models.vehicle.dynamics import Dynamics
from mrkf_ros.models.vehicle.kind import VehicleKind
from mrkf_ros.models.vehicle.situation import (
    LOST_HEADING,
    USABLE_HEADING,
    Situation,
    forgotten,
    without_heading,
)
from mrkf_ros.models.vehicle.states import HEADING, POSE, SPEED, YAW_RATE, X, Y

# A fit with this many times the evidence that it needs, and still not plausible, starts again.
_HOPELESS = 10.0


class Search:
    """Meanwhile the heading state is that of dead reckoning, in a frame of its own."""

    def __init__(self, dynamics: Dynamics, *, turn_measured: bool) -> None:
        self._dt, self._states, self._turn_measured = dynamics.dt, dynamics.states, turn_measured

    def wander(self, before: Belief, after: Belief, alignment: Alignment) -> Alignment:
        """Amend a new prediction in place: any direction is possible."""
        x, P = after
        step = complex(x[X] - before.x[X], x[Y] - before.x[Y])
        # Before any fix there is no map to be wrong in.
        move = step * alignment.rotation if alignment.weight else step
        x[X], x[Y] = before.x[X] + move.real, before.x[Y] + move.imag
        reach = math.sqrt((abs(step) ** 2 + before.P[SPEED, SPEED] * self._dt**2) / 2)
        P[:] = without_heading(P, self._states)
        P[X, X] = P[Y, Y] = P[X, X] + (2 * reach * math.sqrt(P[X, X]) + reach**2)
        return alignment.moved(step, self._dt * (abs(step) > 0))

    def conclude(
        self, belief: Belief, situation: Situation, kind: VehicleKind
    ) -> tuple[Belief, Situation]:
        """Take the heading from the evidence, if a sample of `kind` has made that enough."""
        alignment = situation.alignment
        if alignment is None or alignment.spread * USABLE_HEADING <= 1:
            return belief, situation
        if alignment.plausible and kind.bias is not None and kind.is_position:
            return self._aligned(belief, alignment, kind.bias), situation._replace(alignment=None)
        hopeless = alignment.spread * USABLE_HEADING > _HOPELESS
        return belief, situation._replace(alignment=Alignment() if hopeless else alignment)

    def _aligned(self, belief: Belief, alignment: Alignment, bias: int) -> Belief:
        states, turn = self._states, cmath.phase(alignment.product)
        since_centre = alignment.path - alignment.mean_path
        position = alignment.mean_fix + since_centre * cmath.rect(1, turn)
        x, P = forgotten(belief, states, [*states.places, HEADING])
        x[POSE] = position.real, position.imag, belief.x[HEADING] + turn
        # An error in the fitted rotation swings the vehicle about the centre of the fixes.
        swing = 1j * since_centre * cmath.rect(1, -belief.x[HEADING])
        pivot = np.array([swing.real, swing.imag, 1.0])
        P[POSE, POSE] = np.outer(pivot, pivot) / alignment.spread
        for axis, slow in ((X, bias), (Y, bias + 1)):
            P[axis, axis] += 1 / alignment.weight + P[slow, slow]
            P[axis, slow] = P[slow, axis] = -P[slow, slow]
        gyro = states.gyro_biases[0]
        unseen_turning = P[gyro, gyro] * alignment.span**2 / 4
        if not self._turn_measured:
            unseen_turning = P[YAW_RATE, YAW_RATE] * states.all[YAW_RATE].time * alignment.span / 2
        P[HEADING, HEADING] += min(unseen_turning, LOST_HEADING / 4)
        return Belief(x, P)
