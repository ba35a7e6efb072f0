"""How the vehicle's sensors test each other."""

import cmath
import math
from collections.abc import Collection, Sequence

import numpy as np

from mrkf_ros.models.fault_model import Case, FaultModel, Support
from mrkf_ros.models.vehicle.layout import HEADING, SCALE, SPEED, YAW_RATE, StateLayout, X, Y
from mrkf_ros.models.vehicle.measurements.kind import SideKind, VehicleKind, shown_by
from mrkf_ros.models.vehicle.state import LOST_HEADING, USABLE_HEADING, Shown, VehicleState
from mrkf_ros.sensors.faults import SMOOTHING_SECONDS, Diagnosis, Evidence

# What a calibration may be off by without being a fault: worn or other tyres, and a warming gyro.
_LOOSE_SCALE, _LOOSE_GYRO = 0.15**2, 0.03**2
# A sudden manoeuvre: a small robot's stop, and as much of a turn as can be linearised.
_SUDDEN_SPEED, _SUDDEN_HEADING = 1.0**2, 0.5**2
# How far a receiver's error can wander: in m, and in its standard deviations.
_REACH, _REACH_SIGMAS = 10.0, 15.0
# In m/s: how fast it can wander, which bends the path of a slow vehicle more than a fast one's.
_WANDER = 3.0
# In rad: errors of a turn that may be only the fixes', and one that no wandering can mimic.
_SMALL_TURN, _LARGE_TURN, _CERTAIN_TURN = 0.2, 0.7, 2.5
# Shares of the speed: the least errors that may be the wheels', and one that no scale takes up.
_SLIP_SHARE, _SKID_SHARE, _LIKELY_SHARE = 0.1, 0.25, 0.5
# Seconds for which the fixes must contradict wheels that roll, and wheels that stand.
_ROLLING_SECONDS, _STANDING_SECONDS, _SETTLING = 5.0, 20.0, 3


class VehicleFaultModel(FaultModel[VehicleState]):
    """The length of the fixes' path tests the wheels, and its turning tests the gyro."""

    def __init__(self, kinds: Sequence[VehicleKind], layout: StateLayout, dt: float) -> None:
        self._kinds, self._layout, self._dt = kinds, layout, dt
        with_heading = {kind.setup.sensor for kind in kinds if kind.is_angle}
        poses = with_heading & {kind.setup.sensor for kind in kinds if kind.is_position}
        self.profiles = tuple(
            kind.profile._replace(closes_loops=kind.setup.sensor in poses) for kind in kinds
        )
        turning = [i for i, kind in enumerate(kinds) if kind.rate == YAW_RATE]
        gyros = [i for i in turning if kinds[i].bias is not None]
        self.backs_up = {i: gyros[0] for i in turning if gyros and i not in gyros}
        self.apart = frozenset(i for i, kind in enumerate(kinds) if isinstance(kind, SideKind))
        fix_std = math.sqrt(min((k.setup.variance for k in kinds if k.is_position), default=0.0))
        self.reach = max(_REACH, _REACH_SIGMAS * fix_std)
        # A distance and a smoothed speed that the fixes' noise and a little slip do not explain.
        self._beyond_noise = self.reach / 10 + 4 * fix_std
        self._margins = [own.floor + fix_std / SMOOTHING_SECONDS / 2 for own in self.profiles]

    def is_reporting(self, state: VehicleState, channel: int) -> bool:
        return state.reporting[channel]

    def is_tested(self, state: VehicleState) -> bool:
        return any(kind.from_receiver for kind in self._others(state, ()))

    def can_exclude(self, state: VehicleState, channels: Collection[int]) -> bool:
        out, others = [self._kinds[channel] for channel in channels], self._others(state, channels)
        # With no yaw rate, a compass that departs from the model shows a turn.
        if any(kind.is_angle for kind in out) and Shown.YAW_RATE not in shown_by(others):
            return False
        if any(kind.is_position for kind in others) or not any(kind.is_position for kind in out):
            return True
        # Only dead reckoning is left, so it must be whole.
        can_reckon = state.alignment is None and Shown.SPEED in shown_by(others)
        return can_reckon and all(
            kind.is_aiding or i in self.backs_up for i, kind in zip(channels, out, strict=True)
        )

    def exclude(self, state: VehicleState, channel: int) -> None:
        kind = self._kinds[channel]
        state.valid_until = tuple(
            -math.inf if i == channel else t for i, t in enumerate(state.valid_until)
        )
        state.reporting = tuple(own and i != channel for i, own in enumerate(state.reporting))
        state.shown = shown_by(self._others(state, ()))
        if Shown.ROLLING in kind.shows - state.shown:
            state.stopped = state.parked = 0
        if state.compass is not None and state.compass == kind.bias:
            # Motion had not yet tested its offset, so nothing is known of that.
            state.shift(state.compass, 0.0, LOST_HEADING)
            state.lose_heading(self._layout)

    def loosen_calibration(self, state: VehicleState) -> None:
        state.shift(SCALE, 0.0, _LOOSE_SCALE * self._layout.is_claimed("wheel_scale"))
        for bias in self._layout.gyro_biases:
            state.shift(bias, 0.0, _LOOSE_GYRO)
        offsets = [kind.bias for kind in self._kinds if kind.is_angle and kind.bias is not None]
        if offsets and state.alignment is None:
            state.P[np.ix_([HEADING, *offsets], [HEADING, *offsets])] += USABLE_HEADING

    def allow_manoeuvre(self, state: VehicleState) -> None:
        if Shown.SPEED not in state.shown:
            state.shift(SPEED, 0.0, max(state.x[SPEED] ** 2 / 4, _SUDDEN_SPEED))
        if Shown.TURNING not in state.shown and state.alignment is None:
            state.shift(HEADING, 0.0, max(0.0, _SUDDEN_HEADING - state.P[HEADING, HEADING]))

    def in_map(self, state: VehicleState, innovation: Sequence[float]) -> complex:
        error = complex(*innovation)
        return error * cmath.rect(1, state.x[HEADING]) if len(innovation) > 1 else error

    def speed(self, state: VehicleState) -> float:
        return abs(state.x[SPEED]) if state.is_surely_moving else 0.0

    def compared(
        self,
        evidence: Evidence,
        value: float | None,
        before: VehicleState,
        after: VehicleState,
        channel: int,
    ) -> Evidence:
        if self._kinds[channel].rate == SPEED:
            true = after.x[SPEED]
            # Without a heading the fixes show only the size of the speed.
            if after.alignment is not None and after.compass is None:
                true = math.copysign(true, evidence.last if value is None else value)
            if before.receiver is not None:
                step = complex(after.x[X] - before.x[X], after.x[Y] - before.x[Y])
                evidence = evidence._replace(moved=evidence.moved + step)
            return evidence.after(value, true, self._dt, self._margins[channel], _LIKELY_SHARE)
        if Shown.YAW_RATE in after.shown:
            return evidence.after(value, after.x[YAW_RATE], self._dt)
        # Fixes turn the heading at once, and the yaw rate lags. Turning about is no turn.
        turn = math.remainder(after.x[HEADING] - before.x[HEADING], math.pi)
        return evidence.after(value, turn / self._dt, self._dt)

    def support(self, case: Case, state: VehicleState, channel: int) -> Support:
        if self._kinds[channel].rate != SPEED:
            return self._against_gyro(case, abs(state.x[SPEED]))
        if not self.is_tested(state):
            return Support.NONE
        return self._against_wheels(case, self._margins[channel], state.has_reversed)

    def _against_wheels(self, case: Case, margin: float, has_reversed: bool) -> Support:
        evidence, drift, is_corroborated, _ = case
        # Without dead reckoning, only getting somewhere tells motion from fixes that wander.
        metres = min(abs(evidence.excess), abs(evidence.moved) if drift is None else drift)
        if is_corroborated:
            if evidence.is_off(margin, _SKID_SHARE):
                return Support.CERTAIN if metres > self._beyond_noise else Support.LIKELY
            # The smoothed speeds lag a sudden fault, and their integral does not.
            is_off = abs(evidence.excess) > max(self._beyond_noise, _SLIP_SHARE * evidence.amount)
            return Support.LIKELY if is_off else Support.NONE
        # Wheels slip far more often than they skid.
        if not evidence.is_off(margin, _SLIP_SHARE if evidence.reads_high else _SKID_SHARE):
            return Support.NONE
        # Only wheels without a sign read forwards in reverse, and only after a stop. Otherwise it
        # is the heading that has turned about.
        is_unsigned = not has_reversed and evidence.least < evidence.read / 2
        is_about = evidence.read * evidence.true < 0
        if (
            (is_about and not is_unsigned)
            or not evidence.wrong_for
            or metres < self._beyond_noise / 2
        ):
            return Support.POSSIBLE
        seconds = _STANDING_SECONDS if evidence.reads_zero else _ROLLING_SECONDS
        # A receiver that is still settling can mimic motion for longer.
        seconds *= _SETTLING if drift is None else 1
        is_certain = evidence.wrong_for > seconds and metres > self.reach
        return Support.CERTAIN if is_certain else Support.LIKELY

    def _against_gyro(self, case: Case, speed: float) -> Support:
        (evidence, drift, is_corroborated, is_second), error = case, abs(case.evidence.excess)
        # The error of one turn is not undone by that of the opposite turn.
        if evidence.most_excess > _LARGE_TURN:
            error = max(error, evidence.most_excess)
        if error < max(_SMALL_TURN, _WANDER / max(speed, _WANDER / _LARGE_TURN)):
            return Support.NONE
        if is_corroborated:
            return (
                Support.CERTAIN if drift is None or drift > self._beyond_noise else Support.LIKELY
            )
        # A quiet gyro under fixes that bend shows nothing of the gyro.
        is_quiet = 4 * evidence.read_squared < evidence.true_squared and not evidence.is_constant
        if is_quiet and error < _LARGE_TURN:
            return Support.NONE
        if drift is None or (is_quiet and speed * error < _WANDER):
            return Support.POSSIBLE
        # Fixes alone show the heading of a slow vehicle poorly, and can have led it astray.
        is_clear = not is_quiet and (is_second or speed > _WANDER)
        if drift < (self._beyond_noise / 2 if is_clear else self.reach / 2):
            return Support.POSSIBLE
        if drift < self.reach:
            return Support.LIKELY
        return (
            Support.CERTAIN if is_second or (is_clear and error > _CERTAIN_TURN) else Support.ONCE
        )

    def diagnose(self, channel: int, evidence: Evidence) -> Diagnosis:
        return self._kinds[channel].diagnose(evidence)

    def _others(self, state: VehicleState, besides: Collection[int]) -> list[VehicleKind]:
        left_out = self.apart.union(besides)
        return [k for i, k in enumerate(self._kinds) if state.reporting[i] and i not in left_out]
