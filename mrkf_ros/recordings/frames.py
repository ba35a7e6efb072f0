"""The vehicle's frames, and its sensors' places on it, from the messages and /tf_static."""

import math
from collections.abc import Callable
from typing import Any

from mrkf_ros.config.building import with_changes
from mrkf_ros.config.settings import Config
from mrkf_ros.recordings.bag import Bag
from mrkf_ros.sensors.fields import FIXES, IMU, ODOMETRY, POSES, TF
from mrkf_ros.sensors.orientation import up_axis
from mrkf_ros.sensors.sensor import Source
from mrkf_ros.sensors.static_tree import Placement, StaticTree, frame_name

# Differences between the config and /tf_static that are worth a warning: in m, and as a cosine.
_ARMS_APART, _AXES_APART = 0.25, math.cos(math.radians(10))
Say = Callable[[str], object]


class Frames:
    """`odom` and `base` are the frames in use. What the config sets is never overruled."""

    def __init__(self, config: Config, inform: Say, warn: Say) -> None:
        self._config, self._inform, self._warn = config, inform, warn
        self.map, self.odom, self.base = (
            config[f"{f}_frame"] for f in ("map", "odom", "base_link")
        )
        self.tree = StaticTree()
        # The frame whose pose the wheels' Odometry gives.
        self.of_wheels = ""
        self._odometer = config.model.ground.odometer if config.model.ground else None
        # Each sensor that has been heard, with the parameter that its frame would give.
        self._heard: dict[str, tuple[Source, str, str]] = {}
        self._found: dict[str, list[float]] = {}
        self._said: set[str] = set()

    @property
    def root(self) -> str:
        """The frame that odom may be the parent of: base, unless that is fixed to another."""
        return [f for f in self.tree.lineage(self.base) if f not in (self.odom, self.map)][-1]

    def note_static(self, message: Any) -> dict[str, Any]:
        """Take a TFMessage. Return the settings that follow from it."""
        for link in message.transforms:
            self.tree.add(link)
        return self._settings()

    def note_message(self, source: Source, type_name: str, message: Any) -> dict[str, Any]:
        """Take a sensor's message, of which only the first counts. Return settings likewise."""
        if source.name in self._heard:
            return {}
        frame = frame_name(message.header.frame_id) if hasattr(message, "header") else ""
        child = frame_name(message.child_frame_id) if type_name == ODOMETRY else ""
        is_position, parameter = source.kinds[0].is_position, ""
        if type_name == IMU or (type_name in FIXES and is_position):
            parameter = "mounting" if type_name == IMU else "lever_arm"
        elif type_name in POSES and is_position:
            if frame not in ("", self.map, self.base):
                self.say(
                    f"{source.name}: its positions are in the frame {frame}, and are fused as if "
                    f"in {self.map}. Convert them, or set map_frame."
                )
            frame, parameter = child, "lever_arm"
        elif self._odometer and source.name == self._odometer.name and child:
            self.of_wheels = child
            self.note_link(frame, child, source.topic)
        self._heard[source.name] = (source, parameter, frame)
        return self._settings()

    def note_link(self, odom: str, base: str, origin: str) -> None:
        """Take the frames between which another node gives the vehicle's pose."""
        if len({self.map, odom, base, ""}) < 4:
            return
        for name, key, theirs in (("odom", "odom_frame", odom), ("base", "base_link_frame", base)):
            ours = getattr(self, name)
            if theirs == ours:
                continue
            if key not in self._config.given and theirs not in (self.odom, self.base):
                setattr(self, name, theirs)
                self._inform(f"{key} is {theirs}, as on {origin}.")
            elif name == "odom":
                self.say(
                    f"odom_frame is {ours}, but {origin} has {theirs}. Remove it, or match them."
                )

    def warn_of_loose_frames(self) -> None:
        """Name the frames that /tf_static does not tie to the vehicle, once it has had its time."""
        if self.of_wheels and self.tree.placement(self.of_wheels, self.base) is None:
            self.say(
                f"base_link_frame is {self.base}, but the wheels' Odometry has {self.of_wheels}, "
                "and /tf_static does not join them. Remove the setting, or match them."
            )
        for source, parameter, frame in self._heard.values() if self.tree else ():
            key = f"{source.key}.{parameter}"
            is_loose = parameter and frame and self.tree.placement(frame, self.base) is None
            if is_loose and key not in self._config.given:
                self.say(
                    f"{source.name}: /tf_static does not join its frame {frame} to {self.base}, so "
                    f"{key} is taken as 0. Publish that transform, or set the parameter."
                )

    def say(self, text: str) -> None:
        """Warn once."""
        if text not in self._said:
            self._said.add(text)
            self._warn(text)

    def _settings(self) -> dict[str, Any]:
        placed = [(s, name, frame) for s, name, frame in self._heard.values() if name and frame]
        known = [frame for _, _, frame in placed if frame in self.tree]
        is_guess = not self.of_wheels and "base_link_frame" not in self._config.given
        if is_guess and known and self.base not in self.tree:
            lineage = self.tree.lineage(known[0])
            if body := [frame for frame in lineage if frame not in (self.odom, self.map)]:
                self.base = body[-1]
                self._inform(f"base_link_frame is {self.base}, the root of /tf_static.")
        settings = {}
        for source, parameter, frame in placed:
            placement, key = self.tree.placement(frame, self.base), f"{source.key}.{parameter}"
            if placement is None or frame == self.base:
                continue
            value = _rounded(placement, parameter)
            is_new = value != self._found.get(key, list(self._config[key]))
            if is_new and self._may_set(source, key, value):
                settings[key] = self._found[key] = value
                self._inform(f"{key} is {value}, from {self.base} to {frame} on /tf_static.")
        return settings

    def _may_set(self, source: Source, key: str, value: list[float]) -> bool:
        config, is_arm = self._config, key.endswith("lever_arm")
        if is_arm:
            differs = math.dist(value, config[key]) > _ARMS_APART
        else:
            ours, theirs = up_axis(config[key]), up_axis(tuple(value))
            differs = sum(share * theirs.get(axis, 0) for axis, share in ours.items()) < _AXES_APART
        if key in config.given:
            why = "Remove it to use that"
        elif is_arm and config["design.file"]:
            why, differs = "Set it to that, and make design.file again", True
        elif not is_arm and (source.fields or min(source.scale) < 0):
            why = f"That is not used, since {source.key} has fields or a negative scale"
        else:
            return True
        if differs:
            self.say(f"{key} is {list(config[key])}, but /tf_static gives {value}. {why}.")
        return False


def as_recorded(bag: Bag, config: Config, say: Say) -> Config:
    """Return the config with the frames and places that the node would find in a bag."""
    if not config.model.ground:
        return config
    frames, settings = Frames(config, lambda text: None, say), dict[str, Any]()
    # The wheels name the vehicle's frame, so they go first.
    for source in sorted(config.sources, key=lambda s: s.kinds[0].is_position):
        topic = bag.topic_of(source)
        if (message := next(bag.decoded(topic), None)) is not None:
            frames.note_message(source, bag.topics[topic].type, message)
    for topic in static_topics(bag):
        for message in bag.decoded(topic):
            settings |= frames.note_static(message)
    frames.warn_of_loose_frames()
    return with_changes(
        config, {**settings, "odom_frame": frames.odom, "base_link_frame": frames.base}
    )


def static_topics(bag: Bag) -> list[str]:
    """Return /tf_static or, failing that, the one under a namespace."""
    names = [
        n for n, t in bag.topics.items() if n.endswith("/tf_static") and t.type == TF and t.messages
    ]
    return ["/tf_static"] if "/tf_static" in names else names * (len(names) == 1)


def _rounded(placement: Placement, parameter: str) -> list[float]:
    """Return centimetres or 0.1 mrad, so that a centred antenna keeps the quick design."""
    if parameter == "lever_arm":
        return [round(length, 2) + 0.0 for length in placement.origin[:2]]
    return [round(angle, 4) + 0.0 for angle in placement.angles]
