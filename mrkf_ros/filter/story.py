"""A story says which sensors are wrong. It runs a filter that acts on that, and keeps a score.

The score is the log likelihood of the witnesses' samples, less the cost of each claim.
"""

import math
from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from mrkf_ros.config.settings import Config
from mrkf_ros.filter.expectation import Expectation
from mrkf_ros.filter.residual import Residual
from mrkf_ros.filter.step import NO_CAUTION, Caution, Filter, Outcome, Prior
from mrkf_ros.models.crosscheck import Crosscheck
from mrkf_ros.models.plant import Input
from mrkf_ros.sensors.faults import Evidence
from mrkf_ros.sensors.readings import Readings

# What a story says of a channel: it is left out, has the wrong sign, or is this many times noisier.
OUT, NEGATED, NOISIER = 0.0, -1.0, 25.0
Claims = frozenset[tuple[int, float]]

# A witness's errors are alike from one sample to the next, so no more a second count as evidence.
_SAMPLES_A_SECOND = 5.0
# Beyond this squared distance a sample is a glitch, and costs only the log of its size.
_GLITCH = 16.0
# A rate that is further than the first from its prediction misfits, by at most the second.
MISFIT, _LARGEST_MISFIT = 9.0, 25.0
# A lone rate may really jump. That costs this much at most, and once in these seconds.
_JUMP_COST, _JUMP_SECONDS = 3.0, 5.0
# One that jumps far beyond its gate, and stays, costs the log of that: no vehicle stops dead.
_PER_E_FOLD, _IMPOSSIBLE_COST = 2.0, 12.0
# For each second: a witness's faults pass, while a rate's tend to stay.
_WITNESS_STAYS, _RATE_STAYS = 0.15, 0.05
# For each second in which a rate that is said to be wrong reads this near the truth after all.
_RIGHT_BY_CHANCE, _NEAR = 0.6, 0.15
# For each sample of a witness that drifts, of all the ways that it might, as a wrong rate would.
_COINCIDENCE = 0.6
# For suspecting a rate at a sample with which the receiver shows that it is stuck.
_STALE_COST = 5.0
# For each second of suspecting one that nothing tests. Dead reckoning needs its rates.
_UNTESTED_COST = 2.0
# For each second of a rate that no vehicle reaches.
_ABSURD = 5.0
# Multipath comes in bursts, so a witness that has just been wrong is soon wrong again.
_RELAPSE_ODDS = 4.0
# A rate that repeats bit for bit may be dead or frozen. One that is lively is seldom the liar.
_STUCK_ODDS, _LIVELY_ODDS = 3.0, -1.0
# Moving the estimate to a witness that jumped, where the story could not foresee it.
_TELEPORT_COST = 20.0
# The estimate being lost is about as rare as a fault.
_LOST_COST = 8.0
# Fewer samples in a row may be chance, however slow the sensor is.
FEWEST_SAMPLES = 3
# A witness that is silent or wrong for more of its intervals has to earn its trust anew.
_LAPSE = 5.0
# A rate that agrees for this many seconds is taken back, even if it had nothing to show.
_LONGEST_TRIAL = 30.0


class Hearing(NamedTuple):
    """A step's data. `slack` is each witness's multiple of its noise as evidence, and `stale`
    says that one has been left out for repeating itself."""

    step: int
    readings: Readings
    u: Input
    slack: Mapping[int, float]
    stale: bool


class Episode(NamedTuple):
    """The last time that a story took a channel to be wrong. Times are in seconds.

    `since` is when it was last left out, and `patience` for how long it may be. After the `end`,
    `shown` adds up what a rate has read, until it has `proved` itself.
    """

    start: float
    since: float
    patience: float
    manner: float
    end: float | None = None
    samples: int = 0
    evidence: Evidence = Evidence()
    residual: Residual | None = None
    shown: float = 0.0
    proved: bool = False


class Story(NamedTuple):
    """`agreed` holds the first and last time of each witness's run of agreement.

    `jumped` is when a rate last paid for a jump. `loosened` marks a story that differs from
    another only in having put more in doubt. `runs` holds each rate's last value, and how often
    it has come.
    """

    prior: Prior
    claims: Claims = frozenset()
    score: float = 0.0
    episodes: Mapping[int, Episode] = MappingProxyType({})
    agreed: Mapping[int, tuple[float, float]] = MappingProxyType({})
    jumped: float = -math.inf
    loosened: bool = False
    runs: Mapping[int, tuple[float, int]] = MappingProxyType({})


class Teller:
    """Runs stories."""

    def __init__(self, config: Config, filter_: Filter, crosscheck: Crosscheck[Any]) -> None:
        self._filter, self._crosscheck, self._suspects = filter_, crosscheck, crosscheck.suspects
        self._dt, self._rows = config.dt, [channel.rows.start for channel in config.channels]
        self._intervals = [max(config.dt, 1 / channel.sensor.rate) for channel in config.channels]
        self._weights = [min(1.0, _SAMPLES_A_SECOND * interval) for interval in self._intervals]
        self._least_patience: float = config["filter.reacquire_after"]
        self._most_patience: float = config["filter.longest_fault"]
        self.witnesses = frozenset(i for i, s in enumerate(self._suspects) if s.is_witness)

    def retold(self, story: Story, claims: Claims, cost: float, time: float, merge: float) -> Story:
        """Return a story that goes on from this one with other claims."""
        (belief, memory), episodes, before = (
            story.prior[:2],
            dict(story.episodes),
            dict(story.claims),
        )
        for channel in before.keys() - dict(claims).keys():
            episodes[channel] = episodes[channel]._replace(end=time, shown=0.0, proved=False)
        for channel, manner in claims - story.claims:
            drift, old = self._suspects[channel].drift, episodes.get(channel)
            residual = Residual.starting(drift, time - self._intervals[channel]) if drift else None
            new = Episode(
                time, time, self._patience(story, channel, time), manner, residual=residual
            )
            if old and (old.end is None or time - old.end < merge):
                new = new._replace(start=old.start, samples=old.samples, evidence=old.evidence)
            episodes[channel] = new
            if manner == OUT:
                belief, memory = self._crosscheck.without(belief, memory, channel)
        for channel, manner in claims ^ story.claims:
            belief = self._crosscheck.negated(belief, channel) if manner == NEGATED else belief
        prior = story.prior._replace(belief=belief, memory=memory, calm=0)
        # A witness that comes back has the trust that is left. With other rates it starts anew.
        agreed = {
            channel: (time - max(0.0, episode.patience - (time - episode.since)), time)
            for channel, episode in story.episodes.items()
            if channel in self.witnesses and channel in before
        }
        if self.witnesses.issuperset(channel for channel, _ in claims ^ story.claims):
            agreed = {**story.agreed, **agreed}
        return story._replace(
            prior=prior,
            claims=claims,
            score=story.score - cost,
            episodes=episodes,
            agreed=agreed,
            loosened=False,
        )

    def advance(
        self, story: Story, hearing: Hearing, convicted: Collection[int], *, in_doubt: bool
    ) -> tuple[Story, Outcome]:
        """Run a step, and score it. `in_doubt` holds the calibration."""
        step, readings, u, _, _ = hearing
        time, believed = step * self._dt, []
        for channel in self.witnesses.intersection(readings.offsets):
            if story.prior.trust[channel].heard:
                story, was_believed = self._witness(story, hearing, channel)
                believed += [(channel, "reacquired")] * was_believed
        out = [channel for channel, manner in story.claims if manner == OUT]
        noisier = {channel: manner for channel, manner in story.claims if manner == NOISIER}
        taken = readings.without(out) if out else readings
        for channel in (channel for channel, manner in story.claims if manner == NEGATED):
            taken = taken.negated(self._rows[channel])
        held = noisier or (in_doubt and not story.loosened)
        caution = NO_CAUTION
        # Where no rate shows a manoeuvre, a witness that jumps most likely does.
        agile = self._crosscheck.is_blind(story.prior.memory)
        if held or agile:
            caution = Caution(noisier, self._crosscheck.calibration if held else (), agile)
        outcome, prior = self._filter.step(step, story.prior, taken, u, caution)
        if believed:
            outcome = outcome._replace(events=(*outcome.events, *believed))
        misfit, jump = self.misfits(outcome, readings)
        score, jumped = story.score - misfit, story.jumped
        score -= _TELEPORT_COST * sum(
            c in self.witnesses and why == "jumped" for c, why in outcome.events
        )
        if jump and time - jumped > _JUMP_SECONDS:
            score, jumped = score - jump, time
        for channel, _ in story.claims:
            score -= self._dt * self._upkeep(story, channel)
            if channel not in self.witnesses and channel not in convicted:
                untested = not self._crosscheck.is_tested(outcome.memory, channel)
                score -= _STALE_COST * hearing.stale + _UNTESTED_COST * self._dt * untested
        episodes = story.episodes and self._followed(story, prior, readings, time)
        agreed = self.agreed(story, outcome, time)
        runs = dict(story.runs)
        for channel in readings.offsets.keys() - self.witnesses:
            value, (last, count) = readings.y[self._rows[channel]], runs.get(channel, (math.nan, 0))
            runs[channel] = (value, count + 1 if value == last else 1)
        return Story(
            prior, story.claims, score, episodes, agreed, jumped, story.loosened, runs
        ), outcome

    def odds(self, story: Story, channel: int) -> float:
        """Return the log of how much likelier than usual a fault of this channel is now."""
        odds = self._crosscheck.odds(*story.prior[:2], channel)
        if channel in self.witnesses:
            return odds + _RELAPSE_ODDS * (channel in story.episodes)
        return odds + (
            _STUCK_ODDS if story.runs.get(channel, (0, 0))[1] >= FEWEST_SAMPLES else _LIVELY_ODDS
        )

    def agreed(
        self, story: Story, outcome: Outcome, time: float
    ) -> Mapping[int, tuple[float, float]]:
        """Return the runs of agreement after a step."""
        agreed = story.agreed
        for channel in self.witnesses.intersection(outcome.nis):
            if outcome.nis[channel] < _GLITCH:
                first, last = agreed.get(channel, (time, time))
                lapsed = time - last > _LAPSE * max(1.0, self._intervals[channel])
                agreed = {**agreed, channel: (time if lapsed else first, time)}
        return agreed

    def misfits(self, outcome: Outcome, readings: Readings) -> tuple[float, float]:
        """Return the cost of rates that cannot all be true, and of a lone one's small jump."""
        between, alone, seen = 0.0, 0.0, set()
        for channel, nis in outcome.nis.items():
            if channel not in self.witnesses:
                quantity = self._suspects[channel].quantity
                cost = (min(nis, _LARGEST_MISFIT) - MISFIT) / 2 if nis > MISFIT else 0.0
                if abs(readings.y[self._rows[channel]]) > self._suspects[channel].absurd:
                    between += _ABSURD * self._intervals[channel]
                jumped = (channel, "jumped") in outcome.events
                if jumped and self._crosscheck.is_tested(outcome.memory, channel):
                    between += min(_PER_E_FOLD * math.log(nis / _LARGEST_MISFIT), _IMPOSSIBLE_COST)
                if quantity in seen:
                    between += cost * self._weights[channel]
                else:
                    alone = max(alone, min(cost, _JUMP_COST))
                seen.add(quantity)
        return between, alone

    def _upkeep(self, story: Story, channel: int) -> float:
        """Return what a claim costs in a second."""
        if channel in self.witnesses:
            return _WITNESS_STAYS
        if story.episodes[channel].manner == NEGATED:
            return 0.0
        evidence, quiet = story.episodes[channel].evidence, self._suspects[channel].quiet
        is_right = abs(evidence.read - evidence.true) < _NEAR * (abs(evidence.true) - quiet)
        return _RATE_STAYS + _RIGHT_BY_CHANCE * (is_right and not evidence.is_constant)

    def _patience(self, story: Story, channel: int, time: float) -> float:
        """A witness is doubted for as long as it had borne the estimate out."""
        first, last = story.agreed.get(channel, (time, time))
        lapsed = time - last > _LAPSE * max(1.0, self._intervals[channel])
        return max(self._least_patience, min(0.0 if lapsed else last - first, self._most_patience))

    def _witness(self, story: Story, hearing: Hearing, channel: int) -> tuple[Story, bool]:
        """Score a witness's sample. Return the story, and whether it now believes the witness."""
        step, readings, u, slack, _ = hearing
        manner, time, crosscheck = (
            dict(story.claims).get(channel, 1.0),
            step * self._dt,
            self._crosscheck,
        )
        belief, memory = self._filter.plant.before_sample(*story.prior[:2], channel, readings)
        expected = self._filter.expect(
            belief, memory, u, readings, channel, max(manner, slack.get(channel, 1.0))
        )
        weight, episode = self._weights[channel], story.episodes.get(channel)
        if manner != OUT or episode is None or episode.residual is None:
            if extra := crosscheck.unmodelled(memory, channel, self._intervals[channel]):
                R = expected.R + extra * np.eye(len(expected.R))
                expected = Expectation(
                    expected.innovation, expected.C, R, expected.P, expected.beside
                )
            distance = expected.distance
            if not self._filter.passes(distance, memory, channel, crosscheck.is_blind(memory)):
                distance = _GLITCH + _GLITCH / 4 * math.log(distance / _GLITCH)
            return story._replace(
                score=story.score - weight * (distance / 2 + expected.log_size)
            ), False
        miss = crosscheck.in_world(belief.x, channel, expected.innovation)
        residual, likelihood = episode.residual.after(miss, expected, time, self._suspects[channel])
        episodes = {**story.episodes, channel: episode._replace(residual=residual)}
        if crosscheck.mimics_a_rate(belief, memory, channel, residual.rate):
            likelihood -= _COINCIDENCE * min(1.0, abs(residual.rate) ** 2 / (2 * residual.rr))
        story = story._replace(score=story.score + weight * likelihood, episodes=episodes)
        seconds = time - episode.since + self._dt / 2
        overdue = seconds > max(episode.patience, FEWEST_SAMPLES * self._intervals[channel])
        if (
            not overdue
            or episode.samples < FEWEST_SAMPLES
            or not crosscheck.may_overrule(memory, channel)
        ):
            return story, False
        steady = abs(residual.rate) ** 2 < MISFIT * residual.rr
        explained = steady and episode.patience > self._least_patience
        prior = self._filter.believe(
            step, story.prior, channel, expected.innovation, explained=explained
        )
        story = story._replace(prior=prior, agreed={**story.agreed, channel: (time, time)})
        return self.retold(story, story.claims - {(channel, OUT)}, _LOST_COST, time, 0.0), True

    def _followed(
        self, story: Story, after: Prior, readings: Readings, time: float
    ) -> Mapping[int, Episode]:
        """Return the episodes with a step's samples added."""
        episodes = dict(story.episodes)
        for channel, episode in story.episodes.items():
            suspect, value = self._suspects[channel], readings.y[self._rows[channel]]
            present = channel in readings.offsets
            if episode.end is None:
                evidence = episode.evidence
                if not suspect.is_witness:
                    true = self._crosscheck.rate(story.prior.belief.x, after.belief.x, channel)
                    evidence = evidence.after(value if present else None, true, self._dt)
                episodes[channel] = episode._replace(
                    samples=episode.samples + present, evidence=evidence
                )
            elif present and not episode.proved:
                shown = episode.shown + abs(value) * self._intervals[channel] * (
                    abs(value) > suspect.quiet
                )
                enough = shown >= suspect.telling or time - episode.end > _LONGEST_TRIAL
                proved = enough and value != story.runs.get(channel, (0.0,))[0]
                episodes[channel] = episode._replace(shown=shown, proved=proved)
        return episodes
