"""Turns simulated samples into what a real robot's drivers would send."""

import math
from itertools import islice
from typing import Any

import numpy as np

from mrkf_ros.config.settings import Config
from mrkf_ros.fusion.odom import DeadReckoning, Pose
from mrkf_ros.geodesy import MapFrame
from mrkf_ros.recordings.messages import encode, is_fix, usual_type
from mrkf_ros.sensors.fields import IMU, NOT_PROVIDED, ODOMETRY
from mrkf_ros.sensors.measurement import Measurement
from mrkf_ros.sensors.orientation import set_yaw
from mrkf_ros.simulation.sensors import Truth, simulate

_DEFAULT_DATUM = (48.1, 11.5)


class Staging:
    """Puts one run on the globe. `types` holds each source's type of message."""

    def __init__(self, config: Config, seed: int) -> None:
        self._config, ground = config, config.model.ground
        self.odometer = ground.odometer if ground else None
        self._sources = {source.name: source for source in config.sources}
        self.types = {
            source.name: usual_type(source, with_pose=source is self.odometer)
            for source in config.sources
        }
        # The rows of each fix.
        self._fixes = {
            source.name: len(source.kinds[0].quantities)
            for source in config.sources
            if is_fix(source, self.types[source.name])
        }
        latitude, longitude = (config["datum"] or _DEFAULT_DATUM)[:2]
        self._map = MapFrame(
            latitude, longitude, 0.0, math.radians(config.values.get("track_bearing") or 0)
        )
        self._origin = self._first_fix(seed)
        self._yaw_rate, self._wheel_odometry = 0.0, DeadReckoning(math.inf)

    def follow(self, truth: Truth) -> list[float]:
        """Note the truth, and return it in the fusion node's frame."""
        state, indices = list(truth.state.tolist()), self._config.indices
        for axis, origin in zip("xyz", self._origin, strict=False):
            if axis in indices:
                state[indices[axis]] -= origin
        if self._config.model.ground:
            self._yaw_rate = state[indices["yaw_rate"]]
            state[indices["yaw"]] = math.remainder(state[indices["yaw"]], math.tau)
        return state

    def fill(self, message: Any, sample: Measurement) -> Pose | None:
        """Write a sample into a blank message. Return the wheels' pose, if it carries that."""
        source, kind = self._sources[sample.sensor], self.types[sample.sensor]
        odom, base = self._config.values.get("odom_frame"), self._config["base_link_frame"]
        encode(source, kind, self._placed(sample), message, base)
        if kind == IMU and self._config.model.ground and not source.fields:
            # Zeros would pass for a dead gyro, or for a compass that is stuck.
            if "yaw_rate" not in source.quantities:
                message.angular_velocity_covariance[0] = NOT_PROVIDED
            is_oriented = self._config[f"{source.key}.tilt_from"] == "orientation"
            if not ("yaw" in source.quantities or is_oriented):
                message.orientation_covariance[0] = NOT_PROVIDED
        if source is not self.odometer or kind != ODOMETRY or {"x", "yaw"} & set(source.quantities):
            return None
        speed = complex(message.twist.twist.linear.x, message.twist.twist.linear.y)
        pose = self._wheel_odometry.advance(sample.stamp_ns or 0, speed, self._yaw_rate)
        message.header.frame_id, message.child_frame_id = odom, base
        position = message.pose.pose.position
        position.x, position.y = pose.position.real, pose.position.imag
        set_yaw(message.pose.pose.orientation, pose.heading)
        return pose

    def _first_fix(self, seed: int) -> list[float]:
        """Return where the fusion node will put its origin, so that truth shares its frame."""
        if self._fixes and not self._config["datum"]:
            for _, item in islice(simulate(self._config, seed), 20_000):
                if isinstance(item, Measurement) and item.sensor in self._fixes:
                    place, own = item.values[: self._fixes[item.sensor]], self._sources[item.sensor]
                    heights = zip(
                        own.quantities[len(place) :], item.values[len(place) :], strict=True
                    )
                    return [*place, *(value for name, value in heights if name == "z"), 0.0, 0.0]
        return [0.0] * 3

    def _placed(self, sample: Measurement) -> Measurement:
        if rows := self._fixes.get(sample.sensor):
            metres = (np.array(sample.values[:rows]) - self._origin[:rows]).tolist()
            east, north = metres[:2] if len(metres) > 1 else self._map.along_track(metres[0])
            quantities = self._sources[sample.sensor].quantities
            latitude, longitude = map(float, self._map.unproject(east, north))
            return Measurement.fix(
                sample.sensor,
                sample.stamp_ns,
                latitude,
                longitude,
                altitude=sum(metres[2:], 0.0),
                others=tuple(
                    value - self._origin[2] * (quantity == "z")
                    for quantity, value in list(zip(quantities, sample.values, strict=True))[rows:]
                ),
            )
        if self._fixes and self._sources[sample.sensor].quantities[:2] == ("x", "y"):
            east, north = np.subtract(sample.values[:2], self._origin[:2]).tolist()
            return sample._replace(values=(east, north, *sample.values[2:]))
        return sample
