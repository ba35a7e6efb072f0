"""How the vehicle's sensors test each other."""

import cmath
import math
from collections.abc import Collection, Sequence

from mrkf_ros.arrays import Array
from mrkf_ros.models.belief import Belief
from mrkf_ros.models.crosscheck import Crosscheck
from mrkf_ros.models.vehicle.layout import HEADING, SCALE, SPEED, YAW_RATE, States, X
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind, moved, shown_by
from mrkf_ros.models.vehicle.state import Rest, Shown, Situation, heading_lost, scaled
from mrkf_ros.sensors.faults import Diagnosis, Evidence

# What a calibration may be off by without being a fault: worn or other tyres, and a warming gyro.
_LOOSE_SCALE, _LOOSE_GYRO = 0.08**2, 0.03**2
# When the wheels fail the speed may be changing, and a vehicle at rest may be pushed this fast.
_LOOSE_SPEED = 0.3**2
# When a gyro fails the vehicle may have begun a turn.
_LOOSE_HEADING, _LOOSE_TURN = 0.15**2, 0.15**2
# A sudden manoeuvre: half the speed or a small robot's stop, and as much turn as is linear.
_SUDDEN_SPEED, _SUDDEN_HEADING = 1.0**2, 0.8**2
# Real manoeuvres have longer tails than the model's, and must not pass for faults.
_BLIND_ODDS = -6.0
# The tangent of the angle within which a drift lies along the vehicle's axis.
_ALONG = 0.35
# Standard deviations from which a speed is not rest.
_MOVING = 2.0


class VehicleCrosscheck(Crosscheck[Situation]):
    """The length of the fixes' path tests the wheels, and its turning tests the gyro."""

    def __init__(self, kinds: Sequence[VehicleKind], states: States, dt: float) -> None:
        self._kinds, self._states, self._dt = kinds, states, dt
        self._slip = states.all[X].walk ** 2
        self.suspects = tuple(
            kind.suspect._replace(wander=self._slip * kind.is_position) for kind in kinds
        )
        self.calibration = [SCALE, *states.gyro_biases]
        self.calibration += [k.bias for k in kinds if k.is_angle and k.bias is not None]

    def can_spare(self, memory: Situation, channels: Collection[int]) -> bool:
        out, others = [self._kinds[channel] for channel in channels], self._heard(memory, channels)
        shown = shown_by(others)
        if memory.alignment is not None and any(kind.needs_heading for kind in out):
            return False
        # Without wheels or a compass, reversing looks like a turn that the gyro has missed.
        if Shown.YAW_RATE in shown_by(out) and not shown & {Shown.ROLLING, Shown.TURNING}:
            return False
        if not any(kind.is_position for kind in out) or any(kind.is_position for kind in others):
            return True
        # With no position left, nothing could show that a rate is wrong too.
        return all(kind.suspect.is_witness for kind in out) and Shown.SPEED in shown

    def is_tested(self, memory: Situation, channel: int) -> bool:
        turns = Shown.YAW_RATE in self._kinds[channel].shows
        return any(k.from_receiver or (turns and k.is_angle) for k in self._heard(memory, ()))

    def odds(self, belief: Belief, memory: Situation, channel: int) -> float:
        return self._kinds[channel].odds(belief.x) + _BLIND_ODDS * self.is_blind(memory)

    def mimics_a_rate(
        self, belief: Belief, memory: Situation, channel: int, drift: complex
    ) -> bool:
        if not self._kinds[channel].is_position or Shown.ROLLING not in memory.shown:
            return False
        seen = drift * cmath.rect(1, -belief.x[HEADING])
        # Wheels that roll at all read too much far more often than too little.
        backwards = (
            memory.rest.still
            or seen.real * belief.x[SPEED] < 0
            or abs(belief.x[SPEED]) < abs(seen) / 2
        )
        along = abs(seen.imag) < _ALONG * abs(seen.real)
        return memory.alignment is not None or (along and bool(backwards))

    def unmodelled(self, memory: Situation, channel: int, seconds: float) -> float:
        # A course has no slip, and learns how calmly the vehicle moves. The other filters do not.
        if memory.course is None or not self._kinds[channel].is_position:
            return 0.0
        return 2 * self._slip * seconds + max(
            0.0, memory.course.tracks[0].pp - memory.course.mean.pp
        )

    def is_puzzled(self, before: Situation, after: Situation) -> bool:
        return after.misfits > before.misfits

    def may_overrule(self, memory: Situation, channel: int) -> bool:
        kind = self._kinds[channel]
        if not kind.is_position and kind.bias is not None:
            return True  # Its offset takes up the difference.
        return not any(other.is_position for other in self._heard(memory, (channel,)))

    def without(self, belief: Belief, memory: Situation, channel: int) -> tuple[Belief, Situation]:
        fresh = (*memory.fresh[:channel], 0, *memory.fresh[channel + 1 :])
        kind, shown = self._kinds[channel], shown_by(self._heard(memory, (channel,)))
        memory = memory._replace(fresh=fresh, shown=shown)
        if Shown.ROLLING in kind.shows - shown:
            return moved(belief, SPEED, 0.0, _LOOSE_SPEED), memory._replace(rest=Rest())
        if Shown.YAW_RATE in kind.shows - shown:
            belief = moved(belief, YAW_RATE, 0.0, _LOOSE_TURN)
            return moved(belief, HEADING, 0.0, _LOOSE_HEADING * (memory.alignment is None)), memory
        if memory.compass is not None and memory.compass == kind.bias:
            return heading_lost(belief, memory, self._states)
        return belief, memory

    def negated(self, belief: Belief, channel: int) -> Belief:
        x, P = belief.x.copy(), belief.P.copy()
        if (bias := self._kinds[channel].bias) is not None:
            x[bias] = -x[bias]
            scaled(P, bias, -1.0)
        return Belief(x, P)

    def is_blind(self, memory: Situation) -> bool:
        return not {Shown.SPEED, Shown.TURNING} <= memory.shown

    def manoeuvred(self, belief: Belief, memory: Situation) -> Belief:
        x, P = belief.x, belief.P.copy()
        if Shown.SPEED not in memory.shown:
            P[SPEED, SPEED] += max(x[SPEED] ** 2 / 4, _SUDDEN_SPEED)
        if Shown.TURNING not in memory.shown and memory.alignment is None:
            P[HEADING, HEADING] = max(P[HEADING, HEADING], _SUDDEN_HEADING)
        return Belief(x, P)

    def uncalibrated(self, belief: Belief) -> Belief:
        P = belief.P.copy()
        P[SCALE, SCALE] += _LOOSE_SCALE * self._states.is_claimed("wheel_scale")
        for bias in self._states.gyro_biases:
            P[bias, bias] += _LOOSE_GYRO
        return Belief(belief.x, P)

    def in_world(self, x: list[float], channel: int, innovation: Array) -> complex:
        miss = complex(*innovation.tolist())
        return miss * cmath.rect(1, x[HEADING]) if len(innovation) > 1 else miss

    def rate(self, before: list[float], after: list[float], channel: int) -> float:
        if Shown.ROLLING in self._kinds[channel].shows:
            return after[SPEED]
        return math.remainder(after[HEADING] - before[HEADING], math.pi) / self._dt

    def travel(self, belief: Belief, memory: Situation) -> tuple[float, bool]:
        speed = abs(belief.x[SPEED])
        moving = speed**2 > _MOVING**2 * belief.P[SPEED, SPEED]
        return speed * moving, Shown.SPEED in memory.shown

    def diagnose(self, channel: int, evidence: Evidence) -> Diagnosis:
        return self._kinds[channel].diagnose(evidence)

    def _heard(self, memory: Situation, besides: Collection[int]) -> list[VehicleKind]:
        return [k for i, k in enumerate(self._kinds) if memory.fresh[i] and i not in besides]
