"""Estimates to messages, for the node and for bags."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.config.settings import Config
from mrkf_ros.fusion.estimate import Estimate, altitude_of, map_point
from mrkf_ros.sensors.fields import FIX, JOINT_STATE, ODOMETRY, set_header
from mrkf_ros.sensors.orientation import body_rates, quaternion

# Variances that other nodes read as no knowledge, and as certainty. 0 would read as missing.
_NOT_ESTIMATED, _HELD_AT_ZERO = 1e6, 1e-6
_COVARIANCE_KNOWN = 3
_SPATIAL = ("z", "roll", "pitch", "roll_rate", "pitch_rate")
FILTERED = "odometry/filtered"
# Values, and their 6×6 covariance in one row.
Uncertain = tuple[list[float], Array]


class Output(NamedTuple):
    """A topic. `fill` writes an estimate into a message, and says whether to publish it."""

    topic: str
    type: str
    fill: Callable[[Any, Estimate], bool]


class _Block:
    """Picks six axes out of the state, and their 6×6 covariance."""

    def __init__(self, indices: dict[str, int], quantities: str, unestimated: float) -> None:
        self._states = [indices.get(quantity) for quantity in quantities.split()]
        known = [(axis, state) for axis, state in enumerate(self._states) if state is not None]
        self._rows = np.array([i for _, i in known for _ in known], dtype=int)
        self._columns = np.array([j for _ in known for _, j in known], dtype=int)
        self._places = np.array([6 * a + b for a, _ in known for b, _ in known], dtype=int)
        self.default = (np.eye(6) * unestimated).ravel()

    def values(self, state: list[float]) -> list[float]:
        return [0.0 if index is None else state[index] for index in self._states]

    def covariance(self, P: Array) -> Array:
        flat = self.default.copy()
        flat[self._places] = P[self._rows, self._columns]
        return flat


class Outputs:
    """The topics of a config. `sequence` makes a float64[] field's value from a list."""

    def __init__(self, config: Config, sequence: Callable[[list[float]], Any] = list) -> None:
        self._states, self._sequence = list(config.states), sequence
        self.world = config["odom_frame" if config.is_local else "map_frame"]
        self.base = config["base_link_frame"]
        indices = config.indices or {"x": 0}
        ground = config.model.ground
        unestimated = _HELD_AT_ZERO if ground else _NOT_ESTIMATED
        self._height = indices.get("z") if ground else None
        if config.values.get("two_d_mode"):
            indices = {name: index for name, index in indices.items() if name not in _SPATIAL}
        self._pose = _Block(indices, "x y z roll pitch yaw", unestimated)
        self._twist = _Block(indices, "vx vy vz roll_rate pitch_rate yaw_rate", unestimated)
        self.topics = [
            Output(FILTERED, ODOMETRY, self.fill_estimate),
            Output("state", JOINT_STATE, lambda m, e: self.fill_named(m, e.stamp_ns, e.state)),
            Output("state/std", JOINT_STATE, lambda m, e: self.fill_named(m, e.stamp_ns, e.std)),
        ]
        if config.positions or not ground:
            self.topics.append(Output("gps/filtered", FIX, self._fix))
        if ground:
            self._twist.default[7] = ground.side_slip
            self._rates = [indices[quantity] for quantity in ("vx", "yaw_rate", "ax")]
            accel_type = "geometry_msgs/msg/AccelWithCovarianceStamped"
            self.topics.append(Output("accel/filtered", accel_type, self._acceleration))

    def fill_named(self, message: Any, stamp: int, values: list[float]) -> bool:
        """Write one number for each state into a JointState."""
        set_header(message, stamp, self.world)
        message.name, message.position = self._states, self._sequence(values)
        return True

    def fill_motion(self, message: Any, stamp: int, state: list[float]) -> None:
        """Write a state, without its covariance, into an Odometry."""
        set_header(message, stamp, self.world)
        message.child_frame_id = self.base
        pose, twist = message.pose.pose, message.twist.twist
        place, turn, linear, angular = pose.position, pose.orientation, twist.linear, twist.angular
        values, rates = self._motion(state)
        place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w = values
        linear.x, linear.y, linear.z, angular.x, angular.y, angular.z = rates

    def odometry(self, state: list[float], P: Array) -> tuple[Uncertain, Uncertain]:
        """Return an Odometry's pose, with its quaternion, and its twist."""
        pose, twist = self._motion(state)
        return (pose, self._pose.covariance(P)), (twist, self._twist.covariance(P))

    def off_the_plane(self, state: list[float], seconds: float) -> tuple[float, float, float]:
        """Return the height, roll and pitch that are published, a moment after a state."""
        (_, _, z, roll, pitch, _), rates = self._pose.values(state), self._twist.values(state)
        return z, roll + rates[3] * seconds, pitch + rates[4] * seconds

    def _motion(self, state: list[float]) -> tuple[list[float], list[float]]:
        (x, y, z, roll, pitch, yaw), twist = self._pose.values(state), self._twist.values(state)
        if roll or pitch:
            twist[3:] = body_rates(roll, pitch, twist[3:])
        return [x, y, z, *quaternion(roll, pitch, yaw)], twist

    def fill_estimate(self, message: Any, estimate: Estimate) -> bool:
        """Write an estimate, with its covariance, into an Odometry."""
        self.fill_motion(message, estimate.stamp_ns, estimate.state)
        P = estimate.covariance
        message.pose.covariance[:] = self._pose.covariance(P)
        message.twist.covariance[:] = self._twist.covariance(P)
        return True

    def _fix(self, message: Any, estimate: Estimate) -> bool:
        if (place := map_point(estimate)) is None:
            return False
        frame = place[0]
        set_header(message, estimate.stamp_ns, self.base)
        message.latitude, message.longitude = map(float, frame.unproject(place[1], place[2]))
        message.altitude, message.status.status, message.status.service = (
            altitude_of(estimate),
            0,
            1,
        )
        covariance = self._pose.covariance(estimate.covariance).reshape(6, 6)[:3, :3]
        if covariance[1, 1] == _NOT_ESTIMATED:
            east, north = frame.along_track(1.0)
            axes = np.array([[east, -north, 0], [north, east, 0], [0, 0, 1]])
            covariance = axes @ covariance @ axes.T
        # Without a height, the altitude is only passed through.
        covariance[2, :] = covariance[:, 2] = 0, 0, _NOT_ESTIMATED
        if self._height is not None:
            message.altitude = frame.altitude + estimate.state[self._height]
            covariance[2, 2] = estimate.covariance[self._height, self._height]
        message.position_covariance[:] = covariance.ravel()
        message.position_covariance_type = _COVARIANCE_KNOWN
        return True

    def _acceleration(self, message: Any, estimate: Estimate) -> bool:
        set_header(message, estimate.stamp_ns, self.base)
        state, linear = estimate.state, message.accel.accel.linear
        speed, yaw_rate, acceleration = (state[index] for index in self._rates)
        linear.x, linear.y = acceleration, speed * yaw_rate
        J = np.zeros((6, len(state)))
        J[[1, 1, 0], self._rates] = yaw_rate, speed, 1
        rest = np.diag([0, *[_HELD_AT_ZERO] * 4, _NOT_ESTIMATED])
        message.accel.covariance[:] = (J @ estimate.covariance @ J.T + rest).ravel()
        return True
