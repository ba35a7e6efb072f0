"""Takes measurements in any order, and gives one estimate a step."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import zip_longest

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.design.result import Design
from mrkf_ros.errors import MrkfError, did_you_mean
from mrkf_ros.faults.monitor import monitor_of
from mrkf_ros.filter.step import Filter
from mrkf_ros.fusion.estimate import Estimate
from mrkf_ros.fusion.projection import HIGHEST, Projection
from mrkf_ros.fusion.screening import Intake, Screen
from mrkf_ros.geodesy import MapFrame
from mrkf_ros.models.outputs import Learned
from mrkf_ros.sensors.fixes import FIX_SIZE
from mrkf_ros.sensors.health import USUAL, Health
from mrkf_ros.sensors.kind import LARGEST_VALUE
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.sensors.sensor import INPUT
from mrkf_ros.timing.history import History, Step
from mrkf_ros.timing.increments import Increments
from mrkf_ros.timing.pacing import Pacing
from mrkf_ros.timing.timeline import Timeline

# Steps: about a second of work. A longer gap would stall the node.
_LONGEST_CATCH_UP = 10_000
# Any gap is bridged that is no longer than this many steps, or intervals of the fastest sensor.
_USUAL_GAP = 3
# Metres: far off the Earth. A pose that is set gets at least the second as its variance.
_FARTHEST_POSE, _LEAST_POSE_VARIANCE = 1e9, 1e-6
# Beyond these the next products overflow.
_LARGEST_STATE, _LARGEST_VARIANCE = 1e30, 1e60
# Coasting stays this far behind the clock, so that delayed samples still find their steps open.
_COASTING_LAG = NS // 2
# Uneven slots are missed while their phase is being found, which takes this many frames.
_LOCKING_FRAMES = 2


class Engine:
    """The estimator with all of its controls. `Estimator` is its public face.

    `observer` sees each step once it is final. `periodic=False` gives the full Kalman filter,
    as a yardstick. `meanwhile` is that of `Filter`, and must not change this engine.
    """

    def __init__(
        self,
        design: Design,
        warn: Callable[[str], object] | None = None,
        *,
        inform: Callable[[str], object] | None = None,
        observer: Callable[[Step], None] | None = None,
        periodic: bool = True,
        meanwhile: Callable[[], None] | None = None,
    ) -> None:
        config = design.config
        keys = {sensor.name: sensor.source.key for sensor in config.sensors}
        self.health = Health({**keys, INPUT: INPUT}, warn, inform)
        self._names, self._healths = list(self.health.sensors), list(self.health.sensors.values())
        self._streams = {source.name: self._names.index(source.name) for source in config.sources}
        self._observer = observer
        self._filter_of = partial(Filter, periodic=periodic, meanwhile=meanwhile)
        if warn and design.caveat:
            warn(design.caveat)
        self._intakes: list[Intake] = []
        self._adopt(design)
        self.timeline = Timeline(config, self.health)
        self.projection = Projection(config)
        self._set_frame: MapFrame | None = None
        self._history = History(config, self._monitor, self._settled)
        self._published: float = -math.inf
        self._latest: Step | None = None
        self._is_posed = False
        # The channels whose last sample was missed.
        self._out: set[int] = set()
        self._excused_until: float = -math.inf

    @property
    def latest(self) -> Estimate | None:
        """The newest step's estimate, with the late samples that have come since."""
        return self._estimate(self._latest) if self._latest else None

    def learned(self, units: Mapping[str, float]) -> list[Learned]:
        """Return what the filter has learned of its sensors by now."""
        outputs = self._monitor.plant.outputs
        return outputs.learned(self._latest.outcome.filtered(), units) if self._latest else []

    def last_stamp(self, name: str) -> int | None:
        """Return the time of a sensor's newest usable sample."""
        return self.timeline.last[self._streams[name]]

    def age(self, name: str, now_ns: int) -> float | None:
        """Return the seconds since then, even if stamps are not on the clock of `now_ns`."""
        last = self.last_stamp(name)
        return None if last is None else (self.timeline.now(now_ns) - last) / NS

    def time_of(self, measurement: Measurement) -> int:
        """Return the time that a measurement is likely to be given, without taking it."""
        return self.timeline.likely(self._streams[measurement.sensor], measurement)

    def add(self, measurement: Measurement) -> list[Estimate]:
        """Take a measurement, and return the estimates of the steps that it completes."""
        stream = self._streams.get(measurement.sensor)
        if stream is None:
            hint = did_you_mean(measurement.sensor, self._streams)
            raise MrkfError(f"{measurement.sensor} is not in sensors.names.{hint}")
        self._healths[stream].received += 1
        if increments := self._increments.get(stream):
            if (rates := increments.rates(measurement)) is None:
                return []
            measurement = rates
        usable, fault = self._screens[stream].check(measurement)
        if fault:
            self.health.note(measurement.sensor, fault, self._screens[stream].remedy(fault, usable))
        if not usable:
            return []
        newest = self.timeline.newest
        if (stamp := self.timeline.accept(stream, measurement)) is not None:
            return self._enter(stream, stamp, measurement, usable, newest)
        released, went_back = self.timeline.settle(stream)
        if went_back:
            self.reset("time went back", keep_input=False)
            self.timeline.restart()
            self._excused_until = -math.inf
            self.projection, self._published = Projection(self.config, self._set_frame), -math.inf
        estimates = []
        for held in released:
            newest, (usable, _) = (
                self.timeline.newest,
                self._screens[held.stream].check(held.measurement),
            )
            self.timeline.enter(held.stream, held.stamp, held.measurement.receipt_ns)
            estimates += self._enter(held.stream, held.stamp, held.measurement, usable, newest)
        return estimates

    def coast(self, now_ns: int) -> list[Estimate] | None:
        """Predict on while all sensors are silent. Return None once that is pointless."""
        newest = self.timeline.newest
        if newest is None or not self.timeline.follows_receipt:
            return None
        if now_ns - newest > self.longest_gap:
            return None
        return self._run(now_ns - _COASTING_LAG)

    def finish(self) -> list[Estimate]:
        """Return the steps that are still waiting at the end of a recording, and close them."""
        newest = self.timeline.newest
        estimates = [] if newest is None else self._run(newest)
        self.timeline.drop_held()
        self._history.settle(0)
        return estimates

    def run_through(self, measurements: Iterable[Measurement]) -> Iterator[Estimate]:
        """Yield every estimate of a whole recording."""
        for measurement in measurements:
            yield from self.add(measurement)
        yield from self.finish()

    def retune(self, design: Design) -> None:
        """Go on from the same state with another design for the same states and sensors."""
        self._adopt(design)
        self.timeline.configure(self.config)
        self._history.configure(self.config, self._monitor)

    def reset(self, cause: str, *, keep_input: bool = True) -> None:
        """Start again from the next measurements, on the same map."""
        old, self._history = self._history, History(self.config, self._monitor, self._settled)
        old.settle(0)
        self._latest, self._is_posed = None, False
        self._renew_intakes()
        if keep_input:
            for sample in old.inputs:
                self._history.insert(len(self.config.channels), sample)
        self.health.note_reset(cause)

    def set_pose(self, pose: tuple[float, float, float], covariance: Array) -> None:
        """Set the vehicle's x, y and heading. A covariance that is not valid counts as small."""
        if not all(abs(value) < _FARTHEST_POSE for value in pose):
            raise MrkfError("set_pose needs a finite pose.")
        covariance = covariance / 2 + covariance.T / 2
        if not (np.abs(covariance) < LARGEST_VALUE).all() or np.linalg.eigvalsh(covariance)[0] < 0:
            covariance = np.zeros((3, 3))
        prior = self._history.prior.copy()
        outputs = self._monitor.plant.outputs
        outputs.set_pose(prior, pose, covariance + _LEAST_POSE_VARIANCE * np.eye(3))
        self._history.overrule(prior)
        self._is_posed = True

    def excuse_sensors(self, receipt: int | None) -> None:
        """Count nothing against them until a little after this time. The caller lost messages."""
        self._excused_until = self.timeline.now(receipt) + NS

    def skip_to(
        self, receipt: int | None, pose: tuple[tuple[float, float, float], Array] | None
    ) -> None:
        """Leave out the steps until this time. Go on from a pose with its covariance, or anew."""
        if pose is None:
            self._start_over("the node was overloaded")
            self.timeline.restart()
            return
        self._history.skip_to(self.timeline.skip_to(receipt))
        self._renew_intakes()
        self.set_pose(*pose)
        # The rates start again from their next samples.
        prior = self._history.prior
        prior.acquired = frozenset(c for c in prior.acquired if self._channels[c].kind.is_aiding)

    def set_datum(self, latitude: float, longitude: float, altitude: float) -> None:
        """Move the vehicle's map. The filter starts again, from its place and heading if known."""
        if not (abs(latitude) <= 90 and abs(longitude) <= 180):
            raise MrkfError(
                f"It is {latitude}, {longitude}. Give latitude and longitude in degrees."
            )
        frame = MapFrame(latitude, longitude, altitude if abs(altitude) < HIGHEST else 0.0)
        if frame == self.projection.frame:
            return
        latest, self._set_frame = self.latest, frame
        self.projection, place = Projection(self.config, frame), latest and latest.geodetic
        if latest and place:
            self.reset("the datum was set")
            if latest.mode != "heading unknown":
                (_, _, heading), covariance = self._pose_of(latest)
                self.set_pose((*frame.project(*place), heading), covariance)

    def _start_over(self, cause: str) -> None:
        """Reset. Dead reckoning alone goes on from its pose, which nothing else would restore."""
        latest = self.latest
        self.reset(cause)
        if latest and self.config.model.ground and not self._positions:
            with suppress(MrkfError):
                self.set_pose(*self._pose_of(latest))

    def _pose_of(self, estimate: Estimate) -> tuple[tuple[float, float, float], Array]:
        axes = [self.config.indices[quantity] for quantity in ("x", "y", "yaw")]
        x, y, heading = (estimate.state[axis] for axis in axes)
        return (x, y, heading), estimate.covariance[np.ix_(axes, axes)]

    def _adopt(self, design: Design) -> None:
        self.config = config = design.config
        self._monitor = monitor_of(self._filter_of(design), config)
        self._pacing = Pacing(config)
        self._channels = config.channels
        self._positions = config.positions
        self._renew_intakes()
        self._screens = {
            stream: Screen(config, sensor.source, config.model.channels_of(sensor)[0])
            for stream, sensor in enumerate(config.sensors)
        }
        self._increments = {
            stream: Increments(sensor, partial(self.health.note, sensor.name, "pose_jumped"))
            for stream, sensor in enumerate(config.sensors)
            if sensor.poses
        }
        if config.input:
            self._screens[len(config.sensors)] = Screen(config, config.input, len(self._channels))
        gap = min(config["filter.max_gap"], _LONGEST_CATCH_UP * config.dt)
        interval = max(config.dt, min(sensor.intervals[1] for sensor in config.sensors))
        self.longest_gap = NS * max(gap, _USUAL_GAP * interval)

    def _renew_intakes(self) -> None:
        pairs = zip_longest(self._channels, self._intakes)
        self._intakes = [Intake(channel, self.health, before) for channel, before in pairs]

    def _enter(
        self,
        stream: int,
        stamp: int,
        measurement: Measurement,
        usable: list[tuple[int, slice]],
        newest: int | None,
    ) -> list[Estimate]:
        name, _, values, variances, receipt, fix_status = measurement
        if newest is not None and stamp - newest > self.longest_gap:
            self._start_over(
                f"no sample for {(stamp - newest) / NS:.0f} s, which is over filter.max_gap"
            )
        if fix_status is not None and (values := self._in_metres(stream, values, usable)) == ():
            return []
        if receipt is not None:
            self._healths[stream].latency = (receipt - stamp) / NS
        history, next_stamp, refusal = self._history, self._history.next_stamp, None
        for channel, _ in usable:
            if name == INPUT:
                refusal = history.insert(channel, (stamp, tuple(values), 1.0))
                break
            for sample in self._intakes[channel].samples(stamp, values, variances):
                refusal = history.insert(channel, sample) or refusal
        if refusal:
            self.health.note(name, refusal)
        due = not refusal and self._pacing.may_complete(stream, stamp, next_stamp)
        if due or history.next_stamp < next_stamp:
            return self._run(self._published)
        return []

    def _in_metres(
        self, stream: int, values: tuple[float, ...], usable: list[tuple[int, slice]]
    ) -> tuple[float, ...]:
        """Return the values of a measurement with a fix; none if the datum is far from it."""
        sensor, fix, others = self.config.sensors[stream], values[:FIX_SIZE], values[FIX_SIZE:]
        rows = len(sensor.source.kinds[0].quantities)
        if not usable or usable[0][1].start:
            # An altitude means nothing before there is a datum.
            if "z" in (quantities := sensor.source.quantities[rows:]) and not self.projection.frame:
                return ()
            return (*fix[:rows], *self.projection.above_datum(quantities, others))
        if self.config.values.get("wait_for_datum") and not self.projection.given:
            self.health.note(sensor.name, "no_datum")
            return ()
        if distance := self.projection.misses_datum(fix):
            self.health.note(sensor.name, "far_from_datum", f"{distance / 1000:.0f} km away")
            return ()
        place = self.projection.to_metres(rows, fix)
        return (*place, *self.projection.above_datum(sensor.source.quantities[rows:], others))

    def _run(self, until: float) -> list[Estimate]:
        """Run the steps up to `until`, and then those that are due."""
        history, estimates = self._history, []
        until = max(until, self._published)
        while history.origin is not None and (
            history.next_stamp <= until or self._pacing.is_due(history, self.timeline)
        ):
            try:
                step = history.advance()
            except (np.linalg.LinAlgError, ArithmeticError, ValueError):
                step = None
            if step is None or not _is_sound(step):
                self._start_over("the estimate overflowed")
                break
            self._latest = step
            if step.stamp > self._published:
                self._published = step.stamp
                estimates.append(self._estimate(step))
        return estimates

    def _estimate(self, step: Step) -> Estimate:
        outputs, projection = self._monitor.plant.outputs, self.projection
        is_placed = self._is_posed or self._positions & step.finding.outcome.state.acquired
        # The map may be known by now, from a fix that belongs to a later step.
        frame = projection.frame if is_placed else None
        return Estimate(step.stamp, step.finding, outputs, frame, projection.altitude)

    def _settled(self, step: Step) -> None:
        outcome, health = step.outcome, self.health
        if not health.steps:
            health.start = step.stamp / NS
        is_moving = self._monitor.plant.outputs.is_moving(outcome.state)
        health.note_step(outcome.periodic, outcome.proved, is_moving)
        channels = self._channels
        for channel, nis in outcome.nis.items():
            own = channels[channel]
            health.note_innovation(own.sensor.name, nis / own.size, is_aiding=own.kind.is_aiding)
        is_excused = step.stamp < self._excused_until
        for channel, reason in () if is_excused else outcome.events:
            health.note(channels[channel].sensor.name, reason)
            health.resets += reason == "reacquired"
        if self._out:
            self._out.difference_update(step.readings.offsets)
        if not is_excused and step.readings.missed:
            self._note_missed(step)
        if step.finding.verdicts or health.faults.ongoing:
            start = step.stamp / NS - step.number * self.config.dt
            health.faults.follow(channels, step.finding.verdicts, start, step.stamp / NS)
        if self._observer:
            self._observer(step)

    def _note_missed(self, step: Step) -> None:
        health, channels, missed = self.health, self._channels, step.readings.missed
        heard = step.prior.acquired
        for name, c in {channels[c].sensor.name: c for c in missed if c in heard}.items():
            sensor, seconds = channels[c].sensor, health.steps * self.config.dt
            if sensor.pattern and step.number < _LOCKING_FRAMES * self.config.schedule.period:
                continue
            # Jitter moves samples out of their slots, and loses none.
            is_short = health.sensors[name].received < (1 - USUAL) * seconds * sensor.rate
            setting = f"{sensor.source.key}.rate" + " and slots" * bool(sensor.pattern)
            remedy = f"if that is usual, check {setting}" * is_short
            health.note(name, "missed", remedy, goes_on=c in self._out or not is_short)
        self._out.update(missed)


def _is_sound(step: Step) -> bool:
    outcome = step.finding.outcome
    x, P = outcome.state.x, outcome.state.P
    if not sum(map(abs, x)) < _LARGEST_STATE:
        return False
    return outcome.periodic or 0 <= sum(P.diagonal().tolist()) < _LARGEST_VARIANCE
