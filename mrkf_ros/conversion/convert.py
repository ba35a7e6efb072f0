"""Writes our config for one or two of robot_localization's filters and navsat_transform_node."""

import math
import re
from pathlib import Path

from mrkf_ros.config.building import build_config
from mrkf_ros.conversion.sensors import sensors_of
from mrkf_ros.conversion.source import Note, Section, read_nodes
from mrkf_ros.errors import MrkfError
from mrkf_ros.inspection.config_text import Entries, as_yaml
from mrkf_ros.inspection.ground import lateral_speed
from mrkf_ros.inspection.stream import Stream
from mrkf_ros.inspection.survey import survey
from mrkf_ros.recordings.bag import Bag
from mrkf_ros.sensors.rates import rounded_rate

# Seconds: three steps, by which a look-up at the newest odometry is always covered.
_LEAST_OFFSET = 0.3
_FASTEST_RATE, _LONGEST_HISTORY = 200.0, 60.0
# Why a parameter has no counterpart, by a pattern of its name.
_WHY_NOT = {
    r"process_noise_cov|dynamic_process": "mrkf inspect fits the noise, in physical units",
    r"initial_": "the first measurements give the start",
    r"rejection_threshold": "filter.gate_probability is the gate, and the sensors test each other",
    r"control|celeration_(limits|gains)": "the vehicle takes no commands",
    r"utm|cartesian": "the map is a local plane, and there is no other frame",
    r"use_sim_time": "the launch argument of that name gives it",
    r"queue_size|nodelay|timeout|^debug|^delay$|^frequency$|gravit|use_odometry_yaw|predict_to"
    r"|print_diag|publish_(acc|filtered)|reset_on_time|permit_corrected": "not needed",
}


def convert(paths: list[Path], bag: Bag | None = None) -> tuple[str, list[str]]:
    """Return commented YAML that has been checked, and a line on each thing not carried over.

    A `bag` with the sensors' topics gives their rates, and shows whether the base moves sideways.
    """
    sections, files = read_nodes(paths), " and ".join(map(str, paths))
    notes: list[str] = []
    filters, navsats = [s for s in sections if s.is_filter], [s for s in sections if s.is_navsat]
    if not filters:
        raise MrkfError(
            f"{files}: there is no input such as odom0 or imu0. Give the parameter file of "
            "robot_localization's ekf_node or ukf_node."
        )
    # The global filter has the last word.
    filters.sort(key=lambda s: not s.is_global)
    streams = survey(bag, lambda items, *_: items) if bag else []
    sensors = sensors_of(
        filters, bool(navsats), lambda topic: bool(lateral_speed(_on(topic, streams))), notes.append
    )
    measures = {kind for own in sensors.values() for kind in own["measures"][0]}
    _check_motion(measures, files, notes)
    # Fixes are in the map, wherever the filter had them.
    in_map = "position" in measures and ("gps" in sensors or filters[0].is_global)
    entries: Entries = {
        "dt": (0.1, "s between steps of the filter"),
        **_of_filters(filters, notes.append, in_map=in_map),
    }
    if bag:
        for own in sensors.values():
            _take_rate(_on(own["topic"][0], streams), own, notes.append)
    if False in {section.take("two_d_mode", False) for section in filters}:
        held = {"z": "height", "roll and pitch": "tilt"}
        notes += [
            f"two_d_mode is off, but no sensor gives a {kind}, so 0 is published for {states}."
            for states, kind in held.items()
            if kind not in measures
        ]
    for navsat in navsats[:1]:
        entries |= _of_navsat(navsat, sensors, notes.append)
    entries = dict(sorted(entries.items(), key=lambda item: "." in item[0]))
    entries["model.type"] = ("vehicle", "")
    # A controller steps the rates far harder than a driver does. Where they are measured, allowing
    # for that costs little.
    if "speed" in measures:
        entries["model.speed_noise"] = (0.3, "m/s/√s, for a robot that is driven briskly")
    if measures & {"yaw_rate", "gyro"}:
        entries["model.yaw_rate_std"] = (1.0, "rad/s, for a robot that is driven briskly")
    entries["sensors.names"] = (list(sensors), "")
    entries |= {
        f"sensors.{n}.{key}": entry for n, own in sensors.items() for key, entry in own.items()
    }
    try:
        build_config({key: value for key, (value, _) in entries.items()})
    except MrkfError as error:
        raise MrkfError(f"{files} gives no valid config. {error}") from None
    notes.append("Each R is a guess. mrkf inspect measures them in a recording.")
    notes += [line for section in sections for line in _left_over(section)]
    return as_yaml(entries, "convert", notes), notes


def _check_motion(measures: set[str], files: str, notes: list[str]) -> None:
    needs = {"a speed": {"speed"}, "a yaw rate or a heading": {"yaw_rate", "gyro", "heading"}}
    lacking = [text for text, kinds in needs.items() if kinds.isdisjoint(measures)]
    if lacking and "position" not in measures:
        raise MrkfError(
            f"{files} fuses no x and y in a map, and lacks {' and '.join(lacking)}. mrkf_ros needs "
            f"the one or the other: add the wheels or the gyro to it. {' '.join(notes)}".strip()
        )


def _on(topic: str, streams: list[Stream]) -> Stream | None:
    """Return the stream of a topic, which may lie in any one namespace."""
    name = "/" + topic.lstrip("~/")
    found = [s for s in streams if s.source.topic == name]
    found = found or [s for s in streams if s.source.topic.endswith(name)]
    return found[0] if len(found) == 1 else None


def _take_rate(stream: Stream | None, entries: Entries, note: Note) -> None:
    if not (stream and stream.rate > 0):
        note(
            f"The bag has too few messages on {entries['topic'][0]}, so the node measures its rate."
        )
        return
    entries["rate"] = (rounded_rate(stream.rate, 0.04, 3), f"Hz; measured {stream.rate:.4g}")
    (_, *others), comment = entries.pop("guessed")
    entries.update({"guessed": (others, comment)} if others else {})


def _of_filters(filters: list[Section], note: Note, *, in_map: bool) -> Entries:
    def first(key: str) -> str:
        values = [value for section in filters if (value := section.take(key, ""))]
        if len(set(values)) > 1:
            note(f"The filters differ in {key}, and {values[0]} is kept.")
        return str(values[0]) if values else ""

    # The node would take these from the messages, which robot_localization never does.
    entries: Entries = {"base_link_frame": ("base_link", "")}
    if not in_map:
        entries["odom_frame"] = ("odom", "")
    for key in ("map_frame", "odom_frame", "base_link_frame"):
        if frame := re.sub(r"^(<[^>]*>|\$\([^)]*\))?/?", "", first(key)):
            entries[key] = (frame, "")
    rate = max(section.take("frequency", 30.0) for section in filters)
    offset = max(section.take("transform_time_offset", 0.0) for section in filters)
    entries["publish_rate"] = (min(rate, _FASTEST_RATE), "Hz, of the pose and the transforms")
    if in_map:
        entries["transform_time_offset"] = (max(offset, _LEAST_OFFSET), "s, on map→odom alone")
    else:
        entries["world_frame"] = (entries["odom_frame"][0], "map→odom is left to others")
    if offset and not in_map:
        note("transform_time_offset is not used: it applies to map→odom alone.")
    if in_map != filters[0].is_global:
        note(f"{filters[0].name}: the estimate is now in the {'map' if in_map else 'odom'} frame.")
    publishing = [section for section in filters if section.take("publish_tf", True)]
    if not publishing:
        entries["publish_tf"] = (False, "")
    elif any(not s.is_global for s in publishing):
        entries["odom_source"] = ("own", "a filter published odom→base_link, so this node does")
    if in_map and publishing and filters[0] not in publishing:
        note(
            f"{filters[0].name}: publish_tf is false, but map→odom is published "
            "unless another node does that."
        )
    if min(section.take("disabled_at_startup", False) for section in filters):
        entries["disabled_at_startup"] = (True, "")
    histories = [
        (s.take("smooth_lagged_data", False), s.take("history_length", 0.0)) for s in filters
    ]
    if (history := max(is_on * seconds for is_on, seconds in histories)) > 2:
        entries["filter.history"] = (min(history, _LONGEST_HISTORY), "s")
    return entries


def _of_navsat(navsat: Section, sensors: dict[str, Entries], note: Note) -> Entries:
    entries: Entries = {"zero_altitude": (navsat.take("zero_altitude", False), "")}
    if navsat.take("wait_for_datum", False):
        if datum := navsat.take("datum", []):
            entries["datum"] = (datum[:2], "")
            if any(datum[2:3]):
                note(
                    f"The datum's heading of {datum[2]} is not used: the map is east, north and up."
                )
        else:
            entries["wait_for_datum"] = (True, "until the datum service is called")
    offset = navsat.take("magnetic_declination_radians", 0.0) + navsat.take("yaw_offset", 0.0)
    compasses = [
        own
        for name, own in sensors.items()
        if name.startswith("imu") and "heading" in own["measures"][0] and "gps" in sensors
    ]
    if compasses and not math.isfinite(offset):
        raise MrkfError(
            f"{navsat.name}: magnetic_declination_radians + yaw_offset is {offset}. Give radians."
        )
    for own in compasses if offset else ():
        own["heading_offset"] = (
            round(math.remainder(offset, math.tau), 6),
            "declination + yaw_offset",
        )
        own["learn_heading_offset"] = (True, "")
    if offset and not compasses:
        note("The declination and yaw_offset are not needed: motion gives the heading.")
    return entries


def _left_over(section: Section) -> list[str]:
    if not (section.is_filter or section.is_navsat):
        return [f"{section.name} is no node of robot_localization, and is left out."]
    reasons: dict[str, list[str]] = {}
    for key in section.left:
        why = (why for pattern, why in _WHY_NOT.items() if re.search(pattern, key))
        reasons.setdefault(next(why, "no counterpart"), []).append(key)
    return [f"{section.name}: {', '.join(keys)}: {why}." for why, keys in reasons.items()]
