"""Estimates that each use a whole recording."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mrkf_ros.config.building import with_changes
from mrkf_ros.design.result import Design
from mrkf_ros.filter.smoother import Lap, Progress, smooth
from mrkf_ros.filter.step import Filter
from mrkf_ros.filter.story import NOISIER
from mrkf_ros.filter.watch import Finding
from mrkf_ros.fusion.estimate import Estimate
from mrkf_ros.fusion.projection import Projection
from mrkf_ros.geodesy import MapFrame
from mrkf_ros.sensors.faults import Fault
from mrkf_ros.sensors.measurement import NS
from mrkf_ros.timing.history import Step

# Seconds by which a rate's fault may have begun before its episode, or ended after it.
_MARGIN = 1.0


@dataclass
class _Run:
    """The steps from one start of the filter to the next. `used` has a bit for each channel."""

    laps: list[Lap] = field(default_factory=list)
    stamps: list[int] = field(default_factory=list)
    used: list[int] = field(default_factory=list)
    periodic: list[bool] = field(default_factory=list)
    altitudes: list[float] = field(default_factory=list)
    memory: Any = None
    frame: MapFrame | None = None


class Smoothing:
    """Keeps the live filter's steps. They are run again without the samples that proved wrong."""

    def __init__(self, design: Design) -> None:
        self._channels, self._runs = design.config.channels, list[_Run]()
        config = with_changes(design.config, {"filter.find_faults": False})
        self._filter = Filter(replace(design, config=config), periodic=False)
        crosscheck = self._filter.plant.crosscheck
        self._suspects = crosscheck.suspects if crosscheck else ()
        self._witnesses = [i for i, suspect in enumerate(self._suspects) if suspect.is_witness]

    def add_step(self, step: Step, projection: Projection) -> None:
        """Keep a final step, and the map that it lies on."""
        if not step.number or not self._runs:
            self._runs.append(_Run())
        run, outcome, readings = self._runs[-1], step.outcome, step.readings
        used = {
            c for c in (*outcome.nis, *outcome.first_heard) if (c, "outlier") not in outcome.events
        }
        if unused := [c for c in self._witnesses if c in readings.offsets and c not in used]:
            readings = readings.without(unused)
        run.laps.append(Lap(readings, step.u, {}, ()))
        run.stamps.append(step.stamp)
        run.used.append(sum(1 << channel for channel in used))
        run.periodic.append(outcome.periodic)
        run.memory, run.frame = outcome.memory, projection.frame
        run.altitudes.append(projection.altitude)

    def estimates(self, faults: list[Fault], progress: Progress) -> Iterator[Estimate]:
        """Yield the estimates. Each says whether the live filter used L_k at its step."""
        for run in self._runs:
            times = np.divide(run.stamps, NS)
            for fault in faults:
                self._amend(run, times, fault)
            outcomes = smooth(self._filter, run.laps, run.memory, progress)
            rows = zip(run.stamps, outcomes, run.periodic, run.altitudes, strict=True)
            for stamp, outcome, periodic, altitude in rows:
                finding = Finding(outcome._replace(periodic=periodic))
                yield Estimate(stamp, finding, self._filter.plant, run.frame, altitude)

    def _amend(self, run: _Run, times: Any, fault: Fault) -> None:
        """Treat a sensor as the live filter came to, from the very start of its fault."""
        names = [(channel.sensor.name, channel.kind.name) for channel in self._channels]
        channel = names.index((fault.sensor, fault.measures))
        margin = _MARGIN * (channel not in self._witnesses)
        steps = range(*np.searchsorted(times, [fault.start - margin, fault.end + margin]))
        heard = [step for step in steps if channel in run.laps[step].readings.offsets]
        kept = 2 * sum(run.used[step] >> channel & 1 for step in heard) > len(heard)
        reverses = self._suspects[channel].reversible and fault.kind == "wrong_sign" and kept
        for step in heard:
            lap = run.laps[step]
            if fault.kind == "noisy":
                lap = lap._replace(noisier={**lap.noisier, channel: NOISIER})
            elif reverses and fault.start + margin <= times[step] <= fault.end - margin:
                lap = lap._replace(
                    readings=lap.readings.negated(self._channels[channel].rows.start)
                )
            else:
                first = (channel,) * (step == heard[0])
                lap = Lap(lap.readings.without([channel]), lap.u, lap.noisier, lap.dropped + first)
            run.laps[step] = lap
