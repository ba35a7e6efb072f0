"""Decides whether a stamp belongs to the filter's time, to a wrong clock, or to a new time.

A stamp far from the others is held back until later messages show which. If the sensor carries
on normally, it was a glitch. If only this sensor stays away, its clock is off. If all sensors
agree on the new time, time has jumped, and the held messages are replayed.
"""

import statistics
from functools import partial
from typing import NamedTuple

from mrkf_ros.config.settings import Config
from mrkf_ros.sensors.health import Health
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.timing.conditioning import Restamper

# Bounds the memory while a stream's stamps make no sense.
_MOST_HELD = 4096
# Fewer stamps that agree may be chance.
_FEWEST_AGREEING = 3
# How long a lone stream must stay away before its clock is blamed: long enough for the slowest
# sensor to speak, within these bounds.
_LEAST_PATIENCE, _MOST_PATIENCE = 2 * NS, 10 * NS
# Delay in transit and jitter stay below these.
_TRANSIT, _JITTER = 0.15 * NS, NS // 10
# A clock is slewed by less than this, and stepped by more.
_CLOCK_STEP = NS // 2
# In intervals of a stream: when the next sample is due at the latest, when it counts as silent,
# and when its held samples no longer form one run.
_NEXT_DUE, _SILENT_AFTER, _RUN_BREAKS = 1.5, 3, 5
# Less than this behind could be a true delay, and shifting the stamps would corrupt the estimate.
_LONGEST_LATENCY = 10 * NS


class Held(NamedTuple):
    """A stray message. `order` is its place in arrival, `skew` its lead on the timeline."""

    order: int
    stream: int
    stamp: int
    skew: int
    accepted_before: int
    measurement: Measurement


class Timeline:
    """Streams are the sensors in order, then the input u. All times are in nanoseconds."""

    def __init__(self, config: Config, health: Health) -> None:
        self._health = health
        self._names = list(health.sensors)
        self._sensor_count = len(config.sensors)
        self._offsets, self._latencies = [0] * len(self._names), [0] * len(self._names)
        self._held: list[list[Held]] = [[] for _ in self._names]
        self._accepted = self._strays = 0
        self.configure(config)
        self.restart()

    def configure(self, config: Config) -> None:
        """Take new rates, latencies and history."""
        dt = round(config.dt * NS)
        self._periods = [round(NS * sensor.intervals[1]) for sensor in config.sensors] + [dt]
        latencies = [round(sensor.latency * NS) for sensor in config.sensors] + [0]
        for stream, (old, new) in enumerate(zip(self._latencies, latencies, strict=True)):
            if old != new:
                self._set_offset(stream, 0)  # The user has taken the correction over.
        self._latencies = latencies
        # A receiver's messages are far apart, and those that come together are copies. Uneven
        # slots come together by design.
        self._restampers = [
            None
            if sensor.pattern or any(kind.from_receiver for kind in sensor.source.kinds)
            else Restamper(sensor.rate, partial(self._health.note, sensor.name, "bursts"))
            for sensor in config.sensors
        ] + [None]
        self._behind = max(round(config["filter.history"] * NS), dt)
        self._recent = min(self._behind, _CLOCK_STEP)
        # While only a late sensor speaks, the others are that much further ahead.
        self._ahead = max(NS, 2 * dt) + max(late for late in latencies if late <= self._behind)

    def restart(self) -> None:
        """Forget the time, but not the clock offsets."""
        self.newest: int | None = None
        self.newest_receipt: int | None = None
        self.last: list[int | None] = [None] * len(self._names)

    @property
    def follows_receipt(self) -> bool:
        """Whether stamps and times of receipt are on the same clock."""
        if self.newest is None or self.newest_receipt is None:
            return False
        return abs(self.newest - self.newest_receipt) <= self._ahead

    def accept(self, stream: int, measurement: Measurement) -> int | None:
        """Return the sample's time. None means that it is held or dropped; then call `settle`."""
        stamp, receipt = measurement.stamp_ns, measurement.receipt_ns
        if stamp is None and (stamp := self._stand_in(stream, receipt)) is None:
            return None
        if restamper := self._restampers[stream]:
            stamp = restamper.taken(stamp)
        stamp -= self._latencies[stream] + self._offsets[stream]
        is_usual = self.newest is not None and -self._recent <= stamp - self.newest <= self._ahead
        if not is_usual and not self._fits(stream, stamp, receipt):
            if not self._fits(stream, stamp + self._offsets[stream], receipt):
                self._hold(stream, stamp, measurement)
                return None
            stamp += self._offsets[stream]
            self._set_offset(stream, 0)
        if self._held[stream]:
            self._drop(stream)
        self.enter(stream, stamp, receipt)
        return stamp

    def likely(self, stream: int, measurement: Measurement) -> int:
        """Return a sample's time by what is known of its clock, and change nothing."""
        stamp = measurement.stamp_ns or self.now(measurement.receipt_ns)
        return stamp - self._latencies[stream] - self._offsets[stream]

    def skip_to(self, receipt: int | None) -> int:
        """Move on to this time of receipt as if all streams had reported, and return its time."""
        now = self.now(receipt)
        for stream, last in enumerate(self.last):
            if last is not None:
                self.enter(stream, now, receipt)
        return now

    def enter(self, stream: int, stamp: int, receipt: int | None) -> None:
        """Make a stamp part of the timeline."""
        self._accepted += 1
        last = self.last[stream]
        if last is None or stamp > last:
            self.last[stream] = stamp
        if self.newest is None or stamp > self.newest:
            self.newest, self.newest_receipt = stamp, receipt

    def settle(self, stream: int) -> tuple[list[Held], bool]:
        """Return held messages that can now be entered, and whether time has gone back."""
        run = self._held[stream]
        if not run:
            return [], False
        stamp, receipt = run[-1].stamp, run[-1].measurement.receipt_ns
        heard = [
            c for c in range(self._sensor_count) if self.last[c] is not None or self.newest is None
        ]
        active = [c for c in heard if self._is_active(c)]
        agreeing = [
            c
            for c, held in enumerate(self._held)
            if held and abs(held[-1].stamp - stamp) <= self._ahead + self._periods[c]
        ]
        # The receiving clock is the best check. Without it, silent sensors must agree too.
        confirmed = receipt is not None and self._near_receipt(stamp, receipt)
        voters = active if confirmed else heard
        if (
            set(voters) <= set(agreeing)
            and sum(len(self._held[c]) for c in agreeing) >= _FEWEST_AGREEING
        ):
            return self._jump(agreeing, stamp)
        longest_period = max((self._periods[c] for c in active), default=0)
        patience = min(max(_LEAST_PATIENCE, _NEXT_DUE * longest_period), _MOST_PATIENCE)
        if len(run) < _FEWEST_AGREEING or stamp - run[0].stamp < patience - _JITTER:
            return [], False
        if confirmed and not self.follows_receipt:
            return self._jump(agreeing, stamp)  # The timeline began on the wrong clock.
        contradicted = self.follows_receipt or (self.newest is None and run[-1].skew > 0)
        if run[0].accepted_before < self._accepted or (contradicted and self._is_steady(run)):
            return self._shift(stream), False
        return self._jump(agreeing, stamp) if len(run) == max(map(len, self._held)) else ([], False)

    def drop_held(self) -> None:
        """Give up on all held messages."""
        for stream in range(len(self._held)):
            self._drop(stream)

    def _near_receipt(self, stamp: int, receipt: int) -> bool:
        return -self._behind <= stamp - receipt <= self._ahead

    def _fits(self, stream: int, stamp: int, receipt: int | None) -> bool:
        if self.newest is None:
            return receipt is None or self._near_receipt(stamp, receipt)
        if stamp - self.newest <= self._ahead:
            # When the receiving clock has stepped back as well, an old stamp is not merely late.
            stepped_back = (
                receipt is not None and receipt < (self.newest_receipt or 0) - _CLOCK_STEP
            )
            return self.newest - stamp <= (_CLOCK_STEP if stepped_back else self._behind)
        last = self.last[stream]
        is_next = last is not None and stamp - last <= _NEXT_DUE * self._periods[stream]
        return is_next or stamp - self.now(receipt) <= self._ahead

    def now(self, receipt: int | None) -> int:
        """Return the timeline's time at this time of receipt."""
        if self.newest is None:
            return receipt or 0
        if receipt is None or self.newest_receipt is None:
            return self.newest
        return self.newest + max(0, receipt - self.newest_receipt)

    def _is_active(self, stream: int) -> bool:
        last = self.last[stream]
        if self.newest is None:
            return True
        return (
            last is not None
            and self.newest - last <= _SILENT_AFTER * self._periods[stream] + self._ahead
        )

    def _stand_in(self, stream: int, receipt: int | None) -> int | None:
        # Commands commonly have no header, and apply from their receipt anyway.
        if receipt is None or stream < self._sensor_count:
            self._health.note(self._names[stream], "no_time" if receipt is None else "no_stamp")
        if receipt is None or self.newest_receipt is None or self.follows_receipt:
            return receipt
        return self.now(receipt)

    def _hold(self, stream: int, stamp: int, measurement: Measurement) -> None:
        run = self._held[stream]
        reach = _RUN_BREAKS * self._periods[stream] + 2 * self._ahead
        if run and (len(run) >= _MOST_HELD or not -self._behind <= stamp - run[-1].stamp <= reach):
            self._drop(stream)
        self._strays += 1
        skew = stamp - self.now(measurement.receipt_ns)
        held = Held(self._strays, stream, stamp, skew, self._accepted, measurement)
        self._held[stream].append(held)

    def _jump(self, streams: list[int], stamp: int) -> tuple[list[Held], bool]:
        released = sorted(held for stream in streams for held in self._held[stream])
        for stream in streams:
            self._held[stream] = []
        self.drop_held()
        return released, self.newest is not None and stamp < self.newest

    def _is_steady(self, run: list[Held]) -> bool:
        skews = [held.skew for held in run]
        return max(skews) - min(skews) <= self._ahead + _CLOCK_STEP

    def _shift(self, stream: int) -> list[Held]:
        """Correct a clock that is steadily off, or else drop what it sent."""
        run = self._held[stream]
        skew = statistics.median_low(held.skew for held in run)
        if -_LONGEST_LATENCY < skew < 0 or not self._is_steady(run):
            self._drop(stream)
            return []
        # Leap seconds and time zones are whole seconds; the rest is delay in transit.
        whole = round(skew / NS) * NS
        skew = whole if abs(skew - whole) < _TRANSIT else skew
        self._set_offset(stream, self._offsets[stream] + skew)
        detail = f"offset {self._offsets[stream] / NS:+.2f} s"
        self._health.note(self._names[stream], "clock_offset", detail)
        self._held[stream] = []
        return [held._replace(stamp=held.stamp - skew) for held in run]

    def _set_offset(self, stream: int, offset: int) -> None:
        self._offsets[stream] = offset
        self._health.sensors[self._names[stream]].clock_offset = offset / NS

    def _drop(self, stream: int) -> None:
        for held in self._held[stream]:
            reason = "too_late" if -_LONGEST_LATENCY < held.skew < 0 else "stray_stamp"
            self._health.note(self._names[stream], reason, f"offset {held.skew / NS:+.2f} s")
        self._held[stream] = []
