"""Estimates that each use a whole recording."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrkf_ros.design.result import Design
from mrkf_ros.faults.monitor import Finding
from mrkf_ros.filter.smoother import Progress, StepData, smooth
from mrkf_ros.filter.step import Filter
from mrkf_ros.fusion.estimate import Estimate
from mrkf_ros.fusion.projection import Projection
from mrkf_ros.geodesy import MapFrame
from mrkf_ros.sensors.faults import Fault
from mrkf_ros.sensors.measurement import NS
from mrkf_ros.timing.history import Step

# Seconds by which a rate's fault may have begun before its episode, or ended after it.
_MARGIN = 4.0


@dataclass
class _Run:
    """The steps from one start of the filter to the next."""

    steps: list[StepData] = field(default_factory=list)
    stamps: list[int] = field(default_factory=list)
    periodic: list[bool] = field(default_factory=list)
    altitudes: list[float] = field(default_factory=list)
    last: Any = None
    frame: MapFrame | None = None


class Smoothing:
    """Keeps the live filter's steps. They are run again without the samples that proved wrong."""

    def __init__(self, design: Design) -> None:
        self._channels, self._runs = design.config.channels, list[_Run]()
        self._filter = Filter(design, periodic=False)
        self._aiding = [i for i, channel in enumerate(self._channels) if channel.kind.is_aiding]
        if not self._filter.plant.fault_model:
            self._aiding = []

    def add_step(self, step: Step, projection: Projection) -> None:
        """Keep a final step, and the map that it lies on."""
        if not step.number or not self._runs:
            self._runs.append(_Run())
        run, outcome, readings = self._runs[-1], step.outcome, step.readings
        used = {
            c for c in (*outcome.nis, *outcome.first_heard) if (c, "outlier") not in outcome.events
        }
        if unused := [c for c in self._aiding if c in readings.offsets and c not in used]:
            readings = readings.without(unused)
        run.steps.append(StepData(readings, step.u))
        run.stamps.append(step.stamp)
        run.periodic.append(outcome.periodic)
        run.last, run.frame = outcome.state, projection.frame
        run.altitudes.append(projection.altitude)

    def estimates(self, faults: list[Fault], progress: Progress) -> Iterator[Estimate]:
        """Yield the estimates. Each says whether the live filter used L_k at its step."""
        for run in self._runs:
            times = np.divide(run.stamps, NS)
            for fault in faults:
                self._amend(run, times, fault)
            outcomes = smooth(self._filter, run.steps, run.last, progress)
            rows = zip(run.stamps, outcomes, run.periodic, run.altitudes, strict=True)
            for stamp, outcome, periodic, altitude in rows:
                outcome.periodic, outputs = periodic, self._filter.plant.outputs
                yield Estimate(stamp, Finding(outcome, {}), outputs, run.frame, altitude)

    def _amend(self, run: _Run, times: Any, fault: Fault) -> None:
        """Leave a sensor out from the very start of its fault."""
        names = [(channel.sensor.name, channel.kind.name) for channel in self._channels]
        channel = names.index((fault.sensor, fault.measures))
        margin = 0.0 if channel in self._aiding else _MARGIN
        span = range(*np.searchsorted(times, [fault.start - margin, fault.end + margin]))
        heard = [k for k in span if channel in run.steps[k].readings.offsets]
        for k in heard:
            readings, u, excluded = run.steps[k]
            first = (channel,) if k == heard[0] else ()
            run.steps[k] = StepData(readings.without([channel]), u, excluded + first)
