"""One step of the filter: L_k on schedule, the exact covariance recursion off it."""

import math
from collections.abc import Mapping, Sequence
from operator import add
from typing import Any, NamedTuple

from mrkf_ros.arrays import Array
from mrkf_ros.design.result import Design
from mrkf_ros.filter.expectation import Expectation
from mrkf_ros.filter.gate import chi_square_limit
from mrkf_ros.filter.tracking import Tracker
from mrkf_ros.models.belief import Belief
from mrkf_ros.models.plant import Input, TrackedPlant
from mrkf_ros.sensors.readings import Readings

# Wheels and gyros really do jump, and dropping a true sample costs position for good.
_WIDER_GATE = 9.0
# A second lock-out this soon shows that moving the estimate did not mend its cause.
_REPEAT_SECONDS = 30.0
# Fewer in a row may be chance, however slow the sensor is.
_FAILURES_OF_A_LOCK_OUT = 3


class Trust(NamedTuple):
    """A channel's record at the gate: its run of failures, and the steps of some events."""

    heard: bool = False
    failures: int = 0
    first_failure: int = 0
    reacquired: int | None = None


class Prior(NamedTuple):
    """All that the filter carries into a step. `calm` counts steps on schedule in this band.

    `engaged` tells that the rarest sensor's last sample came on schedule.
    """

    belief: Belief
    memory: Any
    band: int | None
    calm: int
    trust: tuple[Trust, ...]
    engaged: bool = False


class Outcome(NamedTuple):
    """The result of a step. `nis` holds each present channel's squared, normalised innovation."""

    filtered: Belief
    memory: Any
    periodic: bool
    nis: dict[int, float]
    events: tuple[tuple[int, str], ...]
    first_heard: tuple[int, ...] = ()


class Caution(NamedTuple):
    """Multiples of the noise of some channels, and the states that must not learn.

    With `agile`, every channel that jumps is followed.
    """

    noisier: Mapping[int, float]
    held: Sequence[int]
    agile: bool = False


NO_CAUTION = Caution({}, ())


class Filter:
    """A pure function from a prior and a step's readings to an outcome and the next prior."""

    def __init__(self, design: Design, *, periodic: bool = True) -> None:
        config, channels = design.config, design.config.channels
        self.plant = config.model.plant(design.all_bands)
        self._calm_needed, self._dt = design.period if periodic else math.inf, config.dt
        self._tracker = None
        # A design saved without `further` keeps giving the estimates that it was accepted with.
        if periodic and design.further and isinstance(self.plant, TrackedPlant):
            self._tracker = Tracker(config, self.plant)
        self._rarest = min(range(len(channels)), key=lambda index: len(channels[index].slots))
        self._rarest_slots = frozenset(channels[self._rarest].slots)
        # Where the sensors test each other, that decides when one is believed again.
        finds_faults = config["filter.find_faults"] and config["filter.gate_probability"] < 1
        self.crosscheck = self.plant.crosscheck if finds_faults else None
        self._rows = [channel.rows for channel in channels]
        self._R = [config.model.R[rows, rows] for rows in self._rows]
        self._R_of_channel = [channel.R / channel.samples for channel in channels]
        self._limits = [
            chi_square_limit(config["filter.gate_probability"], c.size) for c in channels
        ]
        self._patience = (
            math.inf if self.crosscheck else _FAILURES_OF_A_LOCK_OUT,
            config["filter.reacquire_after"] / config.dt - 1e-9,
        )

    def start(self) -> Prior:
        """Return the prior of the first step."""
        return Prior(*self.plant.start(), None, 0, (Trust(),) * len(self._rows))

    def step(
        self, step: int, prior: Prior, readings: Readings, u: Input, caution: Caution = NO_CAUTION
    ) -> tuple[Outcome, Prior]:
        """Run one step."""
        (x, P), slot = prior.belief, readings.slot
        band = self.plant.band(x, prior.memory, prior.band)
        on_schedule = readings.on_schedule and band == prior.band and caution is NO_CAUTION
        # A whole frame must pass on schedule first. One missed sample may be within the
        # tolerance, and forgiving each in turn would hide an outage from the covariance.
        if band is not None and on_schedule and prior.calm >= self._calm_needed:
            table = self.plant.tables[band]
            # After a periodic step P is the table's own array, and needs no test.
            if P is table.P[slot] or table.covers(P, slot):
                whitened, filtered, predicted, memory = self.plant.periodic_step(
                    band, x, prior.memory, u, readings
                )
                if (nis := self._gate(whitened, memory, readings)) is not None:
                    now = Belief(filtered, table.P_filtered[slot])
                    ahead = Belief(predicted, table.P[(slot + 1) % len(table.P)])
                    outcome = Outcome(now, memory, True, nis, ())
                    return outcome, Prior(ahead, memory, band, prior.calm, prior.trust, True)
        calm = prior.calm + 1 if on_schedule else 0
        # While the rarest sensor is out, the fast ones alone are not the schedule of the design.
        decides = slot in self._rarest_slots
        may_track = caution is NO_CAUTION and (decides or prior.engaged)
        if may_track and band is not None and (tracked := self._tracked(band, prior, readings, u)):
            return tracked[0], Prior(*tracked[1], band, calm, prior.trust, True)
        outcome, trust = self._exact_update(step, prior, readings, u, caution)
        ahead, memory = self.plant.predict(outcome.filtered, outcome.memory, u)
        calm *= trust == prior.trust
        engaged = self._rarest in outcome.nis if decides else prior.engaged
        return outcome, Prior(ahead, memory, band, calm, trust, engaged)

    def _tracked(
        self, band: int, prior: Prior, readings: Readings, u: Input
    ) -> tuple[Outcome, tuple[Belief, Any]] | None:
        """Return the outcome and the prediction of a step on L_k, if the tracker allows it."""
        if not self._tracker or any(trust.failures or not trust.heard for trust in prior.trust):
            return None
        if not (tracked := self._tracker.step(band, prior.belief, prior.memory, readings, u)):
            return None
        nis = self._gate(tracked.whitened, tracked.filtered[1], readings)
        return (
            None if nis is None else (Outcome(*tracked.filtered, True, nis, ()), tracked.predicted)
        )

    def _gate(
        self, whitened: list[float], memory: Any, readings: Readings
    ) -> dict[int, float] | None:
        nis = {}
        for channel in readings.offsets:
            total = 0.0
            for value in whitened[self._rows[channel]]:
                total += value * value
            if not self.passes(total, memory, channel):
                return None
            nis[channel] = total
        return nis

    def passes(self, distance: float, memory: Any, channel: int, agile: bool = False) -> bool:
        """Whether a sample at this squared distance passes the gate."""
        limit = self._limits[channel]
        return distance <= limit or (
            distance <= _WIDER_GATE * limit and (agile or self.plant.follows_jumps(memory, channel))
        )

    def expect(
        self,
        belief: Belief,
        memory: Any,
        u: Input,
        readings: Readings,
        channel: int,
        noisier: float = 1.0,
    ) -> Expectation:
        """Return how a channel's sample differs from what this belief predicts."""
        innovation, C = self.plant.compare(belief.x, memory, u, readings, channel)
        factor = readings.noise.get(channel)
        excess = None if factor is None else (factor - 1) * self._R_of_channel[channel]
        R = self.plant.noise(belief, memory, channel, self._R[channel], excess)
        beside = self.plant.slope(belief.x, memory, readings, channel)
        return Expectation(innovation, C, R if noisier == 1 else noisier * R, belief.P, beside)

    def _exact_update(
        self, step: int, prior: Prior, readings: Readings, u: Input, caution: Caution
    ) -> tuple[Outcome, tuple[Trust, ...]]:
        plant, trusts = self.plant, list(prior.trust)
        belief, memory = plant.before_update(prior.belief, prior.memory, readings)
        nis: dict[int, float] = {}
        events: tuple[tuple[int, str], ...] = ()
        first_heard: tuple[int, ...] = ()
        for channel in readings.offsets:
            belief, memory = plant.before_sample(belief, memory, channel, readings)
            trust, noisier = trusts[channel], caution.noisier.get(channel, 1.0)
            if not trust.heard and plant.starts_gated(memory, channel):
                trust = trusts[channel] = Trust(True)
            expected = self.expect(belief, memory, u, readings, channel, noisier)
            if trust.heard:
                nis[channel] = expected.distance * noisier
            if not trust.heard or not self.passes(
                expected.distance, memory, channel, caution.agile
            ):
                jumpy = caution.agile or plant.follows_jumps(memory, channel)
                trusts[channel], attempt = self._after_failure(step, trust, jumpy)
                if trust.heard:
                    believed = "jumped" if jumpy else "reacquired"
                    events += ((channel, "outlier" if attempt is None else believed),)
                else:
                    first_heard += (channel,)
                if attempt is None:
                    continue
                belief, memory = plant.acquire(
                    belief, memory, channel, expected.innovation, attempt
                )
                expected = self.expect(belief, memory, u, readings, channel, noisier)
            elif trust.failures:
                trusts[channel] = Trust(True, reacquired=trust.reacquired)
            error, P = expected.update(caution.held)
            if expected.beside:
                lesson = expected.lesson(expected.beside[0], caution.held)
                more, memory = plant.learn(belief.x, memory, readings, lesson)
                error = list(map(add, error, more))
            belief = Belief(plant.correct(belief.x, error), P)
            belief, memory = plant.after_sample(belief, memory, channel, readings)
        return Outcome(belief, memory, False, nis, events, first_heard), tuple(trusts)

    def believe(
        self, step: int, prior: Prior, channel: int, innovation: Array, *, explained: bool
    ) -> Prior:
        """Move the estimate to a channel. Unless the gap is `explained`, more is put in doubt."""
        trust, attempt = self._attempt(step, prior.trust[channel])
        belief, memory = self.plant.acquire(
            prior.belief, prior.memory, channel, innovation, 0 if explained else attempt
        )
        return Prior(
            belief, memory, None, 0, (*prior.trust[:channel], trust, *prior.trust[channel + 1 :])
        )

    def _after_failure(self, step: int, trust: Trust, jumpy: bool) -> tuple[Trust, int | None]:
        """Return the new record, and which attempt at acquiring is due, if one is."""
        if not trust.heard:
            return Trust(True), 0
        since = trust.first_failure if trust.failures else step
        failures, steps = (1, 0.0) if jumpy else self._patience
        if trust.failures < failures or step - since < steps:
            return Trust(True, trust.failures + 1, since, trust.reacquired), None
        return self._attempt(step, trust)

    def _attempt(self, step: int, trust: Trust) -> tuple[Trust, int]:
        again = (
            trust.reacquired is not None and (step - trust.reacquired) * self._dt < _REPEAT_SECONDS
        )
        return Trust(True, reacquired=step), 1 + again
