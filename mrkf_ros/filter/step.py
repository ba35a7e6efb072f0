"""One step of the filter. With the innovation ν = y − h(x), it is one of

    designed gain:  x⁺ = f(x) ⊞ L_k ν,    P⁺ = (A − L_k C) P (A − L_k C)ᵀ + L_k R Lₖᵀ + Q
    computed gain:  x⁺ = f(x ⊞ K ν),      P⁺ = A (P − K S Kᵀ) Aᵀ + Q,    K = P Cᵀ S⁻¹

L_k applies when the step is on schedule, the state is in a band, and P has settled near the
design's. P is true for either gain, so the two can follow each other in any order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import mul
from typing import Any

from mrkf_ros.arrays import Array
from mrkf_ros.design.result import Design
from mrkf_ros.filter.gate import Gate
from mrkf_ros.kalman import optimal_gain, updated_covariance
from mrkf_ros.models.gains import Slot
from mrkf_ros.models.plant import Events, Gating, Input, Plant, Update
from mrkf_ros.models.state import FilterState
from mrkf_ros.sensors.readings import Readings


@dataclass(slots=True)
class Outcome:
    """The result of a step. `state` holds x(k|k), and `filtered` gives it with P(k|k).

    `innovation` has a value for each row, and `nis` has νᵀ S⁻¹ ν for each channel that was tested.
    `proved` says that the stability proof covers the step.
    """

    state: FilterState
    innovation: list[float]
    nis: dict[int, float] = field(default_factory=dict)
    periodic: bool = False
    proved: bool = False
    events: Events = ()
    first_heard: tuple[int, ...] = ()
    # The K, C and R that P still lacks. The next step on L_k has no need of P(k|k).
    pending: tuple[Array, Array, Array] | None = None

    def filtered(self) -> FilterState:
        """Return the state after the step's samples."""
        if self.pending:
            self.state.P, self.pending = updated_covariance(self.state.P, *self.pending), None
        return self.state


class Filter:
    """A pure function from x(k|k−1) and a step's readings to an outcome and x(k+1|k).

    With `periodic=False` every gain is computed, as a yardstick. `meanwhile` is called before
    each step, so that a node can go on publishing through a long run of them.
    """

    def __init__(
        self, design: Design, *, periodic: bool = True, meanwhile: Callable[[], None] | None = None
    ) -> None:
        config, channels = design.config, design.config.channels
        self.plant: Plant[Any] = config.model.plant(design.all_bands)
        self.gate, self._periodic, self._meanwhile = Gate(config), periodic, meanwhile
        self._rows = [channel.rows for channel in channels]
        self._slowest = min(range(len(channels)), key=lambda index: len(channels[index].slots))
        self._slowest_slots = frozenset(channels[self._slowest].slots)

    def step(self, prior: FilterState, readings: Readings, u: Input) -> tuple[Outcome, FilterState]:
        """Run one step."""
        if self._meanwhile:
            self._meanwhile()
        plant, state = self.plant, prior.copy()
        plant.prepare(state, readings)
        # While the slowest sensor is out, the fast ones alone are not the design's schedule.
        if readings.slot in self._slowest_slots:
            state.aided = self._slowest in readings.offsets
        on_schedule = (
            readings.on_schedule
            and state.aided
            and not state.failures
            and len(state.acquired) == len(self._rows)
        )
        if self._periodic and on_schedule and state.band is not None:
            slot = plant.tables[state.band][readings.slot]
            if slot.is_settled(state.P) and (outcome := self._designed(state, slot, readings, u)):
                return outcome, state
        outcome = self._computed(state, readings, u)
        outcome.proved = on_schedule and not outcome.events and plant.is_proved(state)
        ahead = state.copy()
        plant.predict(ahead, u)
        return outcome, ahead

    def test(
        self, state: FilterState, readings: Readings, u: Input, channel: int
    ) -> tuple[Sequence[float], float]:
        """Return the innovation and the NIS of a sample that is not being fused."""
        state = state.copy()
        self.plant.prepare(state, readings)
        update = self._update(state, readings, u, channel)[0]
        return update.innovation, update.nis

    def _designed(
        self, state: FilterState, slot: Slot, readings: Readings, u: Input
    ) -> Outcome | None:
        """Move `state` on by L_k, unless a sample fails the gate. L_k needs no inverse."""
        plant, rows, innovation = self.plant, self._rows, readings.y.copy()
        if not readings.offsets:  # L_k is zero in a slot without samples.
            outcome = Outcome(state.copy(), innovation, {}, True, plant.is_proved(state))
            plant.predict(state, u)
            return outcome
        for channel in readings.offsets:
            innovation[rows[channel]] = plant.innovation(state, u, readings, channel)
        products, nis = slot.stacked.dot(innovation).tolist(), {}
        for channel in readings.offsets:
            whitened = products[rows[channel]]
            nis[channel] = sum(map(mul, whitened, whitened))
            if not nis[channel] <= self.gate.limits[channel] and not self.gate.passes(
                nis[channel], channel, plant.gating(state, channel)
            ):
                return None
        if plant.has_bias:  # Or it would be taken for the sensor's noise.
            nis = {channel: self._update(state, readings, u, channel)[0].nis for channel in nis}
        events: Events = ()
        for channel in plant.observed.intersection(nis):
            own = rows[channel]
            update = Update(state.x, innovation[own], slot.K[:, own], slot.S_inverse[channel], True)
            events += plant.after_sample(state, readings, channel, update)
        m, n, (C, R) = len(innovation), len(state.x), plant.measurement_model(state, readings)
        filtered, proved = state.copy(), plant.is_proved(state)
        filtered.x = plant.corrected(state.x, products[m : m + n])
        plant.predict(state, u, (slot.L, C, R))
        state.x = plant.corrected(state.x, products[m + n :])
        return Outcome(filtered, innovation, nis, True, proved, events, pending=(slot.K, C, R))

    def _computed(self, state: FilterState, readings: Readings, u: Input) -> Outcome:
        """Fuse the samples into `state` one after another, each with the best gain."""
        plant, outcome = self.plant, Outcome(state, readings.y.copy())
        gatings = {channel: plant.gating(state, channel) for channel in readings.offsets}
        # A channel that only backs another up is tested against that one, so it goes last.
        for channel in sorted(gatings, key=lambda channel: gatings[channel] is Gating.REJECT):
            update, C, R = self._update(state, readings, u, channel)
            attempt: int | None = None
            if channel in state.acquired:
                outcome.innovation[self._rows[channel]] = update.innovation
                outcome.nis[channel] = nis = update.nis
                event, attempt = self.gate.judge(
                    state, channel, nis, gatings[channel], readings.time
                )
                outcome.events += ((channel, event),) if event else ()
                if event == "outlier":
                    continue
            else:
                state.acquired, attempt = state.acquired | {channel}, 0
                outcome.first_heard += (channel,)
            if attempt is not None:
                plant.acquire(state, channel, update.innovation, attempt)
                update, C, R = self._update(state, readings, u, channel)
            state.x = plant.corrected(state.x, update.K.dot(update.innovation).tolist())
            state.P = updated_covariance(state.P, update.K, C, R)
            outcome.events += plant.after_sample(state, readings, channel, update)
        # One NumPy scalar would spread through x for good, and slow all arithmetic fivefold.
        state.x = list(map(float, state.x))
        return outcome

    def _update(
        self, state: FilterState, readings: Readings, u: Input, channel: int
    ) -> tuple[Update, Array, Array]:
        C, R = self.plant.measurement_model(state, readings, channel)
        K, _, S_inverse = optimal_gain(state.P, C, R)
        innovation = self.plant.innovation(state, u, readings, channel)
        return Update(state.x, innovation, K, S_inverse, False), C, R
