"""Watches the filter, and opens an inquiry when the sensors begin to disagree.

While they agree there is one story, and a step costs little more than the filter's. An inquiry
starts some seconds back, before a fault that grew slowly had led the estimate astray.
"""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from mrkf_ros.config.settings import Config
from mrkf_ros.design.result import Design
from mrkf_ros.filter.alarm import Alarm, Level
from mrkf_ros.filter.inquiry import Inquiry, Panel
from mrkf_ros.filter.repeats import Repeat, Repeats
from mrkf_ros.filter.step import Filter, Outcome, Prior
from mrkf_ros.filter.story import MISFIT, Hearing, Story, Teller
from mrkf_ros.filter.trail import Trail
from mrkf_ros.models.crosscheck import Crosscheck
from mrkf_ros.models.plant import Input
from mrkf_ros.sensors.faults import FROZEN, Verdict
from mrkf_ros.sensors.readings import Readings

# Seconds without cause before an inquiry is closed.
_CALM_SECONDS = 3.0
# Scores are divided by this for the weights in the covariance: real errors have longer tails.
_TEMPER = 2.0
# Rivals further behind add nothing to it. A claim without evidence is about this far.
_NEGLIGIBLE = 6.0


class Watched(NamedTuple):
    """All that is carried into a step. `cause` is when the inquiry last had one, if it is open."""

    panel: Panel
    trail: Trail = Trail()
    cause: float | None = None
    alarm: Level = Level()
    repeats: Mapping[int, Repeat] = MappingProxyType({})

    @property
    def prior(self) -> Prior:
        """That of the leading story."""
        return self.panel.stories[0].prior


class Finding(NamedTuple):
    """A step's outcome, the rivals' with their weights, and the verdicts by channel."""

    outcome: Outcome
    rivals: tuple[tuple[float, Outcome], ...] = ()
    verdicts: Mapping[int, Verdict] = MappingProxyType({})


class Watch:
    """A pure function from what is carried and a step's readings to a finding, like `Filter`.

    This one believes its filter, for models whose sensors cannot test each other.
    """

    def __init__(self, filter_: Filter) -> None:
        self._filter, self.plant = filter_, filter_.plant

    def start(self, prior: Prior | None = None) -> Watched:
        """Return what a first step starts from."""
        return Watched(Panel((Story(prior or self._filter.start()),)))

    def step(
        self, step: int, state: Watched, readings: Readings, u: Input
    ) -> tuple[Finding, Watched]:
        """Run one step."""
        outcome, prior = self._filter.step(step, state.panel.stories[0].prior, readings, u)
        return Finding(outcome), Watched(Panel((Story(prior),)))


def watch_of(design: Design, *, periodic: bool = True) -> Watch:
    """Return the watch that a design's model and settings call for."""
    filter_ = Filter(design, periodic=periodic)
    if filter_.crosscheck is None:
        return Watch(filter_)
    return _SuspiciousWatch(filter_, design.config, filter_.crosscheck)


class _SuspiciousWatch(Watch):
    def __init__(self, filter_: Filter, config: Config, crosscheck: Crosscheck[Any]) -> None:
        super().__init__(filter_)
        self._dt, self._teller = config.dt, Teller(config, filter_, crosscheck)
        self._inquiry = Inquiry(config, self._teller, crosscheck)
        self._alarm = Alarm(config, filter_, self._teller, crosscheck)
        self._repeats = Repeats(config, crosscheck)

    def step(
        self, step: int, state: Watched, readings: Readings, u: Input
    ) -> tuple[Finding, Watched]:
        panel, trail, cause, alarm, repeats = state
        time, story = step * self._dt, panel.stories[0]
        testimony = not self._teller.witnesses.isdisjoint(readings.offsets)
        stale: list[int] = []
        if testimony:
            # By the sensors that have not been convicted, whichever story leads.
            accepted = panel.accepted
            plain = next((s for s in panel.stories if s.claims <= accepted), story)
            repeats, stale = self._repeats.sift(repeats, plain.prior, readings, time)
            readings = readings.without(stale) if stale else readings
        hearing = Hearing(step, readings, u, alarm.slack, bool(stale))
        if cause is None:
            trail = trail.longer(panel, hearing, self._dt, self)
        if cause is not None or story.episodes or panel.verdicts:
            panel, outcomes = self._inquiry.step(panel, hearing, is_open=cause is not None)
        else:
            outcome, prior = self._filter.step(step, story.prior, readings, u)
            agreed = self._teller.agreed(story, outcome, time) if testimony else story.agreed
            panel, outcomes = (
                Panel((Story(prior, story.claims, 0.0, story.episodes, agreed),)),
                [outcome],
            )
        if testimony or max(outcomes[0].nis.values(), default=0.0) > MISFIT:
            alarm = self._alarm.listen(alarm, story.prior, outcomes[0], readings, u)
        if alarm.rings:
            if cause is None:
                panel, outcomes = self._look_back(trail)
            panel, trail, cause, alarm = (
                self._inquiry.alarmed(panel),
                Trail(),
                time,
                alarm.silenced(),
            )
        elif cause is not None and not self._inquiry.is_settled(panel):
            cause = time
        elif cause is not None and time - cause > _CALM_SECONDS:
            panel, cause = self._inquiry.closed(panel), None
        state = Watched(panel, trail, cause, alarm, repeats)
        return self._finding(state, outcomes, stale), state

    def _look_back(self, trail: Trail) -> tuple[Panel, list[Outcome]]:
        """Run the trail again, with every story."""
        panel = trail.panels[0]
        for hearing in trail.hearings():
            panel, outcomes = self._inquiry.step(panel, hearing, is_open=True)
        return panel, outcomes

    def _finding(self, state: Watched, outcomes: list[Outcome], stale: list[int]) -> Finding:
        outcome, (stories, verdicts) = outcomes[0], state.panel
        if stale:
            outcome = outcome._replace(events=(*outcome.events, *((c, "repeated") for c in stale)))
        for channel, repeat in state.repeats.items():
            if (
                repeat.copies
                and self._repeats.is_frozen(channel, repeat)
                and not state.panel.is_convicted(channel)
            ):
                verdicts = {**verdicts, channel: Verdict(repeat.since, None, FROZEN)}
        if state.cause is None:
            return Finding(outcome, (), verdicts)
        rivals = tuple(
            (math.exp(story.score / _TEMPER), other)
            for story, other in zip(stories[1:], outcomes[1:], strict=True)
            if story.score > -_NEGLIGIBLE
        )
        return Finding(outcome, rivals, verdicts)
