"""Chooses and calibrates the sensors of a vehicle config, from the streams of a recording."""

import math
from collections.abc import Callable
from itertools import chain

import numpy as np

from mrkf_ros.errors import MrkfError
from mrkf_ros.inspection.absolute_sensors import (
    heading_entries,
    is_surveyed,
    receiver_of,
    status_entries,
    velocity_entries,
)
from mrkf_ros.inspection.choice import is_derived, meanwhile, offering, receivers
from mrkf_ros.inspection.config_text import Entries
from mrkf_ros.inspection.draft import Draft, Proposed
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
from mrkf_ros.parameters.parameter import Values
from mrkf_ros.recordings import signals
from mrkf_ros.sensors.fields import IMU, POSES, TWISTS

# In m: more than a lever arm's fit is off by. In (m/s)²: the error of a yaw rate × such an arm.
_OFF_THE_AXLE, _SWING = 0.25, 0.003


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
    draft = Draft(streams, wheel or imu or antennas[0], given or {})
    if antennas[0].in_metres and antennas[0].frame not in ("", "map", "odom", "base_link"):
        draft.top["map_frame"] = (antennas[0].frame, f"the frame of {antennas[0].source.topic}")
    dt = draft.choose_step(wheel.rate if wheel else math.inf)
    placed = [
        own._replace(fixes=draft.on_the_clock(stream, own.fixes))
        for stream, own in zip(antennas, placed, strict=True)
    ]
    lateral = lateral_speed(wheel)
    tilt = tilt_of(imu, series_of(wheel, "speed") if wheel else _ground_speed(placed[0].fixes))
    masts = [stream.placement.origin[2] if stream.placement else 0.0 for stream in antennas]

    def levelled(trip: Trip, index: int) -> Trip:
        own = tilt and imu and tilt._replace(angles=draft.on_the_clock(imu, tilt.angles))
        return on_the_level(trip, lateral, own or None, masts[index])

    motion = motion_settings(placed, wheel, imu, dt, draft.on_the_clock, levelled, tick)
    height = height_entries(antennas[0], motion.receivers[0]["R"][0])
    for entries, mast in zip(motion.receivers, masts, strict=True):
        if (tilt or height) and mast and (arm := entries["lever_arm"])[0]:
            entries["lever_arm"] = ([*arm[0], round(mast, 2)], f"{arm[1]}; up from /tf_static")
    if wheel and not lateral:
        _place_the_axle(draft, wheel, antennas[0], motion.receivers[0])
    warnings = _add_motion(draft, antennas, wheel, imu, motion)
    draft.add_beside(wheel, "lateral_speed", lateral and lateral_entries(lateral))
    draft.add_beside(imu, "tilt", tilt and tilt.entries)
    draft.add_beside(antennas[0], "height", height)
    # Receivers smooth and delay their velocity, which would pass for an error of the wheels.
    if velocities and not wheel:
        stream, entries = min(velocities, key=lambda pair: pair[0] is not antennas[0])
        draft.add("velocity", stream, "velocity", entries)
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
            draft.add("compass", stream, "heading", found)
            break
    return draft.checked(warnings)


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
    draft = Draft([s for s in streams if s.source is not wheel.source] + [wheel], wheel, given)
    dt = draft.choose_step(wheel.rate)
    model, of_wheel, of_gyro, warnings = odometry_settings(wheel, imu, dt, draft.on_the_clock)
    draft.top |= model
    draft.add("wheel", wheel, "speed", of_pose | of_wheel)
    if imu:
        draft.add("imu", imu, "gyro", of_gyro)
    lateral, tilt = lateral_speed(wheel), tilt_of(imu, series_of(wheel, "speed"))
    draft.add_beside(wheel, "lateral_speed", lateral and lateral_entries(lateral))
    draft.add_beside(imu, "tilt", tilt and tilt.entries)
    warnings.insert(0, "There are no usable GPS fixes, so this config dead-reckons, in odom.")
    return draft.checked(warnings)


def _add_motion(
    draft: Draft,
    antennas: list[Stream],
    wheel: Stream | None,
    imu: Stream | None,
    motion: Motion,
) -> list[str]:
    """Add the receivers, wheels and gyro. Return a sentence on each kind of fault in them."""
    draft.top |= motion.model
    names = {}
    for number, (stream, entries) in enumerate(zip(antennas, motion.receivers, strict=True), 1):
        role = f"gps{number}" if number > 1 else "gps"
        if is_surveyed(stream):
            entries["R"] = (entries["R"][0], "m², by its scatter and its fit; a centimetre at best")
        names[role] = draft.add(role, stream, "position", entries | status_entries(stream))
    if wheel:
        names["wheel"] = names["imu"] = draft.add("wheel", wheel, "speed", motion.wheel)
    if imu:
        names["imu"] = draft.add("imu", imu, "gyro", motion.gyro)
    return sentences(motion.faults, names, antennas[0].times)


def _ground_speed(fixes: Series) -> Series:
    return Series(fixes.times[1:], np.abs(np.diff(fixes.values)) / np.diff(fixes.times))


def _place_the_axle(draft: Draft, wheel: Stream, gps: Stream, receiver: Entries) -> None:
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
        draft.add_beside(wheel, "lateral_speed", entries)
