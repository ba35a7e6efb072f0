"""Keeps the best story for each set of claims, and says when they agree on a culprit.

This is the Viterbi algorithm with a filter on each path. A story that falls behind is told anew
from a better one, at the cost of its claims, so every time of onset and of recovery is tried.
"""

import math
from collections.abc import Hashable, Mapping
from operator import itemgetter
from types import MappingProxyType
from typing import Any, NamedTuple

from mrkf_ros.config.settings import Config
from mrkf_ros.filter.step import Outcome
from mrkf_ros.filter.story import (
    FEWEST_SAMPLES,
    NEGATED,
    NOISIER,
    OUT,
    Claims,
    Episode,
    Hearing,
    Story,
    Teller,
)
from mrkf_ros.models.crosscheck import Crosscheck
from mrkf_ros.sensors.faults import NOISY, REVERSED, Verdict

# In log likelihood. A sensor fails about once in e⁸ seconds, and recovers far sooner.
ONSET_COST, _RETURN_COST, _CHANGE_COST = 8.0, 3.0, 2.0
# A calibration that is far off is rarer than a fault, as it is learned all the time.
_LOOSENING_COST = 11.0
# A sudden stop or turn, while no rate would show it.
_MANOEUVRE_COST = 2.5
# A story is kept while it is this little behind a fresh one, so that a slow fault can show.
_SLACK = 2.0
# Stories further behind the best are no longer in the running.
_MARGIN = 7.5
# A story that nothing would tell anew is dropped once it is this far behind.
_HOPELESS = 25.0
# The calibration is held while a rival is this close.
_CLOSE = 3.0
# Episodes of one channel that are fewer seconds apart are one.
MERGE_SECONDS = 10.0
# Seconds. Shorter trouble is a few outliers.
_SHORTEST_EPISODE = 1.0
# Seconds after its end for which an episode can still be overturned.
_MEMORY = 30.0
_BY_MANNER = {NOISIER: NOISY, NEGATED: REVERSED}


class Panel(NamedTuple):
    """The stories, with the one that is published first, and the verdicts by channel."""

    stories: tuple[Story, ...]
    verdicts: Mapping[int, Verdict] = MappingProxyType({})

    @property
    def accepted(self) -> Claims:
        """The leading story's claims that have a verdict."""
        return frozenset(claim for claim in self.stories[0].claims if self.is_convicted(claim[0]))

    def slot(self, story: Story) -> Hashable:
        """Return what a story competes for. One that blames nobody new is kept beside one that
        does, since a verdict must beat it."""
        blames = any(
            e.end is not None and c not in self.verdicts for c, e in story.episodes.items()
        )
        return story.claims, story.loosened, blames

    def is_convicted(self, channel: int) -> bool:
        """Whether a verdict on this channel is in force."""
        verdict = self.verdicts.get(channel)
        return verdict is not None and verdict.end is None and not verdict.overturned


class Inquiry:
    """Runs a panel's step."""

    def __init__(self, config: Config, teller: Teller, crosscheck: Crosscheck[Any]) -> None:
        self._dt, self._teller, self._crosscheck = config.dt, teller, crosscheck
        self._suspects = crosscheck.suspects
        self._claims = [(channel, OUT) for channel in range(len(self._suspects))]
        self._claims += [(channel, NOISIER) for channel in sorted(teller.witnesses)]
        self._claims += [(i, NEGATED) for i, s in enumerate(self._suspects) if s.reversible]

    def step(self, panel: Panel, hearing: Hearing, *, is_open: bool) -> tuple[Panel, list[Outcome]]:
        """Return the panel after a step, and each story's outcome.

        Unless it `is_open`, no new fault is tried, but only whether a known one has passed.
        """
        time, stories = hearing.step * self._dt, panel.stories
        testimony = not self._teller.witnesses.isdisjoint(hearing.readings.offsets)
        if testimony or (is_open and len(stories) == 1):
            stories = self._retell(panel, hearing, is_open)
        in_doubt, convicted = self.in_doubt(panel, _CLOSE), dict(panel.accepted)
        results = [self._teller.advance(s, hearing, convicted, in_doubt=in_doubt) for s in stories]
        results = self._ranked(panel, results)
        panel = Panel(tuple(story for story, _ in results), panel.verdicts)
        if testimony:
            panel = self._judged(panel, time)
        return panel, [outcome for _, outcome in results]

    def in_doubt(self, panel: Panel, margin: float) -> bool:
        """Whether a story that claims a new fault is leading, or this near to it."""
        accepted = panel.accepted
        return any(s.score > -margin and not s.claims <= accepted for s in panel.stories)

    def is_settled(self, panel: Panel) -> bool:
        """Whether no rival has gained anything, and no witness is in question."""
        leader = panel.stories[0]
        unsettled = any(
            s.loosened and s.claims == leader.claims and s.score > _SLACK - _MANOEUVRE_COST
            for s in panel.stories
        )
        if unsettled or self.in_doubt(panel, ONSET_COST - _CLOSE):
            return False
        return self._teller.witnesses.isdisjoint(channel for channel, _ in leader.claims)

    def alarmed(self, panel: Panel) -> Panel:
        """Return the panel after an alarm. Stories that believe a witness must earn trust anew."""
        stories = (s if s.claims else s._replace(agreed={}) for s in panel.stories)
        return panel._replace(stories=tuple(stories))

    def closed(self, panel: Panel) -> Panel:
        """Return the panel without the rivals."""
        leader = panel.stories[0]
        kept = (s for s in panel.stories[1:] if s.claims < leader.claims)
        return panel._replace(stories=(leader, *kept))

    def _retell(self, panel: Panel, hearing: Hearing, is_open: bool) -> tuple[Story, ...]:
        accepted, leader, time = panel.accepted, panel.stories[0], hearing.step * self._dt
        # A witness can begin to be wrong only with a sample.
        silent = self._teller.witnesses.difference(hearing.readings.offsets)
        wanted = [accepted, *(accepted - {claim} for claim in sorted(accepted))]
        for channel, manner in self._claims if is_open else ():
            if channel in silent:
                continue
            claims = frozenset(c for c in accepted if c[0] != channel) | {(channel, manner)}
            out = [channel for channel, manner in claims if manner == OUT]
            if leader.prior.trust[channel].heard and self._crosscheck.can_spare(
                leader.prior.memory, out
            ):
                wanted.append(claims)
        told = {panel.slot(s): s for s in panel.stories if s.score > -_HOPELESS}
        sources = [story for story in panel.stories if not self._on_trial(panel, story)] or [leader]
        born = []
        for claims in dict.fromkeys(wanted):
            score, source = max(
                ((s.score - self._cost(s, claims), s) for s in sources), key=itemgetter(0)
            )
            if score == -math.inf:
                continue
            new = self._teller.retold(source, claims, source.score - score, time, MERGE_SECONDS)
            offers = [new] if source.claims != claims else []
            if not source.loosened and (loose := self._loosened(new, accepted, is_open)):
                offers.append(loose)
            for offer in offers:
                old = told.get(panel.slot(offer))
                slack = _SLACK * (2 if old and self._on_trial(panel, old) else 1)
                if old is None or offer.score > old.score + slack:
                    born.append(offer)
        # The old story has one more sample to prove itself on.
        return (*told.values(), *born)

    def _loosened(self, story: Story, accepted: Claims, is_open: bool) -> Story | None:
        """Return the story with more in doubt, if that could explain anything."""
        belief, memory = story.prior[:2]
        if not self._teller.witnesses.issuperset(channel for channel, _ in accepted - story.claims):
            # A rate that is taken back may have been wrong in its calibration alone.
            belief, cost = self._crosscheck.uncalibrated(belief), 0.0
        elif is_open and self._crosscheck.is_blind(memory):
            belief, cost = self._crosscheck.manoeuvred(belief, memory), _MANOEUVRE_COST
        elif is_open and story.claims == accepted:
            belief, cost = self._crosscheck.uncalibrated(belief), _LOOSENING_COST
        else:
            return None
        prior = story.prior._replace(belief=belief, calm=0)
        return story._replace(prior=prior, score=story.score - cost, agreed={}, loosened=True)

    def _cost(self, story: Story, claims: Claims) -> float:
        before, after = dict(story.claims), dict(claims)
        if any(manner == NEGATED and before.get(channel) == OUT for channel, manner in claims):
            return math.inf  # A wrong sign shows best when the fault does, and has lost then.
        begun = sum(ONSET_COST - self._teller.odds(story, c) for c in after.keys() - before.keys())
        changed = sum(before[c] != after[c] for c in before.keys() & after.keys())
        return begun + _RETURN_COST * len(before.keys() - after.keys()) + _CHANGE_COST * changed

    def _on_trial(self, panel: Panel, story: Story) -> bool:
        """Whether it has taken back a convicted rate that has not yet had anything to show."""
        return any(
            episode.end is not None
            and not episode.proved
            and channel not in self._teller.witnesses
            and panel.is_convicted(channel)
            for channel, episode in story.episodes.items()
        )

    def _ranked(
        self, panel: Panel, results: list[tuple[Story, Outcome]]
    ) -> list[tuple[Story, Outcome]]:
        """Return the best story for each slot, from the best down, which scores 0."""
        trials = [self._on_trial(panel, story) for story, _ in results]
        free = [
            story.score
            for (story, _), on_trial in zip(results, trials, strict=True)
            if not on_trial
        ]
        best = max(free or [story.score for story, _ in results])
        ceilings = [-_RETURN_COST if on_trial and free else 0.0 for on_trial in trials]
        scored = [
            (story._replace(score=min(story.score - best, ceiling)), outcome)
            for (story, outcome), ceiling in zip(results, ceilings, strict=True)
        ]
        scored.sort(key=lambda result: -result[0].score)
        (leader, outcome), *rivals = scored
        others = [story.score for story, _ in rivals if story.claims == leader.claims]
        if leader.loosened and max(others, default=-math.inf) < -_CLOSE:
            scored[0] = (leader._replace(loosened=False), outcome)
        unique: dict[Hashable, tuple[Story, Outcome]] = {}
        for story, outcome in scored:
            unique.setdefault(panel.slot(story), (story, outcome))
        return list(unique.values())

    def _judged(self, panel: Panel, time: float) -> Panel:
        leader = panel.stories[0]
        if not leader.episodes and not panel.verdicts:
            return panel
        running = [story for story in panel.stories if story.score > -_MARGIN]
        verdicts = {}
        for channel in sorted(leader.episodes.keys() | panel.verdicts.keys()):
            old, episode = panel.verdicts.get(channel), leader.episodes.get(channel)
            old = None if old and (old.overturned or _is_old(old.end, time)) else old
            if old and not any(_blames(story, channel, old.start) for story in running):
                verdicts[channel] = old._replace(overturned=True)
            elif (
                episode
                and not _is_old(episode.end, time)
                and (verdict := self._verdict(channel, episode, old, running, time))
            ):
                verdicts[channel] = verdict
            elif old and old.end is None and episode and _is_old(episode.end, time):
                # The story that leads now took it back long ago, and has only just been borne out.
                verdicts[channel] = old._replace(end=time)
            elif old:
                verdicts[channel] = old
        stories = tuple(
            story._replace(
                episodes={
                    c: e
                    for c, e in story.episodes.items()
                    if c in verdicts or not _is_old(e.end, time - _MEMORY)
                }
            )
            for story in panel.stories
        )
        return Panel(stories, verdicts)

    def _verdict(
        self, channel: int, episode: Episode, old: Verdict | None, running: list[Story], time: float
    ) -> Verdict | None:
        """Return the verdict on the leading story's episode, if the others bear it out."""
        goes_on = old is not None and (old.end is None or episode.start < old.end + MERGE_SECONDS)
        if not goes_on or (old and old.end is not None and episode.end is None):
            lasted = (time if episode.end is None else episode.end) - episode.start
            if episode.samples < FEWEST_SAMPLES or lasted < _SHORTEST_EPISODE:
                return None
            if not all(_blames(story, channel, episode.since) for story in running):
                return None
        diagnosis = _BY_MANNER.get(episode.manner) or self._crosscheck.diagnose(
            channel, episode.evidence
        )
        on_trial = (
            channel not in self._teller.witnesses
            and not episode.proved
            and (not old or old.end is None)
        )
        return Verdict(
            old.start if old and goes_on else episode.start,
            None if on_trial else episode.end,
            diagnosis,
        )


def _blames(story: Story, channel: int, since: float) -> bool:
    episode = story.episodes.get(channel)
    return episode is not None and (episode.end is None or episode.end > since)


def _is_old(end: float | None, time: float) -> bool:
    return end is not None and time - end > _MEMORY
