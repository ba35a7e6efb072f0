"""Decides when a step is complete enough to publish. It never waits for a slow sensor."""

from mrkf_ros.config.settings import Config
from mrkf_ros.sensors.measurement import NS
from mrkf_ros.timing.history import History
from mrkf_ros.timing.timeline import Timeline

# Averages about five intervals.
_SMOOTHING = 0.2
# Rates this near the fastest set the pace too.
_AS_FAST = 0.95
# A sensor that misses this many samples, and for this long, is no longer waited for.
_SILENT_INTERVALS, _SILENT_AT_LEAST = 5, NS // 2
# With intervals longer than this share of a step, no second sample is expected in one.
_ONCE_A_STEP = 0.75


class Pacing:
    """The fastest sensors set the pace. A step is due when each has delivered its share of it."""

    def __init__(self, config: Config) -> None:
        self._dt = round(config.dt * NS)
        self._once_a_step = _ONCE_A_STEP * self._dt
        sensors = dict(enumerate(config.sensors))
        # Receivers are late, however fast they are.
        prompt = {
            i: sensor for i, sensor in sensors.items() if not sensor.source.kinds[0].from_receiver
        } or sensors
        fastest = min(1 / config.dt, max(sensor.rate for sensor in prompt.values()))
        periods = {
            i: round(NS * s.intervals[1]) for i, s in prompt.items() if s.rate >= _AS_FAST * fastest
        }
        self._silent_after = {
            i: max(_SILENT_INTERVALS * period, _SILENT_AT_LEAST) for i, period in periods.items()
        }
        self._longest_wait = max(*periods.values(), self._dt) + self._dt // 2
        self._intervals = [NS / sensor.rate for sensor in config.sensors] + [0.0]
        self._channels = [config.model.channels_of(sensor) for sensor in config.sensors]
        self._previous = [0] * len(self._intervals)

    def may_complete(self, sensor: int, stamp: int, next_stamp: int) -> bool:
        """Note a sample, and return whether it could make the next step due."""
        interval = stamp - self._previous[sensor]
        self._previous[sensor] = stamp
        if 0 < interval < 2 * self._dt:
            self._intervals[sensor] += _SMOOTHING * (interval - self._intervals[sensor])
        return 2 * (stamp - next_stamp) >= self._dt or self._intervals[sensor] > self._once_a_step

    def is_due(self, history: History, timeline: Timeline) -> bool:
        """Whether to run the next step now."""
        newest, end = timeline.newest, history.next_stamp + self._dt // 2
        if newest is None or history.origin is None:
            return False
        if newest >= end + self._longest_wait:
            return True
        paced = False
        for sensor, silent_after in self._silent_after.items():
            last = timeline.last[sensor]
            last = history.origin if last is None else last
            if newest - last > silent_after:
                continue
            if last < end and not (
                self._intervals[sensor] > self._once_a_step
                and any(map(history.has_unused, self._channels[sensor]))
            ):
                return False
            paced = True
        return paced or newest >= end - self._dt
