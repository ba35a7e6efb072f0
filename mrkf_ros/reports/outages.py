"""Measures the drift in an outage, by running the filter on without the receivers."""

from array import array

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.design.result import Design
from mrkf_ros.filter.step import Filter, Outcome
from mrkf_ros.models.state import FilterState
from mrkf_ros.sensors.measurement import NS
from mrkf_ros.timing.history import Step

OUTAGE_SECONDS = 30.0
# Seconds from the start to the first outage, and from one's start to the next at first.
_FIRST, _EVERY = 25.0, 10.0
# After each this many outages they start half as often, which bounds the work of a long recording.
_THINNING = 30


class Outages:
    """Sees each final step. A row is an outage's first and last time, the travel over it, and the
    travel of the filter that had fixes.
    """

    def __init__(self, design: Design, axes: list[int]) -> None:
        config = design.config
        self._filter, self._dt = Filter(design), config.dt
        self._withheld = [i for i, c in enumerate(config.channels) if c.kind.from_receiver]
        self._axes = axes
        self._running: list[tuple[float, Array, list[int], FilterState]] = []
        self._next, self._started, self._rows = _FIRST, 0, array("d")
        self._last: Outcome | None = None

    def add_step(self, step: Step) -> None:
        """Advance the outages under way, and start one if it is time."""
        if not (self._axes and self._withheld):
            return
        if not step.number:
            self._running, self._next = [], _FIRST
        time, seconds = step.stamp / NS, step.number * self._dt
        if seconds >= self._next and self._last and self._has_fixes(step):
            # A sensor that was excluded before stays so.
            left_out = [*self._withheld, *step.before[0].main.excluded]
            self._running.append((time - self._dt, self._place(self._last), left_out, step.prior))
            self._started += 1
            self._next = seconds + _EVERY * 2 ** (self._started // _THINNING)
        self._last, running, self._running = step.outcome, self._running, []
        for start, place, left_out, prior in running:
            outcome, prior = self._filter.step(prior, step.readings.without(left_out), step.u)
            if time - start < OUTAGE_SECONDS:
                self._running.append((start, place, left_out, prior))
            else:
                ends = (self._place(own) - place for own in (outcome, step.outcome))
                self._rows.extend([start, time, *np.concatenate(list(ends))])

    def travels(self) -> Array:
        """Return the rows."""
        return np.array(self._rows).reshape(-1, 2 + 2 * len(self._axes))

    def _has_fixes(self, step: Step) -> bool:
        return not step.outcome.nis.keys().isdisjoint(self._withheld)

    def _place(self, outcome: Outcome) -> Array:
        state = self._filter.plant.outputs.values(outcome.state)
        return np.array(state)[self._axes]
