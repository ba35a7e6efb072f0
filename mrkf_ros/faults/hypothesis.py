"""A hypothesis: a filter that leaves some channels out, and tests those that it uses."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from mrkf_ros.config.settings import Config
from mrkf_ros.faults import constants as c
from mrkf_ros.faults.detection import Cusum
from mrkf_ros.faults.exclusion import Exclusion
from mrkf_ros.filter.step import Filter, Outcome
from mrkf_ros.models.fault_model import FaultModel
from mrkf_ros.models.plant import Input
from mrkf_ros.models.state import FilterState
from mrkf_ros.sensors.faults import NOISY, Verdict
from mrkf_ros.sensors.readings import Readings

_UNTESTED = Cusum()


class Hypothesis(NamedTuple):
    """`prior` is x(k+1|k). `alarms` gives the onset for each channel that alarmed at step k."""

    prior: FilterState
    excluded: Mapping[int, Exclusion]
    cusums: Mapping[int, Cusum]
    alarms: Mapping[int, float]
    outcome: Outcome | None = None
    # When an alarm was last put down to a sudden manoeuvre.
    manoeuvred: float = -math.inf

    def including(self, channels: Collection[int]) -> "Hypothesis":
        """Return it with these channels back in use."""
        return self._replace(excluded={i: e for i, e in self.excluded.items() if i not in channels})


class Hypotheses:
    """Runs hypotheses. The `tested` channels check the `rates`, on which dead reckoning rests."""

    def __init__(self, config: Config, filter_: Filter, model: FaultModel[Any]) -> None:
        self._filter, self._model, self._channels = filter_, model, config.channels
        aiding = {i for i, channel in enumerate(config.channels) if channel.kind.is_aiding}
        self.tested = frozenset(aiding | model.backs_up.keys()) - model.apart
        self.rates = [i for i in range(len(config.channels)) if i not in self.tested | model.apart]
        self._weights = [
            min(1.0, c.INDEPENDENT_RATE / min(channel.sensor.rate, 1 / config.dt))
            for channel in config.channels
        ]

    def without(self, parent: Hypothesis, channels: Iterable[int], since: float) -> Hypothesis:
        """Return a hypothesis that leaves out these channels too."""
        prior, excluded = parent.prior.copy(), dict(parent.excluded)
        for channel in channels:
            self._model.exclude(prior, channel)
            excluded[channel] = Exclusion(since)
        prior.failures = {i: run for i, run in prior.failures.items() if i not in excluded}
        return parent._replace(prior=prior, excluded=excluded, alarms={})

    def step(
        self,
        hypothesis: Hypothesis,
        readings: Readings,
        u: Input,
        allowance: float = c.ALLOWANCE,
        *,
        is_main: bool = False,
    ) -> Hypothesis:
        """Run one step. Only the main hypothesis learns the sensors' scatter."""
        prior, excluded, cusums = hypothesis[:3]
        outcome, ahead = self._filter.step(
            prior, readings.without(excluded) if excluded else readings, u
        )
        alarms, time = {}, readings.time
        for channel in self.tested.intersection(outcome.nis):
            own, nis, weight = self._channels[channel], outcome.nis[channel], self._weights[channel]
            error = self._model.in_map(prior, outcome.innovation[own.rows])
            floor = self._model.profiles[channel].floor
            cusum = cusums.get(channel, _UNTESTED).after(error, nis, floor, weight, allowance, time)
            is_contradicted = is_main and outcome.state.contradictions > prior.contradictions
            if cusum.alarms or (is_contradicted and own.kind.from_receiver):
                alarms[channel], cusum = cusum.onset, Cusum(scatter=cusum.scatter)
            cusums = {
                **cusums,
                channel: cusum.learning(nis / own.size, weight) if is_main else cusum,
            }
        if excluded:
            before = (hypothesis.outcome or outcome).state
            excluded = {
                channel: self._compared(exclusion, channel, before, outcome.filtered(), readings, u)
                for channel, exclusion in excluded.items()
            }
        return Hypothesis(ahead, excluded, cusums, alarms, outcome, hypothesis.manoeuvred)

    def verdict(self, channel: int, exclusion: Exclusion, end: float | None = None) -> Verdict:
        """Return what to tell the user of an excluded channel."""
        if self._channels[channel].kind.is_aiding and exclusion.offset.is_scatter:
            return Verdict(exclusion.since, end, NOISY)
        return Verdict(exclusion.since, end, self._model.diagnose(channel, exclusion.evidence))

    def _compared(
        self,
        exclusion: Exclusion,
        channel: int,
        before: FilterState,
        after: FilterState,
        readings: Readings,
        u: Input,
    ) -> Exclusion:
        (since, offset, evidence), own = exclusion, self._channels[channel]
        profile, is_sampled = self._model.profiles[channel], channel in readings.offsets
        if not own.kind.is_aiding:
            value = readings.y[own.rows.start] if is_sampled else None
            evidence = self._model.compared(evidence, value, before, after, channel)
            # A rate that reads about 0 agrees whatever its scale.
            is_quiet = max(abs(evidence.true), abs(evidence.last)) < profile.quiet
            is_sampled = is_sampled and not (is_quiet and offset.samples > c.FEWEST_SAMPLES)
        if is_sampled and channel in self.tested:
            innovation, nis = self._filter.test(after, readings, u, channel)
            error, limit = self._model.in_map(after, innovation), self._filter.gate.limits[channel]
            offset = offset.after(error, nis, limit, profile.floor, readings.time)
        return Exclusion(since, offset, evidence)
