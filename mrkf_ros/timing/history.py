"""The recent steps, kept so that a late sample can rewind and replay them."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from mrkf_ros.config.settings import Config
from mrkf_ros.faults.monitor import Finding, Monitor, MonitorState
from mrkf_ros.filter.step import Outcome
from mrkf_ros.models.state import FilterState
from mrkf_ros.sensors.measurement import NS
from mrkf_ros.sensors.readings import Readings
from mrkf_ros.timing.frame import Frame, Lock, Sample

# Bounds the memory, and the time that a rewind takes.
_MOST_STEPS = 2000
# Used samples are dropped in batches, which is cheaper.
_DISCARD_EVERY = 16


class Step(NamedTuple):
    """A step: what it started from, what it read, and what came of it."""

    number: int
    stamp: int
    before: tuple[MonitorState, list[int], Lock]
    readings: Readings
    u: tuple[float, ...]
    finding: Finding

    @property
    def prior(self) -> FilterState:
        """The published x(k|k−1)."""
        return self.before[0].main.prior

    @property
    def outcome(self) -> Outcome:
        """That of the hypothesis that is published."""
        return self.finding.outcome


class History:
    """One unbroken run of the filter. Its steps lie on a grid that starts at the earliest sample.

    `settled` is called once with each step, when no late sample can change it any more.
    """

    def __init__(self, config: Config, monitor: Monitor, settled: Callable[[Step], None]) -> None:
        self._dt, self._settled = round(config.dt * NS), settled
        self._frame = Frame(config)
        self._input_channel = len(config.channels)
        self._next = (monitor.start(monitor.plant.start()), [0] * len(config.channels), Lock())
        self._number = self._first_open = 0
        self.steps: deque[Step] = deque()
        self.origin: int | None = None
        self.next_stamp = 0
        self.configure(config, monitor)

    def configure(self, config: Config, monitor: Monitor) -> None:
        """Go on from the same state with other gains."""
        self._monitor = monitor
        self._frame.configure(config)
        # A sample later than the next step's stamp plus this cannot change an earlier step.
        self._reach = [slack - self._dt // 2 for slack in (*self._frame.slack, 0)]
        reach = config["filter.history"] * NS + max(self._frame.slack)
        self._length = min(math.ceil(reach / self._dt) + 3, _MOST_STEPS)

    @property
    def prior(self) -> FilterState:
        """What the next step will start from."""
        return self._next[0].main.prior

    @property
    def inputs(self) -> list[Sample]:
        """The samples of u that are still in force or to come."""
        return self._frame.inputs

    def overrule(self, prior: FilterState) -> None:
        """Replace that, and keep late samples from undoing it."""
        self.settle(0)
        self._next = (self._monitor.restart(self._next[0], prior), *self._next[1:])

    def skip_to(self, stamp: int) -> None:
        """Go on from the step at this time, with the same state."""
        self.settle(0)
        steps = max(0, (stamp - self.next_stamp) // self._dt)
        self._number = self._first_open = self._number + steps
        self.next_stamp += steps * self._dt
        self._next = (self._next[0], self._frame.cursors_at_end(), Lock())

    def has_unused(self, channel: int) -> bool:
        """Whether a sample of this channel is waiting for a step."""
        return self._frame.has_unused(channel, self._next[1])

    def insert(self, channel: int, sample: Sample) -> str | None:
        """Queue a sample, and undo the steps that it changes. Return why not, if it is refused."""
        stamp, is_sensor = sample[0], channel != self._input_channel
        if self.origin is None:
            if is_sensor:
                self.origin = self.next_stamp = stamp
            return self._frame.insert(channel, sample)
        if stamp > self.next_stamp + self._reach[channel] and stamp >= self.origin:
            return self._frame.insert(channel, sample)
        number = (stamp - self.origin + self._dt // 2) // self._dt
        if number < self._first_open and self._first_open:
            return "too_late"
        if refusal := self._frame.insert(channel, sample):
            return refusal
        if is_sensor and stamp < self.origin and not self._first_open:
            self.origin = stamp
            self._rewind(0)
        else:
            self._rewind_for(channel, stamp, number)
        return None

    def advance(self) -> Step:
        """Run the next step."""
        state, cursors, lock = before = self._next
        number, stamp = self._number, self.next_stamp
        readings, cursors, lock = self._frame.read(number, stamp, cursors, lock)
        u = self._frame.input_at(stamp)
        finding, state = self._monitor.step(state, readings, u)
        step = Step(number, stamp, before, readings, u, finding)
        self.steps.append(step)
        self._next = (state, cursors, lock)
        self._number, self.next_stamp = number + 1, stamp + self._dt
        if len(self.steps) > self._length:
            self.settle(self._length)
        return step

    def settle(self, keep: int) -> None:
        """Close all but the newest `keep` steps."""
        while len(self.steps) > keep:
            step = self.steps.popleft()
            self._first_open = step.number + 1
            if not step.number % _DISCARD_EVERY:
                self._frame.discard(step.before[1], step.stamp)
            self._settled(step)

    def _rewind_for(self, channel: int, stamp: int, number: int) -> None:
        if channel != self._input_channel:
            # An earlier step that went without, or reached ahead, may take this sample.
            earliest = stamp - self._frame.slack[channel] - self._dt // 2
            for step in reversed(self.steps):
                if step.stamp < earliest:
                    break
                reached = step.readings.offsets.get(channel, 0.0) * NS > stamp - step.stamp
                if reached or channel in step.readings.missed:
                    number = min(number, step.number)
        if number < self._number:
            self._rewind(max(number, 0))

    def _rewind(self, number: int) -> None:
        while self.steps and self.steps[-1].number >= number:
            self._next = self.steps.pop().before
        self._number = number
        self.next_stamp = (self.origin or 0) + number * self._dt
