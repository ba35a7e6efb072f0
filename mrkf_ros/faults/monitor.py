"""Runs the filter, and with it fault detection, isolation and exclusion.

While the sensors agree there is one hypothesis, and a step costs little more than the filter's.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mrkf_ros.config.settings import Config
from mrkf_ros.faults import constants as c
from mrkf_ros.faults.bank import Bank, Banks
from mrkf_ros.faults.credit import Credit
from mrkf_ros.faults.detection import Signature
from mrkf_ros.faults.exclusion import Exclusion
from mrkf_ros.faults.hypothesis import Hypotheses, Hypothesis
from mrkf_ros.faults.isolation import Decision, Isolation
from mrkf_ros.faults.readmission import Readmission, Trial
from mrkf_ros.faults.recent import Recent
from mrkf_ros.faults.repeats import Repeat, Repeats
from mrkf_ros.filter.step import Filter, Outcome
from mrkf_ros.models.fault_model import FaultModel
from mrkf_ros.models.plant import Input
from mrkf_ros.models.state import FilterState
from mrkf_ros.sensors.faults import FROZEN, Verdict
from mrkf_ros.sensors.readings import Readings

_NONE, _UNHEARD = frozenset[int](), Signature()


class Finding(NamedTuple):
    """A step's published outcome, and by channel what is judged wrong.

    The covariance must cover the `rivals`. If there are any, the twist is that of the first.
    """

    outcome: Outcome
    verdicts: Mapping[int, Verdict]
    rivals: tuple[Outcome, ...] = ()


@dataclass
class MonitorState:
    """All that is carried into a step. A step changes a copy, and replaces each field whole."""

    # The published hypothesis.
    main: Hypothesis
    bank: Bank | None = None
    recent: Recent = field(default_factory=Recent)
    trials: Mapping[int, Trial] = field(default_factory=dict)
    signatures: Mapping[int, Signature] = field(default_factory=dict)
    repeats: Mapping[int, Repeat] = field(default_factory=dict)
    credits: Mapping[int, Credit] = field(default_factory=dict)
    # By rate: when it was last left in doubt.
    suspected: Mapping[int, float] = field(default_factory=dict)
    # The monitor that took the last step. A retune brings another, perhaps with other slots.
    owner: object = None

    @property
    def convicted(self) -> Mapping[int, Exclusion]:
        """The exclusions that stand, whatever an open bank publishes meanwhile."""
        return (self.bank.nominal if self.bank else self.main).excluded

    def copy(self) -> "MonitorState":
        """Return a shallow copy."""
        new = object.__new__(MonitorState)
        new.__dict__ = self.__dict__.copy()
        return new


class Monitor:
    """A pure function from its state and a step's readings to a finding, like `Filter`.

    This base believes its filter, for models whose sensors cannot test each other.
    """

    def __init__(self, filter_: Filter) -> None:
        self._filter, self.plant = filter_, filter_.plant

    def start(self, prior: FilterState) -> MonitorState:
        """Return what a first step starts from."""
        return MonitorState(Hypothesis(prior, {}, {}, {}))

    def restart(self, old: MonitorState, prior: FilterState) -> MonitorState:
        """Return the state after the user has set the pose. Convicted sensors stay out."""
        return MonitorState(Hypothesis(prior, old.convicted, {}, {}), signatures=old.signatures)

    def step(self, old: MonitorState, readings: Readings, u: Input) -> tuple[Finding, MonitorState]:
        """Run one step."""
        outcome, prior = self._filter.step(old.main.prior, readings, u)
        return Finding(outcome, {}), self.start(prior)


def monitor_of(filter_: Filter, config: Config) -> Monitor:
    """Return the monitor that a config's model and settings call for."""
    is_wanted = config["filter.find_faults"] and config["filter.gate_probability"] < 1
    if is_wanted and (model := filter_.plant.fault_model):
        return FaultMonitor(filter_, config, model)
    return Monitor(filter_)


class FaultMonitor(Monitor):
    """Detects, isolates and excludes. docs/faults.md gives the method."""

    def __init__(self, filter_: Filter, config: Config, model: FaultModel[Any]) -> None:
        super().__init__(filter_)
        self._model, self._channels = model, config.channels
        self._hypotheses = hypotheses = Hypotheses(config, filter_, model)
        self._banks, self._isolation = Banks(hypotheses, model), Isolation(config, model)
        self._readmission = Readmission(config, hypotheses, model)
        self._repeats = Repeats(config, model)
        self._intervals = [channel.sensor.intervals[1] for channel in config.channels]
        self._look_back = max(1, min(round(c.LOOK_BACK / config.dt), c.MOST_STEPS))
        self._shortest: float = config["filter.reacquire_after"]
        self._longest: float = config["filter.longest_fault"]
        self._rates = [
            (rate, own.rows.start, model.profiles[rate], math.sqrt(own.R[0, 0] / own.samples))
            for rate, own in enumerate(config.channels)
            if rate in hypotheses.rates
        ]

    def step(self, old: MonitorState, readings: Readings, u: Input) -> tuple[Finding, MonitorState]:
        state = old.copy()
        stale: list[int] = []
        verdicts: dict[int, Verdict] = {}
        if state.owner is not self:
            state.owner, state.recent = self, Recent()
        marked = self._update_signatures(state, readings)
        if not self._hypotheses.tested.isdisjoint(readings.offsets):
            readings, stale = self._note_samples(state, readings)
        if state.bank:
            state.recent = state.recent.longer(state.bank.nominal, readings, u, self._look_back)
            state.bank = self._banks.step(state.bank, readings, u, marked)
            if state.bank.nominal.alarms:
                state.recent = Recent()
        else:
            self._detect(state, readings, u, marked)
        rivals = self._isolate(state, state.bank, readings.time, verdicts) if state.bank else ()
        main = state.main
        if main.excluded and not state.bank:
            state.main, state.trials = self._readmission.step(
                main, state.trials, readings, u, verdicts
            )
            if state.main is not main:
                state.recent = Recent()

        for channel, exclusion in state.convicted.items():
            verdicts[channel] = self._hypotheses.verdict(channel, exclusion)
        for channel, repeat in state.repeats.items():
            if self._repeats.is_frozen(channel, repeat):
                verdicts[channel] = Verdict(repeat.since, None, FROZEN)
        assert main.outcome
        for channel in stale:
            main.outcome.events += ((channel, "repeated"),)
        return Finding(main.outcome, verdicts, rivals), state

    def _update_signatures(self, state: MonitorState, readings: Readings) -> frozenset[int]:
        """Return the rates that have shown one lately."""
        signatures, time, marked = {**state.signatures}, readings.time, _NONE
        for rate, row, profile, std in self._rates:
            signature = signatures.get(rate, _UNHEARD)
            if rate in readings.offsets:
                signatures[rate] = signature = signature.after(readings.y[row], time, profile, std)
            if time - signature.seen < c.LOOK_BACK:
                marked |= {rate}
        state.signatures = signatures
        return marked

    def _note_samples(self, state: MonitorState, readings: Readings) -> tuple[Readings, list[int]]:
        """Keep the tested channels' records. Return the readings less the stale, and those."""
        trusting, time = (state.bank and state.bank.dead_reckoning) or state.main, readings.time
        state.repeats, stale = self._repeats.after(state.repeats, trusting.prior, readings)
        readings = readings.without(stale) if stale else readings
        state.credits = credits = dict(state.credits)
        for channel in self._hypotheses.tested.intersection(readings.offsets):
            credit = credits.get(channel)
            credits[channel] = (
                credit.heard(time, self._intervals[channel]) if credit else Credit(time, time)
            )
        return readings, stale

    def _detect(
        self, state: MonitorState, readings: Readings, u: Input, marked: frozenset[int]
    ) -> None:
        """Run the one hypothesis, and open a bank if it alarms."""
        state.recent = state.recent.longer(state.main, readings, u, self._look_back)
        # A signature makes a fault likely, so less evidence will do.
        allowance = c.ALLOWANCE / 2 if marked else c.ALLOWANCE
        main = self._hypotheses.step(state.main, readings, u, allowance, is_main=True)
        outcome, time, in_map = main.outcome, readings.time, self._model.in_map
        assert outcome
        for channel in self._hypotheses.tested.intersection(outcome.nis):
            credit, limit = state.credits[channel], self._filter.gate.limits[channel]
            # Where trouble is expected one sample alarms, before the filter has followed it.
            is_wary = time <= credit.wary_until
            if (is_wary or marked) and outcome.nis[channel] > (limit / 2 if is_wary else limit):
                main = main._replace(alarms={channel: time, **main.alarms})
            if self._channels[channel].kind.is_position:
                before = in_map(outcome.state, outcome.innovation[self._channels[channel].rows])
                after = in_map(
                    outcome.state, self.plant.innovation(outcome.state, u, readings, channel)
                )
                state.credits = {**state.credits, channel: credit.fused(before, after)}
        state.main = main
        if main.alarms:
            bank = self._banks.open(main, state.recent.last(self._look_back), marked)
            state.bank = replace(bank, timeout=self._timeout(state, bank))
            state.recent, state.trials = Recent(), {}

    def _timeout(self, state: MonitorState, bank: Bank) -> float:
        seconds = 0.0 if bank.marked else self._longest
        for channel, exclusion in bank.exclusions.items():
            offset, variance = exclusion.offset, self._channels[channel].R[0, 0]
            own = state.credits[channel].timeout(bank.onset, offset.last)
            if offset.is_step:
                # The smaller a step, the likelier that the estimate had been led astray by as much.
                own = min(own, self._longest * offset.jump**2 / (c.WANDER_SIGMAS**2 * variance))
            seconds = min(seconds, 0.0 if self._model.profiles[channel].closes_loops else own)
        return max(self._shortest, seconds)

    def _isolate(
        self, state: MonitorState, bank: Bank, time: float, verdicts: dict[int, Verdict]
    ) -> tuple[Outcome, ...]:
        """Publish what the bank shows so far, and return the rivals."""
        repeats = [state.repeats[i] for i in bank.alarmed & state.repeats.keys()]
        # A wrong rate makes an offset grow. It makes no step, and freezes no receiver.
        has_frozen = any(repeat.stale_at > bank.onset for repeat in repeats)
        if has_frozen or any(own.offset.is_step for own in bank.exclusions.values()):
            bank = bank.blaming_the_alarmed()
        suspected = [i for i, t in state.suspected.items() if bank.onset - t < c.SECOND_SUSPICION]
        is_held = any(repeat.is_held for repeat in repeats)
        decision = self._isolation.decide(bank, time, suspected, is_held=is_held)
        is_reckoning = decision.chosen is bank.dead_reckoning
        # Without samples nothing more can be decided. Those after the outage are tested afresh.
        is_silent = all(state.credits[i].is_silent(time, self._intervals[i]) for i in bank.alarmed)
        is_sure = is_silent or not bank.without_rates or time - bank.first_alarm > c.LOOK_BACK
        if is_reckoning and is_sure:
            for channel, exclusion in bank.exclusions.items():
                if exclusion.is_episode:
                    end = exclusion.offset.until if is_silent else None
                    verdicts[channel] = self._hypotheses.verdict(channel, exclusion, end)
        if is_silent:
            decision = Decision(
                decision.chosen.including(bank.alarmed) if is_reckoning else bank.nominal, True
            )

        if decision.chosen is bank.nominal and state.main.excluded.keys() >= bank.alarmed:
            self._tell_lock_outs(bank, time)
        state.main = decision.chosen
        if decision.is_final:
            self._close(state, bank, decision, time)
            return ()
        is_overruling = is_reckoning and any(e.offset.samples > 1 for e in bank.exclusions.values())
        state.bank = replace(bank, has_overruled=True) if is_overruling else bank
        rivals = (bank.dead_reckoning, bank.nominal)
        return tuple(rival.outcome for rival in rivals if rival and rival.outcome)

    def _tell_lock_outs(self, bank: Bank, time: float) -> None:
        """The nominal hypothesis is published again, and may have been reset to a sensor since."""
        assert bank.nominal.outcome
        for channel, then in bank.nominal.prior.reacquired.items():
            if channel in bank.alarmed and bank.onset <= then < time:
                bank.nominal.outcome.events += ((channel, "reacquired"),)

    def _close(self, state: MonitorState, bank: Bank, decision: Decision, time: float) -> None:
        state.bank, state.credits = None, dict(state.credits)
        if decision.chosen is not bank.nominal:
            state.recent = Recent()
        state.suspected = {**state.suspected, **dict.fromkeys(decision.suspects, time)}
        for channel in bank.alarmed:
            credit = state.credits[channel]
            if decision.chosen is bank.dead_reckoning:
                state.credits[channel] = credit._replace(wary_until=time + c.CALM)
            else:
                # The estimate has followed the channel, by as much as it is off.
                followed = (
                    bank.exclusions[channel].offset.last if channel in bank.exclusions else 0j
                )
                state.credits[channel] = Credit(time, credit.last, pull=credit.pull + followed)
        if decision.chosen is bank.nominal and bank.dead_reckoning and not bank.has_overruled:
            # Nothing was decided, so the covariance goes on covering both.
            prior = bank.nominal.prior.copy()
            apart = self.plant.smoothing.difference(prior.x, bank.dead_reckoning.prior.x)
            prior.P += np.outer(apart, apart) / c.RIVAL_SIGMAS**2
            state.main = bank.nominal._replace(prior=prior)
