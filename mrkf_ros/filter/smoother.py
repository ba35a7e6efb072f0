"""The smoother of Rauch, Tung and Striebel: a run of the filter, and then a pass backwards."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from mrkf_ros.arrays import Array, symmetric
from mrkf_ros.filter.step import Filter, Outcome
from mrkf_ros.models.plant import Input
from mrkf_ros.models.state import FilterState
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


class StepData(NamedTuple):
    """A step's data, without what is known to be wrong. `excluded` channels fail from here on."""

    readings: Readings
    u: Input
    excluded: tuple[int, ...] = ()


def smooth(
    filter_: Filter, steps: Sequence[StepData], last: FilterState, progress: Progress
) -> list[Outcome]:
    """Return each step's outcome given all steps. `last` is a first run's last state."""
    model, start = filter_.plant.smoothing, filter_.plant.start()
    model.take_constants(start, last)
    if not model.is_initialised(start) and model.is_initialised(last):
        run = _forwards(filter_, start, steps)
        rough = list(_until(run, lambda outcome: model.is_initialised(outcome.state)))
        rough += islice(run, _SETTLING_STEPS)
        _backwards(filter_, rough, steps, lambda items, *_: items)
        # Sensors start one after another, so the first step may lack some.
        model.initialise(start, rough[0].state, rough[min(len(rough) - 1, _STARTING_STEPS)].state)
    outcomes = list(progress(_forwards(filter_, start, steps), "steps forwards", len(steps)))
    _backwards(filter_, outcomes, steps, progress)
    return outcomes


def _forwards(filter_: Filter, prior: FilterState, steps: Sequence[StepData]) -> Iterator[Outcome]:
    for step in steps:
        _exclude(filter_, prior, step)
        outcome, prior = filter_.step(prior, step.readings, step.u)
        yield outcome


def _exclude(filter_: Filter, state: FilterState, step: StepData) -> None:
    if step.excluded and (model := filter_.plant.fault_model):
        for channel in step.excluded:
            model.exclude(state, channel)
        model.allow_manoeuvre(state)


def _backwards(
    filter_: Filter, outcomes: list[Outcome], steps: Sequence[StepData], progress: Progress
) -> None:
    """Smooth the outcomes in place."""
    for k in progress(range(len(outcomes) - 2, -1, -1), "steps backwards", len(outcomes) - 1):
        # After a lock-out the estimate was lost, so what follows says nothing of this step.
        if all(event != "reacquired" for _, event in outcomes[k + 1].events):
            _smooth_step(filter_, outcomes[k].state, outcomes[k + 1], steps[k], steps[k + 1])


def _until(outcomes: Iterator[Outcome], is_last: Callable[[Outcome], bool]) -> Iterator[Outcome]:
    for outcome in outcomes:
        yield outcome
        if is_last(outcome):
            return


def _smooth_step(
    filter_: Filter, state: FilterState, later: Outcome, step: StepData, next_step: StepData
) -> None:
    """x ⊞= G (later ⊟ prior) and P += G (P_later − P_prior) Gᵀ, with G = P Aᵀ P_prior⁻¹."""
    plant, model = filter_.plant, filter_.plant.smoothing
    if model.carry_back(state, later.state):
        return
    prior = state.copy()
    plant.predict(prior, step.u)
    predicted = prior.P.diagonal().copy()
    _prepare(filter_, prior, next_step, later)
    # What the model has set anew, such as a speed at rest, no longer follows from this step.
    linked = prior.P.diagonal() >= predicted * (1 - _ROUNDING)
    both = np.ix_(linked, linked)
    gain = _solved(prior.P[both], model.transition(state)[linked] @ state.P).T
    error = gain @ np.array(model.difference(prior.x, later.state.x))[linked]
    if model.lowers_covariance:
        state.P = symmetric(state.P + gain @ (later.state.P[both] - prior.P[both]) @ gain.T)
    state.x = plant.corrected(state.x, error.tolist())


def _prepare(filter_: Filter, prior: FilterState, step: StepData, outcome: Outcome) -> None:
    """Add to a prediction the uncertainty that its step added before using the samples."""
    plant = filter_.plant
    _exclude(filter_, prior, step)
    plant.prepare(prior, step.readings)
    for channel in step.readings.offsets:
        if (channel, "jumped") in outcome.events or channel in outcome.first_heard:
            moved, attempt = prior.copy(), int(channel not in outcome.first_heard)
            plant.acquire(
                moved, channel, plant.innovation(prior, step.u, step.readings, channel), attempt
            )
            # A state that was unknown anyway has not jumped: it was there all along.
            if attempt or (moved.P.diagonal() > _UNKNOWN_ANYWAY * prior.P.diagonal()).any():
                prior.P = moved.P


def _solved(P: Array, right: Array) -> Array:
    """Return P⁻¹ right, whatever the units of the states."""
    size = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1.0))[:, None]
    return np.asarray(
        np.linalg.solve(P / size / size.T + _RIDGE * np.eye(len(P)), right / size) / size
    )
