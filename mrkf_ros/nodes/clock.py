"""ROS time, kept in step with the sensors' messages."""

import time

from rclpy.node import Node

from mrkf_ros.sensors.measurement import NS

# A clock that runs this many times faster than real time is playback, and steers no robot.
_FAST = 2.0


class RosClock:
    """rclpy's own clock follows /clock only as often as an executor runs, and not in order."""

    def __init__(self, node: Node) -> None:
        self._clock = node.get_clock()
        self.is_simulated = bool(self._clock.ros_time_is_active)
        self._simulated: int | None = None
        # Simulated and system time at the start of the second over which the speed is measured.
        self._mark: tuple[int, int] | None = None
        self._is_fast = True
        # The system's time at the last message on /clock.
        self.ticked = 0

    def refresh(self) -> None:
        """Follow a change of use_sim_time."""
        self.is_simulated = bool(self._clock.ros_time_is_active)

    @property
    def is_fast(self) -> bool:
        """Whether it runs much faster than real time, or may."""
        return self._is_fast and self.is_simulated

    def advance(self, simulated: int, system: int) -> None:
        """Take a message on /clock."""
        self._simulated, self.ticked = simulated or None, system
        if self._mark and system - self._mark[1] > NS:
            self._is_fast = simulated - self._mark[0] > _FAST * (system - self._mark[1])
            self._mark = None
        self._mark = self._mark or (simulated, system)

    def at(self, system: int) -> int | None:
        """Return the time of a message that comes now, or None before /clock has started."""
        return self._simulated if self.is_simulated else system

    def now(self) -> int | None:
        """Return the present time, likewise."""
        return self.at(time.time_ns())
