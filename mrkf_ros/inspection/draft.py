"""A config in the making: its sensors, and the settings that their timing gives."""

import math
from typing import NamedTuple

import numpy as np

from mrkf_ros.config.building import build_config
from mrkf_ros.inspection.calibration import plain_unit
from mrkf_ros.inspection.choice import offering, unsure_receivers
from mrkf_ros.inspection.config_text import Entries, as_yaml, with_given
from mrkf_ros.inspection.motion_sensors import AXIS
from mrkf_ros.inspection.signals import Series
from mrkf_ros.inspection.stream import PLACE, Stream
from mrkf_ros.inspection.unused import Used
from mrkf_ros.models.vehicle.measurements.catalogue import KINDS
from mrkf_ros.parameters.parameter import Values
from mrkf_ros.sensors.rates import rounded_rate

# The shares within which a measured rate is rounded to a nominal one.
_NEAR_FOR_FIXES, _NEAR = 0.04, 0.005
# Seconds by which the node itself takes a clock to be ahead, or behind.
_AHEAD, _BEHIND, _LONGEST_LATENCY = 1.0, 10.0, 1e6
# The steps to choose from. The wheels must report in most, unless they are too slow for any.
_STEPS, _MOST_STEPS_HEARD = (0.1, 0.2, 0.25, 0.5), 0.7
# In rad/s: the most that a config takes. Only a broken gyro shows more.
_LARGEST_BIAS = 1.0
# The length of the mean phase of two sensors that keep time.
_IN_STEP = 0.9
# Seconds: half the default history, and the most that is proposed.
_LATE, _LONGEST_HISTORY = 1.0, 20


class Proposed(NamedTuple):
    """A config as commented YAML, the faults that its sensors show, and what it uses."""

    text: str
    warnings: list[str]
    used: Used


class Draft:
    """The sensors so far: each a stream, with the settings of each kind that it gives."""

    def __init__(self, streams: list[Stream], clock: Stream, given: Values) -> None:
        self.top: Entries = {}
        self._given = given
        self._beside: dict[int, tuple[str, Entries]] = {}
        self._streams, self._clock = streams, clock
        self._sensors: dict[str, tuple[Stream, dict[str, Entries]]] = {}

    def add(self, name: str, stream: Stream, kind: str, entries: Entries) -> str:
        """Add a kind to this stream's sensor, and return its name. A table may have its own."""
        known = (name for name, (other, _) in self._sensors.items() if other is stream)
        own = stream.wish[0] if stream.wish else "" if stream.source.type else stream.source.name
        name = next(known, own if own and own not in self._sensors else name)
        self._sensors.setdefault(name, (stream, {}))[1][kind] = entries
        return name

    def add_beside(self, stream: Stream | None, kind: str, entries: Entries | None) -> None:
        """Add a lateral speed, a tilt or a height, if there is one, after the stream's others."""
        if stream and entries and not _needs_names(stream):
            self._beside[id(stream)] = (kind, entries)
            if kind != "lateral_speed":
                self.top = {
                    "two_d_mode": (False, "true keeps the pose planar, for Nav2"),
                    **self.top,
                }

    def on_the_clock(self, stream: Stream, series: Series) -> Series:
        """Return a stream's series with any offset of its clock taken off."""
        return Series(series.times - self._latency(stream), series.values)

    def choose_step(self, wheel_rate: float) -> float:
        """Set dt, and return it."""
        dt = next((dt for dt in _STEPS if wheel_rate * dt > _MOST_STEPS_HEARD), _STEPS[0])
        self.top |= {"dt": (dt, "s between estimates"), "model.type": ("vehicle", "")}
        return dt

    def checked(self, warnings: list[str]) -> Proposed:
        """Return the config."""
        entries = self._entries()
        used: Used = {
            (stream.source.topic, stream.device): entries.get(f"sensors.{name}.measures", ((),))[0]
            or list(kinds)
            for name, (stream, kinds) in self._sensors.items()
        }
        if bias := entries.get("model.gyro_bias_std", (None,))[0]:
            entries["model.gyro_bias_std"] = (
                min(bias, _LARGEST_BIAS),
                entries["model.gyro_bias_std"][1],
            )
        entries = with_given(entries, self._given)
        build_config({key: value for key, (value, _) in entries.items()})
        remarks = [f"Warning: {text}" for text in warnings]
        return Proposed(as_yaml(entries, "inspect", remarks), warnings, used)

    def _entries(self) -> Entries:
        delays = [
            np.nan_to_num(stream.latency - self._clock.latency)
            + self._latency(stream)
            + _fitted_latency(kinds)
            for stream, kinds in self._sensors.values()
        ]
        entries = dict(self.top)
        if (delay := max(delays)) > _LATE:
            history = min(math.ceil(2 * delay), _LONGEST_HISTORY)
            entries["filter.history"] = (history, "s; a sensor arrives late")
        unsure = ", ".join(unsure_receivers(self._streams))
        hint = unsure and f"left out: the fixes of {unsure}. For a receiver, see docs/sensors.md"
        entries["sensors.names"] = (list(self._sensors), hint)
        for name, (stream, kinds) in self._sensors.items():
            settings = {**self._timing(stream, next(iter(kinds))), **_joined(name, kinds)}
            if beside := self._beside.get(id(stream)):
                settings = _extended(settings, list(kinds), *beside)
            # The node corrects a clock that is further off than a latency can be.
            if 0 < abs(offset := self._latency(stream)) < _LONGEST_LATENCY:
                comment = f"s; its clock is off from the others' by {offset:g}"
                settings["latency"] = (round(offset + _fitted_latency(kinds), 3), comment)
            settings = _located(stream, list(kinds), settings | self._phase(stream, kinds))
            entries |= {f"sensors.{name}.{key}": entry for key, entry in settings.items()}
        return entries

    def _phase(self, stream: Stream, kinds: dict[str, Entries]) -> Entries:
        """Return the step at which a slow sensor reports, if it keeps time with the slowest."""
        dt, slowest = (
            self.top["dt"][0],
            min(self._sensors.values(), key=lambda own: round(own[0].rate, 1)),
        )
        steps = round(1 / (stream.rate * dt))
        if steps < 2 or stream is slowest[0]:
            return {}
        own, other = (
            s.times - self._latency(s) - _fitted_latency(k) for s, k in ((stream, kinds), slowest)
        )
        delays = own[np.minimum(np.searchsorted(own, other), len(own) - 1)] - other
        turn = np.exp(2j * np.pi * delays / (steps * dt)).mean()
        offset = round(float(np.angle(turn)) / math.tau * steps) % steps
        comment = f"steps after {slowest[0].source.name}"
        return {"offset": (offset, comment)} if offset and abs(turn) > _IN_STEP else {}

    def _latency(self, stream: Stream) -> float:
        lead = self._clock.latency - stream.latency
        return round(lead, 1) if lead > _AHEAD or lead < -_BEHIND else 0.0

    def _timing(self, stream: Stream, kind: str) -> Entries:
        entries: Entries = {key: (value, "") for key, value in stream.settings.items()}
        if stream.source.type:
            used = [other for other, _ in self._sensors.values()]
            rivals = offering(self._streams, kind)
            others = ", ".join(s.source.topic for s in rivals if all(s is not u for u in used))
            entries["topic"] = (stream.source.topic, others and f"chosen over {others}")
            entries["type"] = (stream.source.type, "")
        rate = rounded_rate(stream.rate, _NEAR_FOR_FIXES if kind == "position" else _NEAR, 3)
        origin = "" if stream.source.type else f" in {stream.source.topic}"
        entries["rate"] = (rate, f"Hz; measured {stream.rate:.4g}{origin}")
        return entries


def _extended(settings: Entries, kinds: list[str], kind: str, more: Entries) -> Entries:
    """Return a sensor's settings with one more kind. A lateral speed has the wheels' scale."""
    measures, (R, of_R) = settings.get("measures", (None,))[0] or kinds, settings["R"]
    settings = {**settings, **more, "measures": ([*measures, kind], more["R"][1])}
    settings["R"] = ([*np.ravel(R).tolist(), more["R"][0]], of_R)
    if (scale := settings.get("scale", (None,))[0]) is not None:
        rows = sum(len(own.quantities) for name in measures for own in KINDS if own.name == name)
        scales = np.broadcast_to(scale, rows).tolist()
        unit = abs(plain_unit(scales[0]))
        added = {"lateral_speed": [abs(scales[0])], "tilt": [1.0, 1.0, unit, unit], "height": [1.0]}
        settings["scale"] = (scales + added[kind], settings["scale"][1])
    return settings


def _needs_names(stream: Stream) -> bool:
    return stream.are_needed or stream.degrees != 1


def _located(stream: Stream, kinds: list[str], settings: Entries) -> Entries:
    """Return a sensor's settings with its fields or columns, unless the defaults find them."""
    axis, comment = settings.pop(AXIS, (None, ""))
    if not (axis or _needs_names(stream)):
        return settings
    names = {"position": stream.names.get(PLACE, []), **stream.names}
    names |= {"position": names["position"][:2], **({"gyro": [axis]} if axis else {})}
    found = [name for kind in settings.get("measures", (None,))[0] or kinds for name in names[kind]]
    return {**settings, "fields" if stream.source.type else "columns": (found, comment)}


def _fitted_latency(kinds: dict[str, Entries]) -> float:
    return float(next(iter(kinds.values())).get("latency", (None,))[0] or 0.0)


def _joined(name: str, kinds: dict[str, Entries]) -> Entries:
    """Return the settings of one sensor that gives these kinds."""
    entries = {key: entry for own in kinds.values() for key, entry in own.items()}
    if len(kinds) > 1:
        variances, comments = zip(*(own["R"] for own in kinds.values()), strict=True)
        entries["R"] = (list(variances), ". ".join(comments))
    if len(kinds) > 1 and "scale" in entries:
        rows = {kind.name: len(kind.quantities) for kind in KINDS}
        given = {kind: own.get("scale", (None,))[0] or 1.0 for kind, own in kinds.items()}
        scales = [scale for kind, scale in given.items() for _ in range(rows[kind])]
        entries["scale"] = (scales, entries["scale"][1])
    by_default = [kind.name for kind in KINDS if name in kind.sensor_names]
    return entries if list(kinds) == by_default else {"measures": (list(kinds), ""), **entries}
