"""The bank of hypotheses that runs after an alarm.

No likelihoods are compared, since a receiver's errors follow no distribution that we know. A
hypothesis is only ever refuted, by an alarm of its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mrkf_ros.faults import constants as c
from mrkf_ros.faults.exclusion import Exclusion
from mrkf_ros.faults.hypothesis import Hypotheses, Hypothesis
from mrkf_ros.faults.recent import Past
from mrkf_ros.models.fault_model import Case, FaultModel, Support
from mrkf_ros.models.plant import Input
from mrkf_ros.sensors.readings import Readings

Channels = tuple[int, ...]


@dataclass(frozen=True)
class Bank:
    """The hypotheses that have not been refuted. Times are in seconds."""

    # All is well. This is the filter as it runs without fault detection, and is never dropped.
    nominal: Hypothesis
    # The sensors are sound, but scales and biases are further off than the config allows.
    miscalibrated: Hypothesis | None
    # The channels that alarmed are wrong.
    dead_reckoning: Hypothesis | None
    # These rates are wrong.
    without_rates: Mapping[Channels, Hypothesis]
    # The channels that contradict the rates, since when, and the nominal hypothesis's alarms.
    alarmed: frozenset[int]
    onset: float
    first_alarm: float
    last_alarm: float
    # The rates that have shown a signature.
    marked: frozenset[int]
    # For how long after the onset dead reckoning may be published, and whether it has been.
    timeout: float = 0.0
    has_overruled: bool = False
    # Whether a rate was in doubt when its hypothesis was refuted, perhaps by a brisk manoeuvre.
    is_ambiguous: bool = False

    @cached_property
    def exclusions(self) -> dict[int, Exclusion]:
        """Those that dead reckoning adds to the nominal hypothesis's."""
        excluded = self.dead_reckoning.excluded if self.dead_reckoning else {}
        return {i: own for i, own in excluded.items() if i not in self.nominal.excluded}

    def blaming_the_alarmed(self) -> "Bank":
        """Return it without the other explanations."""
        return replace(self, miscalibrated=None, without_rates={}, is_ambiguous=False)


class Banks:
    """Opens a bank, and runs it."""

    def __init__(self, hypotheses: Hypotheses, model: FaultModel[Any]) -> None:
        self._hypotheses, self._model = hypotheses, model

    def open(self, nominal: Hypothesis, past: Sequence[Past], marked: frozenset[int]) -> Bank:
        """Run the past steps again under each hypothesis. `nominal` has alarmed at the last."""
        run, model, first = self._hypotheses, self._model, past[0].before
        onset, alarmed = min(nominal.alarms.values()), frozenset(nominal.alarms)
        at_onset = next(i for i, step in enumerate(past) if step.readings.time >= onset)
        dead_reckoning = self._reckoned(alarmed, past, onset)
        if dead_reckoning:
            # The samples before a step were sound, whatever the CUSUM had gathered by chance.
            steps = [dead_reckoning.excluded[channel].offset for channel in alarmed]
            if (start := min(own.jumped_at if own.is_step else onset for own in steps)) > onset:
                dead_reckoning = self._reckoned(alarmed, past, start)

        loose = first._replace(prior=first.prior.copy())
        model.loosen_calibration(loose.prior)
        miscalibrated = self._replayed(loose, past, at_onset)

        # If a rate is wrong, whatever was excluded on its word may be right.
        trusting, without_rates = first.including(run.tested), {}
        rates = [rate for rate in run.rates if rate not in first.excluded]
        together = tuple(rate for rate in rates if rate in marked)
        for suspects in sorted({*((rate,) for rate in rates), together} - {()}):
            blind = run.without(trusting, suspects, onset)
            without_rates[suspects] = self._replayed(blind, past, at_onset)
        alarmed |= run.tested.intersection(nominal.excluded)
        times = onset, past[-1].readings.time, past[-1].readings.time
        bank = Bank(nominal, miscalibrated, dead_reckoning, without_rates, alarmed, *times, marked)
        return self._without_refuted(bank)

    def step(self, bank: Bank, readings: Readings, u: Input, marked: frozenset[int]) -> Bank:
        """Run one step of each hypothesis, and drop those that it refutes."""
        run = self._hypotheses
        nominal, alarmed = run.step(bank.nominal, readings, u), bank.alarmed
        reckoning = bank.dead_reckoning and run.step(bank.dead_reckoning, readings, u)
        if reckoning and (more := reckoning.alarms):
            alarmed = alarmed.union(more)
            goes_on = self._model.can_exclude(reckoning.prior, {*reckoning.excluded, *more})
            reckoning = run.without(reckoning, more, min(more.values())) if goes_on else None
        after = replace(
            bank,
            nominal=nominal,
            miscalibrated=bank.miscalibrated and self._stepped(bank.miscalibrated, readings, u),
            dead_reckoning=reckoning,
            without_rates={
                key: self._stepped(h, readings, u) for key, h in bank.without_rates.items()
            },
            alarmed=alarmed if reckoning else alarmed.union(nominal.alarms),
            last_alarm=readings.time if nominal.alarms else bank.last_alarm,
            marked=bank.marked | marked,
        )
        return self._without_refuted(after)

    def _without_refuted(self, bank: Bank) -> Bank:
        if bank.miscalibrated and bank.miscalibrated.alarms:
            bank = replace(bank, miscalibrated=None)
        for rates, own in bank.without_rates.items():
            if own.alarms:
                case = Case(own.excluded[rates[0]].evidence)
                bank = replace(
                    bank,
                    without_rates={key: h for key, h in bank.without_rates.items() if key != rates},
                    is_ambiguous=bank.is_ambiguous
                    or self._model.support(case, own.prior, rates[0]) > Support.NONE,
                )
        return bank

    def _reckoned(
        self, channels: frozenset[int], past: Sequence[Past], since: float
    ) -> Hypothesis | None:
        """Return the hypothesis that has done without these channels since then, if it can."""
        steps = [step for step in past if step.readings.time >= since]
        before = steps[0].before
        if not self._model.can_exclude(before.prior, {*before.excluded, *channels}):
            return None
        hypothesis = self._hypotheses.without(before, channels, since)
        for step in steps:
            hypothesis = self._hypotheses.step(hypothesis, step.readings, step.u)
        return hypothesis

    def _replayed(self, start: Hypothesis, past: Sequence[Past], at_onset: int) -> Hypothesis:
        """Return a hypothesis after the past steps, or at the step that refutes it."""
        hypothesis = start
        for index, step in enumerate(past):
            if index in (0, at_onset - 1):
                hypothesis = self._manoeuvring(hypothesis)
            hypothesis = self._stepped(hypothesis, step.readings, step.u)
            if hypothesis.alarms:
                break
        return hypothesis

    def _stepped(self, hypothesis: Hypothesis, readings: Readings, u: Input) -> Hypothesis:
        after = self._hypotheses.step(hypothesis, readings, u)
        # Without a rate, one alarm may be a manoeuvre that is brisker than the model's.
        if (
            after.alarms
            and readings.time - after.manoeuvred > c.LOOK_BACK
            and not self._hypotheses.tested.issuperset(after.excluded)
        ):
            return self._manoeuvring(after)._replace(alarms={}, manoeuvred=readings.time)
        return after

    def _manoeuvring(self, hypothesis: Hypothesis) -> Hypothesis:
        prior = hypothesis.prior.copy()
        self._model.allow_manoeuvre(prior)
        return hypothesis._replace(prior=prior)
