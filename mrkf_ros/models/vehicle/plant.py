"""The vehicle at run time: its equations, with the band of speed and the start-up around them."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.kalman import predicted_covariance
from mrkf_ros.models.plant import Events, Gating, Input, Plant, Update
from mrkf_ros.models.vehicle.bias_drift import allow_for_drift
from mrkf_ros.models.vehicle.error_model import ErrorModel
from mrkf_ros.models.vehicle.fault_model import VehicleFaultModel
from mrkf_ros.models.vehicle.latency import LatencyEstimator
from mrkf_ros.models.vehicle.layout import HEADING, SCALE, SPEED, YAW_RATE, X, Y
from mrkf_ros.models.vehicle.measurements.kind import Sample, VehicleKind, shown_by
from mrkf_ros.models.vehicle.measurements.tilt import follow_motion
from mrkf_ros.models.vehicle.outputs import VehicleOutputs
from mrkf_ros.models.vehicle.smoothing import VehicleSmoothing
from mrkf_ros.models.vehicle.startup.heading import HeadingInitialiser
from mrkf_ros.models.vehicle.state import ANY_RATE, ANYWHERE, UNCALIBRATED_GYRO, VehicleState
from mrkf_ros.models.vehicle.tables import Table
from mrkf_ros.models.vehicle.zero_velocity import ZeroVelocity, steps_of_validity
from mrkf_ros.parameters.parameter import Values
from mrkf_ros.sensors.readings import Readings
from mrkf_ros.sensors.sensor import Channel

# The variance of a pose that is so by definition. Others would read 0 as missing.
_EXACT = 1e-9


class VehiclePlant(Plant[VehicleState]):
    """Without a position sensor, the pose starts at 0 and the heading is known from the start."""

    def __init__(
        self,
        values: Values,
        model: ErrorModel,
        channels: Sequence[Channel],
        kinds: Sequence[VehicleKind],
        R: Array,
        tables: list[Table],
    ) -> None:
        self._model, self._equations, self._kinds = model, model.equations, kinds
        layout, dt = model.layout, model.dt
        self._rows, self._R = [channel.rows for channel in channels], R
        self._own_R = [np.ascontiguousarray(R[rows, rows]) for rows in self._rows]
        self._sample_R = [channel.R / channel.samples for channel in channels]
        self._validity = [(steps_of_validity(channel, dt) - 0.5) * dt for channel in channels]
        self._zero_velocity = ZeroVelocity(
            layout, channels, kinds, dt, values["model.standstill_speed"]
        )
        self._heading = HeadingInitialiser(model)
        latency_std = values["model.latency_std"] if layout.has_position else 0.0
        self._latency = LatencyEstimator(layout, channels, kinds, latency_std)
        self.outputs = VehicleOutputs(values, self._equations, channels, kinds, self._latency)
        self.smoothing = VehicleSmoothing(model, self._heading, kinds)
        self.fault_model = VehicleFaultModel(kinds, layout, dt)
        self._backs_up = self.fault_model.backs_up
        self.observed = frozenset(i for i, k in enumerate(kinds) if k.is_position or k.integrated)
        gyros = (i for i, kind in enumerate(kinds) if kind.bias in layout.gyro_biases)
        self._drift_events = tuple((channel, "bias_drift") for channel in gyros)
        self._envelopes, self.tables = tables, [table.gains for table in tables]
        self._in_own_frame = {channel for channel, kind in enumerate(kinds) if kind.in_own_frame}

    def start(self) -> VehicleState:
        layout, count = self._model.layout, len(self._kinds)
        variances = layout.typical_variance.copy()
        variances[[X, Y, SPEED, YAW_RATE]] = ANYWHERE, ANYWHERE, ANY_RATE, 1.0
        # A start at rest shows a gyro's bias directly, so it may be much larger than usual.
        for bias in layout.gyro_biases:
            variances[bias] = max(variances[bias], UNCALIBRATED_GYRO)
        state = VehicleState([0.0] * len(variances), np.diag(variances))
        state.valid_until, state.reporting = (-math.inf,) * count, (False,) * count
        if not layout.has_position:
            state.P[X, X] = state.P[Y, Y] = state.P[HEADING, HEADING] = _EXACT
            state.accept_heading()
        return state

    def prepare(self, state: VehicleState, readings: Readings) -> None:
        if state.forwards is not None:
            self._heading.face_forwards(state)
        valid_until, time, has_fix = list(state.valid_until), readings.time, False
        for channel in readings.offsets:
            valid_until[channel] = time + self._validity[channel]
            has_fix |= self._kinds[channel].from_receiver
        if has_fix:
            self._heading.check(state)
        state.valid_until = tuple(valid_until)
        reporting = tuple(map(time.__lt__, valid_until))
        if reporting != state.reporting:
            state.reporting, state.shown = reporting, shown_by(compress(self._kinds, reporting))
        self._zero_velocity.update(state, readings)
        if self._model.layout.tilt:
            follow_motion(state, self._model.layout, self._model.dt)
        for channel, offset in readings.offsets.items():
            kind = self._kinds[channel]
            if kind.integrated:
                kind.integrated.prepare(state, time, offset)
            elif kind.is_aiding:
                kind.prepare(state, self._sample(readings, channel))
                if channel not in state.acquired and kind.starts_gated(state):
                    state.acquired |= {channel}
        # Corrections of the latency or of a localiser's frame are beyond L_k.
        usual = state.alignment is None and not state.stopped
        if has_fix:
            usual &= not state.latency.is_stale and self._in_own_frame.isdisjoint(readings.offsets)
        state.band = self._band(state) if usual else None

    def _band(self, state: VehicleState) -> int | None:
        """Return the band whose envelope holds the state. Where two do, the last one stays."""
        (speed, yaw_rate), band = self._equations.mean_rates(state.x), state.band
        tables = self._envelopes
        if (
            band is None
            or band >= len(tables)
            or not tables[band].slowest <= speed <= tables[band].fastest
        ):
            band = next((i for i, t in enumerate(tables) if t.slowest <= speed <= t.fastest), None)
        if band is None or abs(yaw_rate) > tables[band].yaw_rate:
            return None
        side = self._model.layout.sideways
        return None if side and abs(state.x[side]) > tables[band].sideways else band

    def innovation(
        self, state: VehicleState, u: Input, readings: Readings, channel: int
    ) -> Sequence[float]:
        kind, offset = self._kinds[channel], readings.offsets[channel]
        y = readings.y[self._rows[channel]]
        if kind.integrated:
            return (kind.integrated.innovation(state, y[0], readings.time, offset),)
        if kind.is_position:
            offset -= self._latency.current(state).seconds
        return kind.innovation(state, y, offset)

    def measurement_model(
        self, state: VehicleState, readings: Readings, channel: int | None = None
    ) -> tuple[Array, Array]:
        x, side = state.x, self._model.layout.sideways
        C = self._model.C(x[SPEED], x[SCALE], x[YAW_RATE], x[side] if side else 0.0)
        if channel is None:
            return C, self._R
        factor, C = readings.noise.get(channel), C[self._rows[channel]]
        excess = None if factor is None else (factor - 1) * self._sample_R[channel]
        return self._kinds[channel].measurement_model(state, C, self._own_R[channel], excess)

    def gating(self, state: VehicleState, channel: int) -> Gating:
        if channel in self._backs_up and state.reporting[self._backs_up[channel]]:
            return Gating.REJECT
        return Gating.FOLLOW if self._kinds[channel].follows_jumps(state) else Gating.REACQUIRE

    def acquire(
        self, state: VehicleState, channel: int, innovation: Sequence[float], attempt: int
    ) -> None:
        kind = self._kinds[channel]
        if kind.is_position:
            self._latency.restart(state)
        if kind.integrated:
            kind.integrated.allow_jump(state, ANY_RATE)
            innovation = (0.0,)
        kind.acquire(state, innovation, attempt)

    def corrected(self, x: list[float], error: list[float]) -> list[float]:
        return self._equations.corrected(x, error)

    def after_sample(
        self, state: VehicleState, readings: Readings, channel: int, update: Update
    ) -> Events:
        kind, has_drifted = self._kinds[channel], False
        if kind.integrated:
            y = readings.y[self._rows[channel].start]
            kind.integrated.consume(state, y, readings.time, readings.offsets[channel])
        is_in_map = kind.is_position and not kind.in_own_frame
        if is_in_map and (change := self._latency.update(state, readings, channel, update)):
            state.x, state.band = self.corrected(state.x, change), None
        if kind.is_position:
            variance = kind.setup.variance * readings.noise.get(channel, 1.0)
            has_drifted = allow_for_drift(
                state, self._model.layout, update, readings.time, variance
            )
        if state.alignment is not None and kind.from_receiver:
            kind.add_to_alignment(state, self._sample(readings, channel))
            fit = state.alignment
            self._heading.conclude(state)
            if state.alignment is None:
                self._latency.start_from(state, readings.time, fit)
        return self._drift_events if has_drifted else ()

    def predict(
        self, state: VehicleState, u: Input, gain: tuple[Array, Array, Array] | None = None
    ) -> None:
        before = state.copy() if state.alignment is not None else None
        A, Q = self._model.linearised(state)
        if state.stopped:
            self._zero_velocity.hold_pose(state, Q)
        state.x = self._equations.step(state.x, slow_errors=state.slow_errors)
        state.P = predicted_covariance(state.P, A, Q, gain)
        for index, amount in state.fused_integrals:
            state.x[index] -= amount
        state.fused_integrals = ()
        if before:
            self._heading.amend_prediction(state, before)

    def is_proved(self, state: VehicleState) -> bool:
        if state.band is None or state.slow_errors:
            return False
        scale, tilt = state.x[SCALE], self._model.layout.tilt
        if tilt:  # A slope shortens the level distance, as a scale would.
            scale = (1 + scale) * math.cos(state.x[tilt[1]]) - 1
        return abs(scale) <= self._envelopes[state.band].scale

    def _sample(self, readings: Readings, channel: int) -> Sample:
        y, noise = readings.y[self._rows[channel]], readings.noise.get(channel, 1.0)
        return Sample(y, readings.offsets[channel], noise)
