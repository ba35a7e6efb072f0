"""The smoother of Rauch, Tung and Striebel: a run of the filter, and then a pass backwards."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from mrkf_ros.arrays import Array, symmetric
from mrkf_ros.filter.step import NO_CAUTION, Caution, Filter, Outcome, Prior
from mrkf_ros.models.belief import Belief
from mrkf_ros.models.plant import Input
from mrkf_ros.sensors.readings import Readings

Progress = Callable[[Iterable[Any], str, int], Iterable[Any]]
# Of a unit diagonal: lets a state without noise be solved for.
_RIDGE = 1e-12
# A variance that falls by less has only been rounded.
_ROUNDING = 1e-9
# Steps: those after which a rough heading is good enough, and by which all sensors have begun.
_SETTLING_STEPS, _STARTING_STEPS = 300, 30
# A first sample that raises no variance by more than this factor meets an unknown state.
_UNKNOWN_ANYWAY = 2.5
_NO_NIS: dict[int, float] = {}


class Lap(NamedTuple):
    """A step's data, without what is known to be wrong. `dropped` channels fail from here on."""

    readings: Readings
    u: Input
    noisier: dict[int, float]
    dropped: tuple[int, ...]


def smooth(filter_: Filter, laps: Sequence[Lap], learned: Any, progress: Progress) -> list[Outcome]:
    """Return each step's outcome given all steps. `learned` is a first run's last memory."""
    hindsight, prior = filter_.plant.hindsight, filter_.start()
    prior = prior._replace(memory=hindsight.start(prior.memory, learned))
    if not hindsight.is_oriented(prior.memory) and hindsight.is_oriented(learned):
        run = _forwards(filter_, prior, laps)
        rough = list(_until(run, lambda outcome: hindsight.is_oriented(outcome.memory)))
        rough += islice(run, _SETTLING_STEPS)
        _backwards(filter_, rough, laps, lambda steps, *_: steps)
        # Sensors start one after another, so the first step may lack some.
        first = rough[0].filtered, rough[min(len(rough) - 1, _STARTING_STEPS)].memory
        belief, memory = hindsight.oriented(prior.belief, prior.memory, *first)
        prior = prior._replace(belief=belief, memory=memory)
    outcomes = list(progress(_forwards(filter_, prior, laps), "steps forwards", len(laps)))
    _backwards(filter_, outcomes, laps, progress)
    return outcomes


def _forwards(filter_: Filter, prior: Prior, laps: Sequence[Lap]) -> Iterator[Outcome]:
    for step, lap in enumerate(laps):
        caution = NO_CAUTION
        if crosscheck := filter_.plant.crosscheck:
            for channel in lap.dropped:
                belief, memory = crosscheck.without(prior.belief, prior.memory, channel)
                prior = prior._replace(belief=belief, memory=memory)
            caution = Caution(lap.noisier, (), crosscheck.is_blind(prior.memory))
        outcome, prior = filter_.step(step, prior, lap.readings, lap.u, caution)
        yield outcome._replace(nis=_NO_NIS)


def _backwards(
    filter_: Filter, outcomes: list[Outcome], laps: Sequence[Lap], progress: Progress
) -> None:
    """Smooth the outcomes in place."""
    for step in progress(range(len(outcomes) - 2, -1, -1), "steps backwards", len(outcomes) - 1):
        now, later = outcomes[step : step + 2]
        outcomes[step] = _smoothed(filter_, now, later, laps[step], laps[step + 1])


def _until(outcomes: Iterator[Outcome], is_last: Callable[[Outcome], bool]) -> Iterator[Outcome]:
    for outcome in outcomes:
        yield outcome
        if is_last(outcome):
            return


def _smoothed(filter_: Filter, now: Outcome, later: Outcome, lap: Lap, next_lap: Lap) -> Outcome:
    plant, hindsight = filter_.plant, filter_.plant.hindsight
    if any(reason == "reacquired" for _, reason in later.events):
        return now  # The estimate was lost, so what follows says nothing of this step.
    filtered, memory, is_all = hindsight.recalled(now.filtered, now.memory, *later[:2])
    if not is_all:
        predicted, ahead = plant.predict(filtered, memory, lap.u)
        prior = _as_updated(filter_, predicted, ahead, next_lap, later)
        # What the model has set anew, such as a speed at rest, no longer follows from this step.
        linked = prior.P.diagonal() >= predicted.P.diagonal() * (1 - _ROUNDING)
        both = np.ix_(linked, linked)
        gain = _solved(prior.P[both], hindsight.transition(filtered, memory)[linked] @ filtered.P).T
        error = gain @ np.array(hindsight.difference(prior.x, later.filtered.x))[linked]
        P = filtered.P + gain @ (later.filtered.P[both] - prior.P[both]) @ gain.T
        filtered = Belief(plant.correct(filtered.x, error.tolist()), symmetric(P))
    return now._replace(filtered=filtered, memory=memory)


def _as_updated(filter_: Filter, belief: Belief, memory: Any, lap: Lap, outcome: Outcome) -> Belief:
    """Return a prediction with the doubts that its step added before using the samples."""
    plant = filter_.plant
    if crosscheck := plant.crosscheck:
        for channel in lap.dropped:
            belief, memory = crosscheck.without(belief, memory, channel)
    belief, memory = plant.before_update(belief, memory, lap.readings)
    for channel in lap.readings.offsets:
        belief, memory = plant.before_sample(belief, memory, channel, lap.readings)
        if (channel, "jumped") in outcome.events or channel in outcome.first_heard:
            miss = plant.compare(belief.x, memory, lap.u, lap.readings, channel)[0]
            attempt = int(channel not in outcome.first_heard)
            P = plant.acquire(belief, memory, channel, miss, attempt)[0].P
            # A state that was unknown anyway has not jumped: it was there all along.
            if attempt or (P.diagonal() > _UNKNOWN_ANYWAY * belief.P.diagonal()).any():
                belief = Belief(belief.x, P)
    return belief


def _solved(P: Array, right: Array) -> Array:
    """Return P⁻¹ right, whatever the units of the states."""
    size = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1.0))[:, None]
    return np.asarray(
        np.linalg.solve(P / size / size.T + _RIDGE * np.eye(len(P)), right / size) / size
    )
