"""Reads the streams of a bag: one for each topic."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import MISSING, fields, is_dataclass, replace
from numbers import Real
from typing import Any

from mrkf_ros.errors import MrkfError
from mrkf_ros.inspection.probes import ACCEL_AXES, GYRO_AXES, Named, probes
from mrkf_ros.inspection.stream import IMU_AXES, ORIENTATION, PLACE, Stream
from mrkf_ros.recordings import signals
from mrkf_ros.recordings.bag import Bag
from mrkf_ros.recordings.frames import static_topics
from mrkf_ros.recordings.messages import Decoder, is_fix, make_decoder
from mrkf_ros.sensors.fields import FIXES, IMU, POINT_STAMPED, POSES
from mrkf_ros.sensors.kind import Kind
from mrkf_ros.sensors.measurement import Measurement
from mrkf_ros.sensors.rows import Rows
from mrkf_ros.sensors.sensor import Source, plain_source
from mrkf_ros.sensors.static_tree import StaticTree, frame_name

Progress = Callable[[Iterable[Any], str, int], Iterable[Any]]
_IMU_FIELDS = [f"{v}.{axis}" for v in ("angular_velocity", "linear_acceleration") for axis in "xyz"]
# Wheels are read with these lengths as 1 m, and the true ones are fitted afterwards.
_GEOMETRY = {"wheel_radius": (1.0,), "wheel_track": 1.0, "wheelbase": 1.0}
# Topics of systems that measure a pose from outside. Any other pose may drift.
_FIXED = re.compile(r"mocap|motion_capture|vicon|vrpn|optitrack|qualisys|uwb|beacon|marvelmind")
# In Hz. Only motion capture gives a pose more often.
_FASTEST_LOCALISER = 60.0
# The signals that give each kind in a message without default fields, and their device.
_SIGNALS = (
    ("position", signals.RECEIVER, ["latitude", "longitude"]),
    (PLACE, signals.RECEIVER, ["x", "y"]),
    ("speed", signals.WHEELS, ["speed"]),
    ("gyro", signals.IMU, ["yaw_rate"]),
    ("gyro", signals.IMU, ["gyro_z"]),
    (IMU_AXES, signals.IMU, GYRO_AXES + ACCEL_AXES),
    ("heading", None, ["heading"]),
)


def survey_bag(bag: Bag, wishes: Sequence[Source], progress: Progress) -> list[Stream]:
    """Return a stream for each topic."""
    streams = {name: Stream(plain_source(name, topic.type)) for name, topic in bag.topics.items()}
    sources = {name: _sources(bag, stream) for name, stream in streams.items()}
    for wish in wishes:
        if not wish.topic:
            raise MrkfError(f"{bag.path} is a bag, so set {wish.key}.topic too.")
        topic = bag.topic_of(wish)
        sources[topic] = _wished(streams[topic], wish) or sources[topic]
    decoders: dict[str, dict[str, Decoder]] = {}
    count = sum(topic.messages for topic in bag.topics.values())
    for name, receipt, data in progress(bag.raw_messages(streams), "messages", count):
        if not sources[name]:
            streams[name].add({"": Measurement(name, None, (), None, receipt)})
        elif (message := bag.decode(name, data)) is not None:
            if name not in decoders:
                decoders[name] = {
                    kind: make_decoder(source, bag.topics[name].type, message)
                    for kind, source in sources[name].items()
                }
            streams[name].add({k: read(message, receipt) for k, read in decoders[name].items()})
    _place(bag, {name: streams[name] for name in decoders})
    return list(streams.values())


def _place(bag: Bag, streams: dict[str, Stream]) -> None:
    """Give the IMUs and the antennas their places, in the frame that the wheels name."""
    tree, firsts = StaticTree(), {name: next(bag.decoded(name)) for name in streams}
    for static in (message for topic in static_topics(bag) for message in bag.decoded(topic)):
        for link in static.transforms:
            tree.add(link)
    children = (frame_name(getattr(message, "child_frame_id", "")) for message in firsts.values())
    base = next(filter(None, children), "base_link")
    for name, stream in streams.items():
        is_bare = stream.source.type == "geometry_msgs/msg/PoseStamped"
        stream.is_fixed |= is_bare and stream.rate > _FASTEST_LOCALISER
        stream.frame = frame_name(getattr(getattr(firsts[name], "header", None), "frame_id", ""))
        if stream.source.type in (IMU, *FIXES):
            stream.placement = tree.placement(stream.frame, base)


def _sources(bag: Bag, stream: Stream) -> dict[str, Source]:
    """Return what reads each kind from a topic: its type's default fields, or those so named."""
    topic, message_type = stream.source.topic, stream.source.type or ""
    stream.is_fixed = bool(_FIXED.search(topic.lower()))
    sources = {
        kind.name: plain_source(topic, message_type, kind)
        for kind in probes(**_GEOMETRY)
        if (message_type in FIXES if kind.takes_fix else kind.carrier(message_type))
        and kind.name not in ("tilt", "tilt_rate")  # These need the mounting first.
    }
    if message_type in (*POSES, POINT_STAMPED):
        sources[PLACE] = plain_source(topic, message_type, Rows(("x", "y")))
    if message_type == IMU:
        sources[IMU_AXES] = _at(stream, Named("", _IMU_FIELDS), _IMU_FIELDS)
        rotation = [f"orientation.{axis}" for axis in "xyzw"]
        sources[ORIENTATION] = _at(stream, Named("", rotation), rotation)
    stream.is_rotation = "heading" in sources
    try:
        return sources or _by_name(stream, next(bag.decoded(topic), None))
    except MrkfError:
        stream.reasons[None] = "the bag has no definition of its type; mcap would store it"
        return {}


def _by_name(stream: Stream, message: Any) -> dict[str, Source]:
    paths, topic = list(_numbers(message, "")), stream.source.topic
    # A message of one number is named by its topic.
    devices = signals.find_signals([topic if path == "data" else path for path in paths], topic)
    kinds = {kind.name: kind for kind in probes()}
    for kind, device, names in _SIGNALS:
        for owner, found in devices.items():
            is_of_sensor = stream.device is None or stream.device == owner
            if device in (None, owner) and is_of_sensor and found.keys() >= set(names):
                stream.names.setdefault(kind, [paths[found[name]] for name in names])
                stream.device = owner
    if "position" in stream.names:
        stream.names.pop(PLACE, None)
    stream.are_needed = True
    stream.others = [p for p in paths if not any(p in own for own in stream.names.values())]
    return {
        name: _at(stream, kinds.get(name) or Named(name, own), own)
        for name, own in stream.names.items()
    }


def _numbers(message: Any, prefix: str) -> Iterator[str]:
    """Yield the path of each single number in a message."""
    for part in fields(message) if is_dataclass(message) else ():
        # What has a default is a constant.
        if part.name.lower() != "header" and part.default is MISSING:
            value = getattr(message, part.name)
            if isinstance(value, Real) and not isinstance(value, bool):
                yield prefix + part.name
            yield from _numbers(value, f"{prefix}{part.name}.")


def _wished(stream: Stream, wish: Source) -> dict[str, Source]:
    """Note a wish. Return what reads its fields, if it has any."""
    stream.wish = (wish.name, tuple(kind.name for kind in wish.kinds))
    stream.is_fixed = wish.kinds[0].is_position
    if not wish.fields:
        return {}
    stream.names = {kind.name: list(wish.fields[own]) for kind, own in wish.parts()}
    stream.are_needed, stream.is_rotation, sources = True, False, {}
    for kind, own in wish.parts():
        source = replace(wish, kinds=(kind,), fields=wish.fields[own], scale=wish.scale[own])
        in_metres = kind.is_position and not is_fix(source, stream.source.type or "")
        sources[PLACE if in_metres else kind.name] = source
    return sources


def _at(stream: Stream, kind: Kind, paths: list[str]) -> Source:
    return replace(plain_source(stream.source.topic, stream.source.type, kind), fields=tuple(paths))
