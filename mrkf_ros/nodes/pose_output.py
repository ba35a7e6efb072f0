"""What a controller steers by: odometry/filtered, odometry/local and the transforms."""

import math
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node

from mrkf_ros.arrays import Array
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.fusion.estimate import Estimate
from mrkf_ros.fusion.extrapolation import Extrapolation, Extrapolator
from mrkf_ros.fusion.odom import Motion, Pose
from mrkf_ros.nodes import endpoints
from mrkf_ros.nodes.clock import RosClock
from mrkf_ros.nodes.odom_frame import OdomFrame
from mrkf_ros.nodes.publishing import DEPTH
from mrkf_ros.recordings import cdr
from mrkf_ros.recordings.frames import Frames
from mrkf_ros.recordings.outputs import FILTERED, Outputs
from mrkf_ros.sensors.fields import fits_header
from mrkf_ros.sensors.measurement import NS

# Without samples, a pose is carried forward for a step and this many seconds at most. Coasting
# lags half of that.
_FURTHEST_AHEAD = 1.0
# Of the speed, the yaw rate and the lateral speed in a twist; of x, y and heading in a covariance.
_TWIST_AXES = (0, 5, 1)
_POSE_AXES = np.array([0, 1, 5, 6, 7, 11, 30, 31, 35])


class _Step(NamedTuple):
    """The newest estimate. `P` holds its covariance once that has been needed."""

    estimate: Estimate
    motion: Motion
    P: list[Array]


class PoseOutput:
    """Once a step, or at publish_rate. While `is_held`, the last pose is repeated."""

    def __init__(
        self, node: Node, engine: Engine, clock: RosClock, frames: Frames, odom: OdomFrame
    ) -> None:
        self._engine, self._clock, self.frames, self._odom = engine, clock, frames, odom
        config = engine.config
        self.extrapolator, self._filler = Extrapolator(engine), Outputs(config)
        self._filtered, self._local = (
            endpoints.publisher(node, Odometry, topic, DEPTH)
            for topic in (FILTERED, "odometry/local")
        )
        self._planar = itemgetter(*(config.indices[q] for q in ("x", "y", "yaw", "vx", "yaw_rate")))
        self._dt, self.is_paced = round(config.dt * NS), bool(config["publish_rate"])
        self._period = round(NS / config["publish_rate"]) if self.is_paced else self._dt
        self.is_held = False
        self._step: _Step | None = None
        self._shown: Extrapolation | None = None
        # The last stamp of an output, of a held one, and of a step.
        self._stamp = self._held_until = self._stepped = -1
        # On the clock: when the next output is due, and when the last transform went out.
        self._due = self._clock_of_tf = 0
        self._seconds_driven = self._climbed = 0.0

    @property
    def is_timed(self) -> bool:
        """Whether the clock says when to publish, and not the steps."""
        return self.is_paced or self.is_held

    def seconds_left(self) -> float:
        """Return the ROS time until the next output, if it `is_timed`."""
        now = self._clock.now()
        return min(self._due - now, self._period) / NS if now else math.inf

    def configure(self) -> None:
        """Take the engine's new settings."""
        self.extrapolator = Extrapolator(self._engine, self.extrapolator)

    def hold(self, *, is_held: bool) -> None:
        """Start or stop repeating the last pose. The odom frame goes on from there."""
        self.is_held = is_held
        if not is_held and self._step:
            pose = self.skip_to(self._shown.stamp if self._shown else self._step.motion.stamp)
            if pose and self._engine.config.is_local:
                self._engine.skip_to(self._clock.now(), pose)

    def advance(self, estimate: Estimate, *, is_old: bool) -> None:
        """Take a step's estimate, and publish it unless it `is_old` or the output is paced."""
        stamp, (east, north, heading, *rates) = estimate.stamp_ns, self._planar(estimate.state)
        if stamp <= self._stepped:  # Time has gone back.
            self._stamp = self._held_until = -1
        self._stepped = stamp
        if stamp <= self._held_until:
            return  # It only bridges a hold.
        state, indices = estimate.state, self._engine.config.indices
        rates += [state[indices["vy"]]] if "vy" in indices else []
        pitch = state[indices["pitch"]] if "pitch" in indices else 0.0
        level = complex(rates[0] * math.cos(pitch), sum(rates[2:]))
        motion = Motion(stamp, Pose(complex(east, north), heading), level, rates[1])
        self._climbed -= rates[0] * math.sin(pitch) * self._engine.config.dt
        if self._step is None:
            self._due = 0  # An output has been owed for want of a step.
        self._step, self._shown = _Step(estimate, motion, []), None
        self._seconds_driven += self._engine.config.dt * (estimate.mode != "standstill")
        self._odom.advance(motion)
        if not self.is_paced and not is_old and stamp > self._stamp:
            self._publish(self._step, Extrapolation(stamp, Pose(), tuple(rates)), stamp)

    def tick(self, *, is_late: bool) -> None:
        """Publish what is due. If the filter `is_late`, that includes the step that it owes."""
        if not (self.is_timed or is_late) or (clock := self._clock.now()) is None:
            return
        if self.is_timed:
            if 0 < self._due - clock <= self._period:
                return
            is_on_time = 0 <= clock - self._due < self._period
            self._due = (self._due if is_on_time else clock) + self._period
        if (step := self._step) is None:
            return
        now, last = self._engine.timeline.now(clock), step.motion.stamp
        if not self.is_timed:
            now = last + (now - last - self._dt // 2) // self._dt * self._dt
        if now <= self._stamp or now < last - self._dt or not fits_header(now):
            return
        if self.is_held:
            self._held_until = now
            self._publish(step, self._shown or self.extrapolator.to(now, step.estimate), now)
            return
        ahead = self.extrapolator.to(now, step.estimate)
        # An overloaded node has lost samples, and says so in the covariance.
        if is_late or min(ahead.unmeasured[:2]) < self._engine.config.dt + _FURTHEST_AHEAD:
            self._publish(step, ahead, now)

    def skip_to(self, stamp: int) -> tuple[tuple[float, float, float], Array] | None:
        """Dead-reckon over steps that will not be run. Return the pose then, if it is known."""
        if (step := self._step) is None:
            return None
        ahead = self.extrapolator.to(stamp, step.estimate)
        self._odom.move_on(ahead.travel)
        self._step = self._shown = None
        if step.estimate.mode == "heading unknown":
            return None
        position, heading = step.motion.pose.then(ahead.travel)
        P = self.extrapolator.pose_covariance(step.estimate, step.estimate.covariance, ahead)
        return (position.real, position.imag, heading), P

    def _publish(self, step: _Step, ahead: Extrapolation, stamp: int) -> None:
        self._shown, self._stamp, frames = ahead, stamp, self.frames
        local = self._odom.local and self._odom.local.then(ahead.travel)
        listened = self._filtered.get_subscription_count(), self._local.get_subscription_count()
        z, own_z, *tilt = self._off_the_plane(step, ahead)
        if any(listened):
            if not step.P:
                step.P.append(step.estimate.covariance)
            (_, pose_P), (twist, twist_P) = self._filler.odometry(step.estimate.state, step.P[0])
            for axis, rate in zip(_TWIST_AXES, ahead.twist, strict=False):
                twist[axis] = rate
            for axis, variance in zip(_TWIST_AXES, ahead.added_variance, strict=False):
                twist_P[7 * axis] += variance
        if listened[0]:
            if ahead.stamp != step.motion.stamp:
                carried = self.extrapolator.pose_covariance(step.estimate, step.P[0], ahead)
                pose_P[_POSE_AXES] = carried.ravel()
            pose = step.motion.pose.then(ahead.travel).spatial(z, *tilt), pose_P
            self._filtered.publish(
                cdr.odometry(stamp, (frames.world, frames.base), pose, (twist, twist_P))
            )
        if listened[1] and local:
            config, seconds = self._engine.config, self._seconds_driven + self._engine.config.dt
            slip, turn = (
                config[f"model.{n}_noise"] ** 2 * seconds for n in ("position", "heading")
            )
            if not config.is_local:
                pose_P[_POSE_AXES] = slip, 0, 0, 0, slip, 0, 0, 0, turn
            pose = local.spatial(own_z, *tilt), pose_P
            self._local.publish(
                cdr.odometry(stamp, (frames.odom, frames.base), pose, (twist, twist_P))
            )
        if local and not self._is_from_last_lap(stamp):
            self._odom.broadcast(stamp, local.spatial(own_z, *tilt), z - own_z)

    def _off_the_plane(self, step: _Step, ahead: Extrapolation) -> tuple[float, ...]:
        """Return the height in the world and in odom, and the roll and the pitch."""
        config, seconds = self._engine.config, (ahead.stamp - step.motion.stamp) / NS
        # A rocking rate tells of the next moment alone.
        z, roll, pitch = self._filler.off_the_plane(step.estimate.state, min(seconds, config.dt))
        if "z" not in config.indices or config["two_d_mode"]:
            return 0.0, 0.0, roll, pitch
        gained = -ahead.travel.position.real * math.sin(pitch)
        in_odom = z if config.is_local else self._climbed
        return z + gained, (in_odom + gained) * (self._odom.source == "own"), roll, pitch

    def _is_from_last_lap(self, stamp: int) -> bool:
        """tf2 empties itself when a bag loops. One old transform would then shut out the new."""
        clock = (self._clock.is_simulated and self._clock.now()) or 0
        if clock < self._clock_of_tf and stamp > clock + self._dt + NS // 2:
            return True
        self._clock_of_tf = clock
        return False
