"""Planar poses for the odom frame of REP 105."""

import cmath
import math
from bisect import bisect_left
from collections import deque
from typing import NamedTuple

from mrkf_ros.sensors.kind import LARGEST_VALUE
from mrkf_ros.sensors.measurement import NS
from mrkf_ros.sensors.orientation import quaternion

# Ten seconds of the fastest drivers, which is longer than an estimate is ever late.
_MOST_POSES = 2000


class Pose(NamedTuple):
    """A position as x + iy, and a heading."""

    position: complex = 0j
    heading: float = 0.0

    def without(self, tail: "Pose") -> "Pose":
        """Return the transform T for which T followed by `tail` is this pose."""
        heading = self.heading - tail.heading
        return Pose(self.position - tail.position * cmath.rect(1, heading), heading)

    def then(self, tail: "Pose") -> "Pose":
        """Return this transform followed by `tail`."""
        position = self.position + tail.position * cmath.rect(1, self.heading)
        return Pose(position, self.heading + tail.heading)

    def spatial(self, z: float = 0.0, roll: float = 0.0, pitch: float = 0.0) -> tuple[float, ...]:
        """Return x, y and z, and then the quaternion's x, y, z and w."""
        return self.position.real, self.position.imag, z, *quaternion(roll, pitch, self.heading)


class Motion(NamedTuple):
    """A pose at a stamp, with its level velocity as forward + i left, and its yaw rate."""

    stamp: int
    pose: Pose
    speed: complex
    yaw_rate: float


class DeadReckoning:
    """Integrates speed and yaw rate alone, so that a fix can never make it jump."""

    def __init__(self, longest_step: float) -> None:
        self._longest_step = longest_step
        self.pose = Pose()
        self._last: tuple[int, complex, float] | None = None

    def restart(self, pose: Pose) -> None:
        """Go on from this pose, at the next stamp."""
        self.pose, self._last = pose, None

    def advance(self, stamp: int, speed: complex, yaw_rate: float) -> Pose:
        """Return the pose at this stamp."""
        if self._last and 0 < (seconds := (stamp - self._last[0]) / NS) <= self._longest_step:
            travel, turn = (
                seconds * (speed + self._last[1]) / 2,
                seconds * (yaw_rate + self._last[2]) / 2,
            )
            position, heading = self.pose
            self.pose = Pose(position + travel * cmath.rect(1, heading + turn / 2), heading + turn)
        self._last = (stamp, speed, yaw_rate)
        return self.pose


class PoseTrail:
    """Another node's recent poses, to be read at the stamp of a step."""

    def __init__(self) -> None:
        self._poses: deque[tuple[int, Pose]] = deque(maxlen=_MOST_POSES)

    def add(self, stamp: int, pose: Pose) -> None:
        """Keep a pose, unless it is not finite or is out of order."""
        if self._poses and stamp < self._poses[-1][0] - NS:
            self._poses.clear()
        finite = (
            abs(pose.position.real) + abs(pose.position.imag) + abs(pose.heading) < LARGEST_VALUE
        )
        if finite and (not self._poses or stamp > self._poses[-1][0]):
            self._poses.append((stamp, pose))

    def spans(self, stamp: int) -> bool:
        """Whether it has poses on both sides of this stamp."""
        return bool(self._poses) and self._poses[0][0] <= stamp <= self._poses[-1][0]

    def at(self, stamp: int) -> Pose | None:
        """Interpolate, or extrapolate by up to one interval."""
        if len(self._poses) < 2:
            return self._poses[0][1] if self._poses else None
        index = bisect_left(self._poses, stamp, 1, len(self._poses) - 1, key=lambda entry: entry[0])
        (start, before), (end, after) = self._poses[index - 1], self._poses[index]
        share = min(max((stamp - start) / (end - start), -1.0), 2.0)
        turn = math.remainder(after.heading - before.heading, math.tau)
        position = before.position + share * (after.position - before.position)
        return Pose(position, before.heading + share * turn)
