"""Feeds a node in another process, as fast as it answers."""

import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import count

import psutil
import rclpy
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import NavSatFix

from mrkf_ros.sensors.fields import set_header, stamp_of

SPEED = 10.0
_numbers = count()


def fusion(config, changes):
    words = [word for key, value in changes.items() for word in ("-p", f"{key}:={value}")]
    return ["mrkf_ros.nodes.fusion", "--ros-args", "--params-file", config, *words]


class Bench:
    """Wheel speed at every step of `dt`, and a fix at every `fix_every` steps."""

    def __init__(self, process, namespace, dt, fix_every):
        self.process, self.node = (
            psutil.Process(process.pid),
            rclpy.create_node("bench", namespace=namespace),
        )
        self.answers, self.steps = {}, 0
        self._dt, self._fix_every = round(dt * 1e9), fix_every
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._wheel = self.node.create_publisher(TwistStamped, "wheel/twist", 1000)
        self._gps = self.node.create_publisher(NavSatFix, "gps/fix", 1000)
        self.node.create_subscription(Odometry, "odometry/filtered", self._on_answer, 1000)
        while not self._wheel.get_subscription_count():
            assert process.poll() is None, "the node did not start"
            self.spin(0.1)
        self.spin(1.0)
        self._start = time.time_ns()

    def send(self):
        """Publishes the next step, and returns its stamp."""
        stamp, twist = self._start + self.steps * self._dt, TwistStamped()
        if self.steps % self._fix_every == 0:
            metres = SPEED * self.steps * self._dt / 1e9
            fix = NavSatFix(latitude=0.001, longitude=metres / 111_319.5)
            fix.status.status = 0
            set_header(fix, stamp, "")
            self._gps.publish(fix)
        set_header(twist, stamp, "")
        twist.twist.linear.x, self.steps = SPEED, self.steps + 1
        self._wheel.publish(twist)
        return stamp

    def rush(self, steps):
        """Sends as fast as the node answers."""
        for _ in range(steps // 200):
            self.answers.clear()
            last = [self.send() for _ in range(200)][-1]
            deadline = time.perf_counter() + 2
            while last not in self.answers and time.perf_counter() < deadline:
                self._executor.spin_once(timeout_sec=0.1)

    def spin(self, seconds):
        end = time.perf_counter() + seconds
        while (left := end - time.perf_counter()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def _on_answer(self, message):
        self.answers[stamp_of(message)] = time.perf_counter()


@contextmanager
def bench(words, dt, fix_every):
    if not rclpy.ok():
        rclpy.init()
    namespace = f"/bench_{next(_numbers)}"
    command = [sys.executable, "-m", *words, "--ros-args", "-r", f"__ns:={namespace}"]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    try:
        yield Bench(process, namespace, dt, fix_every)
    finally:
        process.terminate()
        process.wait()
