"""Writes a vehicle config for the streams of a recording."""

import math
from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

import numpy as np

from mrkf_ros.config.building import build_config
from mrkf_ros.errors import MrkfError
from mrkf_ros.inspection.absolute_sensors import (
    heading_entries,
    is_surveyed,
    receiver_of,
    status_entries,
    velocity_entries,
)
from mrkf_ros.inspection.calibration import plain_unit
from mrkf_ros.inspection.choice import is_derived, meanwhile, offering, receivers, unsure_receivers
from mrkf_ros.inspection.config_text import Entries, as_yaml, with_given
from mrkf_ros.inspection.ground import (
    height_entries,
    lateral_entries,
    lateral_speed,
    on_the_level,
    tilt_of,
)
from mrkf_ros.inspection.motion_sensors import AXIS, Motion, motion_settings, series_of
from mrkf_ros.inspection.odometry import odometry_settings
from mrkf_ros.inspection.reckoning import Trip
from mrkf_ros.inspection.signals import Series
from mrkf_ros.inspection.stream import PLACE, Stream
from mrkf_ros.inspection.suspects import sentences
from mrkf_ros.inspection.unused import Used
from mrkf_ros.models.vehicle.measurements.catalogue import KINDS
from mrkf_ros.parameters.parameter import Values
from mrkf_ros.recordings import signals
from mrkf_ros.sensors.fields import IMU, POSES, TWISTS
from mrkf_ros.sensors.rates import rounded_rate

# The shares within which a measured rate is rounded to a nominal one.
_NEAR_FOR_FIXES, _NEAR = 0.04, 0.005
# Seconds by which the node itself takes a clock to be ahead, or behind.
_AHEAD, _BEHIND, _LONGEST_LATENCY = 1.0, 10.0, 1e6
# The steps to choose from. The wheels must report in most, unless they are too slow for any.
_STEPS, _MOST_STEPS_HEARD = (0.1, 0.2, 0.25, 0.5), 0.7
# The length of the mean phase of two sensors that keep time.
_IN_STEP = 0.9
# Seconds: half the default history, and the most that is proposed.
_LATE, _LONGEST_HISTORY = 1.0, 20
# In m: more than a lever arm's fit is off by. In (m/s)²: the error of a yaw rate × such an arm.
_OFF_THE_AXLE, _SWING = 0.25, 0.003


class Proposed(NamedTuple):
    """A config as commented YAML, the faults that its sensors show, and what it uses."""

    text: str
    warnings: list[str]
    used: Used


class _Proposal:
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


def propose_config(
    streams: list[Stream], tick: Callable[[], object], given: Values | None = None
) -> Proposed:
    """Return a config that has been checked. `tick` is called as the calibration advances."""
    if not (antennas := receivers(streams)):
        return _without_receiver(streams, given or {})
    antennas = receivers(streams := meanwhile(streams, antennas[0]))
    placed = [receiver_of(stream) for stream in antennas]
    sensed = [stream for stream in streams if not is_derived(stream)]
    velocities = [
        (stream, entries)
        for stream in offering(sensed, "velocity")
        if (entries := velocity_entries(stream, placed[0].fixes))
    ]
    rest = [stream for stream in streams if all(stream is not other for other, _ in velocities)]
    wheel, imu = _wheel_and_imu(rest)
    proposal = _Proposal(streams, wheel or imu or antennas[0], given or {})
    if antennas[0].in_metres and antennas[0].frame not in ("", "map", "odom", "base_link"):
        proposal.top["map_frame"] = (antennas[0].frame, f"the frame of {antennas[0].source.topic}")
    dt = proposal.choose_step(wheel.rate if wheel else math.inf)
    placed = [
        own._replace(fixes=proposal.on_the_clock(stream, own.fixes))
        for stream, own in zip(antennas, placed, strict=True)
    ]
    lateral = lateral_speed(wheel)
    tilt = tilt_of(imu, series_of(wheel, "speed") if wheel else _ground_speed(placed[0].fixes))
    masts = [stream.placement.origin[2] if stream.placement else 0.0 for stream in antennas]

    def levelled(trip: Trip, index: int) -> Trip:
        own = tilt and imu and tilt._replace(angles=proposal.on_the_clock(imu, tilt.angles))
        return on_the_level(trip, lateral, own or None, masts[index])

    motion = motion_settings(placed, wheel, imu, dt, proposal.on_the_clock, levelled, tick)
    height = height_entries(antennas[0], motion.receivers[0]["R"][0])
    for entries, mast in zip(motion.receivers, masts, strict=True):
        if (tilt or height) and mast and (arm := entries["lever_arm"])[0]:
            entries["lever_arm"] = ([*arm[0], round(mast, 2)], f"{arm[1]}; up from /tf_static")
    if wheel and not lateral:
        _place_the_axle(proposal, wheel, antennas[0], motion.receivers[0])
    warnings = _add_motion(proposal, antennas, wheel, imu, motion)
    proposal.add_beside(wheel, "lateral_speed", lateral and lateral_entries(lateral))
    proposal.add_beside(imu, "tilt", tilt and tilt.entries)
    proposal.add_beside(antennas[0], "height", height)
    # Receivers smooth and delay their velocity, which would pass for an error of the wheels.
    if velocities and not wheel:
        stream, entries = min(velocities, key=lambda pair: pair[0] is not antennas[0])
        proposal.add("velocity", stream, "velocity", entries)
    for stream in offering(sensed, "heading"):
        # The pose of an odometry is dead reckoning, and so may be an IMU's beside its gyro.
        is_pose = stream.source.type in POSES or PLACE in stream.values
        is_turned = stream is imu and AXIS in motion.gyro
        if (is_pose and stream is not antennas[0]) or stream is wheel or is_turned:
            continue
        needs_proof = stream is imu and stream.source.topic != "imu.csv"
        if found := heading_entries(
            stream, placed[0].fixes, motion.scatter, needs_proof=needs_proof
        ):
            proposal.add("compass", stream, "heading", found)
            break
    return proposal.checked(warnings)


def _wheel_and_imu(streams: list[Stream]) -> tuple[Stream | None, Stream | None]:
    def first(kind: str, device: str, is_usual: Callable[[Stream], object]) -> Stream | None:
        found = offering(streams, kind)
        wished = (s for s in found if s.wish and kind in s.wish[1])
        # A table of a reference is no sensor, even where there is no other.
        named = (s for s in found if (s.device == device and not is_derived(s)) or is_usual(s))
        return next(chain(wished, named), None)

    return (
        first("speed", signals.WHEELS, lambda s: s.source.type and not s.device),
        first("gyro", signals.IMU, lambda s: s.source.type == IMU),
    )


def _without_receiver(streams: list[Stream], given: Values) -> Proposed:
    if first := _wheel_and_imu(streams)[0]:
        streams = meanwhile(streams, first)
    (wheel, imu), of_pose = _wheel_and_imu(streams), Entries()
    if not (wheel and np.nan_to_num(wheel.values["speed"]).any()):
        poses = (s.increments() for s in streams if not is_derived(s))
        if summed := next(iter(offering(list(filter(None, poses)), "speed")), None):
            wheel, of_pose = summed, {"differential": (True, "it gives a pose, and no twist")}
    if not wheel or not (imu or "yaw_rate" in wheel.values):
        raise MrkfError(
            "The recording has no usable GPS fixes, or fewer than five. Without them the vehicle "
            f"needs a speed and a yaw rate, and it has no {'yaw rate' if wheel else 'speed'}. "
            "Record a NavSatFix, or an Odometry and an Imu. If the recording has them under other "
            "names, say where with -p: see docs/formats.md."
        )
    proposal = _Proposal(
        [s for s in streams if s.source is not wheel.source] + [wheel], wheel, given
    )
    dt = proposal.choose_step(wheel.rate)
    model, of_wheel, of_gyro, warnings = odometry_settings(wheel, imu, dt, proposal.on_the_clock)
    proposal.top |= model
    proposal.add("wheel", wheel, "speed", of_pose | of_wheel)
    if imu:
        proposal.add("imu", imu, "gyro", of_gyro)
    lateral, tilt = lateral_speed(wheel), tilt_of(imu, series_of(wheel, "speed"))
    proposal.add_beside(wheel, "lateral_speed", lateral and lateral_entries(lateral))
    proposal.add_beside(imu, "tilt", tilt and tilt.entries)
    warnings.insert(0, "There are no usable GPS fixes, so this config dead-reckons, in odom.")
    return proposal.checked(warnings)


def _add_motion(
    proposal: _Proposal,
    antennas: list[Stream],
    wheel: Stream | None,
    imu: Stream | None,
    motion: Motion,
) -> list[str]:
    """Add the receivers, wheels and gyro. Return a sentence on each kind of fault in them."""
    proposal.top |= motion.model
    names = {}
    for number, (stream, entries) in enumerate(zip(antennas, motion.receivers, strict=True), 1):
        role = f"gps{number}" if number > 1 else "gps"
        if is_surveyed(stream):
            entries["R"] = (entries["R"][0], "m², by its scatter and its fit; a centimetre at best")
        names[role] = proposal.add(role, stream, "position", entries | status_entries(stream))
    if wheel:
        names["wheel"] = names["imu"] = proposal.add("wheel", wheel, "speed", motion.wheel)
    if imu:
        names["imu"] = proposal.add("imu", imu, "gyro", motion.gyro)
    return sentences(motion.faults, names, antennas[0].times)


def _ground_speed(fixes: Series) -> Series:
    return Series(fixes.times[1:], np.abs(np.diff(fixes.values)) / np.diff(fixes.times))


def _place_the_axle(proposal: _Proposal, wheel: Stream, gps: Stream, receiver: Entries) -> None:
    """The fit places the antenna from the axle. If /tf_static differs, base_link is off that."""
    fitted, turns = receiver["lever_arm"][0], wheel.values.get("yaw_rate")
    if not (fitted and gps.placement and wheel.source.type in TWISTS) or not np.any(turns):
        return
    if abs(ahead := fitted[0] - gps.placement.origin[0]) > _OFF_THE_AXLE:
        receiver["lever_arm"] = (
            [round(gps.placement.origin[0], 2), *fitted[1:]],
            "m, by /tf_static",
        )
        arm = ([round(-ahead, 2), 0.0], "m to the axle, whose motion the wheels give")
        entries = {"R": (_SWING, "base_link swings sideways in turns"), "lever_arm": arm}
        proposal.add_beside(wheel, "lateral_speed", entries)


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
