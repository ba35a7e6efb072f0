"""The vehicle's frames, and its sensors' places on it, from the messages and /tf_static."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from mrkf_ros.config.building import with_changes
from mrkf_ros.config.settings import Config
from mrkf_ros.recordings.bag import Bag
from mrkf_ros.sensors.fields import (
    FIXES,
    IMU,
    NOT_PROVIDED,
    ODOMETRY,
    POINT_STAMPED,
    POSES,
    TF,
    TWISTS,
)
from mrkf_ros.sensors.orientation import attitude_of, base_axis
from mrkf_ros.sensors.sensor import Source
from mrkf_ros.sensors.static_tree import Placement, StaticTree, frame_name

# Differences between the config and /tf_static that are worth a warning: in m, and as a cosine.
_ARMS_APART, _AXES_APART = 0.25, math.cos(math.radians(10))
Say = Callable[[str], object]


class _Heard(NamedTuple):
    """A sensor, the parameters that its frame gives, and whether that must be on the vehicle."""

    source: Source
    parameters: list[str]
    frame: str
    is_fixed: bool


class Frames:
    """`odom` and `base` are the frames in use. What the config sets is never overruled."""

    def __init__(self, config: Config, inform: Say, warn: Say) -> None:
        self._config, self._inform, self._warn = config, inform, warn
        self.map, self.odom, self.base = (
            config[f"{f}_frame"] for f in ("map", "odom", "base_link")
        )
        self.tree, self._is_local = StaticTree(), config.is_local
        # The frame whose pose the wheels' Odometry gives.
        self.of_wheels = ""
        self._odometer = config.model.ground.odometer if config.model.ground else None
        self._heard: dict[str, _Heard] = {}
        # By sensor that gives a position in metres: the frame that this is in.
        self._parents: dict[str, tuple[Source, str]] = {}
        self._found: dict[str, Any] = {}
        self._said: set[str] = set()

    @property
    def world(self) -> str:
        """The frame of the estimate."""
        return str(self.odom if self._is_local else self.map)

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
        kinds, is_imu = source.kinds, type_name == IMU
        has_rates, is_pose = not all(kind.is_aiding for kind in kinds), type_name in POSES
        wanted = ["mounting"] * is_imu + ["lever_arm"] * (
            type_name in FIXES and kinds[0].is_position
        )
        if (type_name in TWISTS and has_rates) or (is_pose and len(kinds[0].quantities) == 2):
            wanted = ["mounting", *["lever_arm"] * bool({"x", "vx", "vy"} & set(source.quantities))]
        if kinds[0].is_position and (is_pose or type_name == POINT_STAMPED):
            self._parents[source.name] = (source, frame)
        elif self._odometer and source.name == self._odometer.name and child:
            self.of_wheels = child
            self.note_link(frame, child, source.topic)
        is_fixed = is_imu or type_name in FIXES or (is_pose and kinds[0].is_position)
        self._heard[source.name] = _Heard(source, wanted, child if is_pose else frame, is_fixed)
        return self._settings() | self._tilt_from(source, type_name, message)

    def _tilt_from(self, source: Source, type_name: str, message: Any) -> dict[str, Any]:
        """Prefer an Imu's own fusion. A driver that knows only the yaw leaves it exactly level."""
        key, config = f"{source.key}.tilt_from", self._config
        has_tilt = any(kind.name == "tilt" for kind in source.kinds)
        if not has_tilt or type_name != IMU or config[key] or config["design.file"]:
            return {}
        angles = attitude_of(message.orientation, (0.0, 0.0, 0.0))
        if message.orientation_covariance[0] == NOT_PROVIDED or not (angles and any(angles[:2])):
            return {}
        self._inform(f"{key} is orientation, since {source.topic} has one.")
        return {key: "orientation"}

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
        for source, frame in self._parents.values():
            given = {f"{source.key}.{name}" for name in ("frame_pose", "learn_frame")}
            if self._is_foreign(frame) and given.isdisjoint({*self._config.given, *self._found}):
                self.say(
                    f"{source.name}: its positions are in the frame {frame}, and are fused as if "
                    f"in {self.world}. Publish that transform on /tf_static, or set map_frame."
                )
        for source, parameters, frame, is_fixed in self._heard.values() if self.tree else ():
            is_loose = parameters and frame and self.tree.placement(frame, self.base) is None
            key = f"{source.key}.{''.join(parameters[-1:])}"
            if is_fixed and is_loose and key not in self._config.given:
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
        placed = [(h.source, name, h.frame) for h in self._heard.values() for name in h.parameters]
        known = [h.frame for h in self._heard.values() if h.is_fixed and h.frame in self.tree]
        is_guess = not self.of_wheels and "base_link_frame" not in self._config.given
        if is_guess and known and self.base not in self.tree:
            lineage = self.tree.lineage(known[0])
            if body := [frame for frame in lineage if frame not in (self.odom, self.map)]:
                self.base = body[-1]
                self._inform(f"base_link_frame is {self.base}, the root of /tf_static.")
        settings = self._of_localisers()
        for source, parameter, frame in placed:
            placement, key = self.tree.placement(frame, self.base), f"{source.key}.{parameter}"
            if placement is None or frame == self.base:
                continue
            # How high it is matters only to a vehicle that tilts or climbs.
            is_high = source.kinds[0].is_position and {"z", "roll"} & self._config.indices.keys()
            value = _rounded(placement, parameter, 3 if is_high else 2)
            is_new = value != self._found.get(key, list(self._config[key]))
            if is_new and self._may_set(source, key, value):
                settings[key] = self._found[key] = value
                self._inform(f"{key} is {value}, from {self.base} to {frame} on /tf_static.")
        return settings

    def _is_foreign(self, frame: str) -> bool:
        return frame not in ("", self.world, self.base)

    def _of_localisers(self) -> dict[str, Any]:
        """Place each foreign frame by /tf_static. Failing that, another position sensor will."""
        config, settings = self._config, dict[str, Any]()
        for source, frame in self._parents.values():
            pose, learn = (f"{source.key}.{name}" for name in ("frame_pose", "learn_frame"))
            if not self._is_foreign(frame) or {pose, learn} & config.given:
                continue
            own: dict[str, Any] = {}
            others = {config.channels[i].sensor.source.key for i in config.positions} - {source.key}
            keys = (f"{key}.learn_frame" for key in others)
            if placement := self.tree.placement(frame, self.world):
                place = [*placement.origin[:2], placement.angles[2]]
                own = {pose: [round(value, 6) + 0.0 for value in place], learn: False}
                text = f"{pose} is {own[pose]}, from {self.world} to {frame} on /tf_static."
            elif not all(self._found.get(key, config[key]) for key in keys):
                own = {learn: True}
                text = f"{source.name}: the place of its frame {frame} in {self.world} is learned."
            if not own.items() <= self._found.items():
                settings |= own
                self._found |= own
                self._inform(text)
        return settings

    def _may_set(self, source: Source, key: str, value: list[float]) -> bool:
        config, is_arm = self._config, key.endswith("lever_arm")
        if is_arm:
            differs = math.dist(value[:2], config[key][:2]) > _ARMS_APART
        else:
            number = 0 if "vx" in source.quantities else 2
            ours, theirs = base_axis(config[key], number), base_axis(tuple(value), number)
            differs = sum(share * theirs.get(axis, 0) for axis, share in ours.items()) < _AXES_APART
        if key in config.given:
            why = "Remove it to use that"
        elif (
            is_arm
            and config["design.file"]
            and source.kinds[0].from_receiver
            and (tuple(value[:2]) != config[key][:2])
        ):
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
            settings |= frames.note_message(source, bag.topics[topic].type, message)
    for topic in static_topics(bag):
        for message in bag.decoded(topic):
            settings |= frames.note_static(message)
    frames.warn_of_loose_frames()
    if config["world_frame"]:
        settings["world_frame"] = frames.world
    return with_changes(
        config, {**settings, "odom_frame": frames.odom, "base_link_frame": frames.base}
    )


def static_topics(bag: Bag) -> list[str]:
    """Return /tf_static or, failing that, the one under a namespace."""
    names = [
        n for n, t in bag.topics.items() if n.endswith("/tf_static") and t.type == TF and t.messages
    ]
    return ["/tf_static"] if "/tf_static" in names else names * (len(names) == 1)


def _rounded(placement: Placement, parameter: str, lengths: int) -> list[float]:
    """Return centimetres or 0.1 mrad, so that a centred antenna keeps the quick design."""
    if parameter == "lever_arm":
        return [round(length, 2) + 0.0 for length in placement.origin[:lengths]]
    return [round(angle, 4) + 0.0 for angle in placement.angles]
