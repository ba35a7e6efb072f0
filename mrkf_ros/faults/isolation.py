"""Fault isolation: which hypothesis of a bank to publish, and when to close the bank.

The first of these rules that applies decides. docs/faults.md gives the reasons.

1. A rate is surely wrong: convict it.
2. The channels that alarmed agree again: close.
3. A rate is likely wrong: publish the hypothesis without it.
4. A poor calibration explains it: no sensor is overruled.
5. Nothing else explains a gross offset: publish dead reckoning, until the timeout.
6. Otherwise the nominal hypothesis stands.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from mrkf_ros.config.settings import Config
from mrkf_ros.faults import constants as c
from mrkf_ros.faults.bank import Bank, Channels
from mrkf_ros.faults.hypothesis import Hypothesis
from mrkf_ros.models.fault_model import Case, FaultModel, Support


class Decision(NamedTuple):
    """The hypothesis to publish, whether that closes the bank, and any rates left in doubt."""

    chosen: Hypothesis
    is_final: bool = False
    suspects: Channels = ()


class Isolation:
    """A pure function from a bank to a decision."""

    def __init__(self, config: Config, model: FaultModel[Any]) -> None:
        self._model, self._channels, self._positions = model, config.channels, config.positions

    def decide(
        self, bank: Bank, time: float, suspected: Collection[int], *, is_held: bool
    ) -> Decision:
        """`suspected` has the rates that an earlier bank left in doubt.

        A receiver that `is_held` at one place looks just like wheels that spin, and convicts none.
        """
        reckoning, exclusions = bank.dead_reckoning, bank.exclusions.values()
        age, is_calm = time - bank.first_alarm, time - bank.last_alarm > c.CALM
        is_in_time = time - bank.onset < bank.timeout
        supports = {
            rates: self._support(bank, rates, suspected, is_held) for rates in bank.without_rates
        }
        support = max(supports.values(), default=Support.NONE)
        is_gross = self._is_gross(bank)

        if support < Support.CERTAIN and reckoning and all(own.is_over for own in exclusions):
            return Decision(reckoning if is_gross or bank.has_overruled else bank.nominal, True)
        if support >= Support.LIKELY:
            may_give_up = is_calm and (support == Support.ONCE or age > 2 * c.LOOK_BACK)
            return self._against_rates(bank, supports, may_give_up)
        offsets = [own.offset for own in exclusions]
        if reckoning and all(
            own.samples == 1 and own.peak > self._model.reach / 2 for own in offsets
        ):
            return Decision(reckoning)  # So far off, one sample waits for the next.
        if bank.miscalibrated:
            # Fixes that only wander must not spoil the calibration.
            is_far = any(own.drift > self._model.reach for own in offsets)
            chosen = bank.miscalibrated if is_far else bank.nominal
            return Decision(chosen, is_calm or age > 2 * c.LOOK_BACK)
        if reckoning and (support == Support.NONE or bank.has_overruled):
            if self._is_borne_out(reckoning):
                return Decision(
                    reckoning, age > c.CALM and all(own.is_episode for own in exclusions)
                )
            if is_gross and is_in_time and (bank.has_overruled or not bank.is_ambiguous):
                return Decision(reckoning)
        # A lock-out that has not ended would only raise the alarm again, with a fresh timeout.
        is_locked_out = not bank.alarmed.isdisjoint(bank.nominal.prior.failures)
        is_spent = support == Support.NONE and not (reckoning and is_in_time) and not is_locked_out
        return Decision(bank.nominal, is_calm or (is_spent and (not supports or age > c.LOOK_BACK)))

    def _against_rates(
        self,
        bank: Bank,
        supports: Mapping[Channels, Support],
        may_give_up: bool,
    ) -> Decision:
        """Publish the likeliest fault of a rate. Convict it only if no other is as likely."""
        likely = [rates for rates, support in supports.items() if support >= Support.LIKELY]
        rates = max(
            likely, key=lambda own: (len(bank.marked.intersection(own)), supports[own], own)
        )
        chosen, support = bank.without_rates[rates], supports[rates]
        is_ahead = all(supports[own] < support for own in likely if own != rates)
        if support == Support.CERTAIN and (is_ahead or bank.marked >= set(rates)):
            return Decision(chosen, True)
        evidence = (bank.without_rates[own].excluded[own[0]].evidence for own in likely)
        if may_give_up and not any(own.wrong_for for own in evidence):
            return Decision(bank.nominal, True, rates if support >= Support.ONCE else ())
        return Decision(chosen)

    def _support(
        self, bank: Bank, rates: Channels, suspected: Collection[int], is_held: bool
    ) -> Support:
        hypothesis, alarmed = bank.without_rates[rates], [self._channels[i] for i in bank.alarmed]
        is_marked = bank.marked.issuperset(rates)
        receivers = {channel.sensor for channel in alarmed if channel.kind.from_receiver}
        # A compass, or wheels that skid, are wrong far more often than a gyro. They only second.
        if not is_marked and not receivers:
            return Support.NONE
        is_seconded = not all(channel.kind.from_receiver for channel in alarmed)
        is_corroborated = is_marked or len(receivers) > 1
        positions = (own for i, own in bank.exclusions.items() if i in self._positions)
        drift = max((own.offset.drift for own in positions), default=None)
        support = Support.NONE
        for rate in rates:
            evidence, is_second = (
                hypothesis.excluded[rate].evidence,
                is_seconded or rate in suspected,
            )
            case = Case(evidence, drift, is_corroborated, is_second)
            support = max(support, self._model.support(case, hypothesis.prior, rate))
        return min(support, Support.LIKELY) if is_held and not is_corroborated else support

    def _is_gross(self, bank: Bank) -> bool:
        """Whether the offset is no smooth wander, which may as well be a return to the truth."""
        # If a step's offset goes on to double, it is dead reckoning that drifts.
        return any(
            abs(own.last) < 2 * own.jump
            if own.is_step
            else own.is_far and own.peak > self._model.reach / 2
            for own in (exclusion.offset for exclusion in bank.exclusions.values())
        )

    def _is_borne_out(self, hypothesis: Hypothesis) -> bool:
        """Whether it excludes no receiver, or has another. Then it needs no timeout."""
        used = self._positions - hypothesis.excluded.keys()
        is_reporting = (self._model.is_reporting(hypothesis.prior, channel) for channel in used)
        return used == self._positions or any(is_reporting)
