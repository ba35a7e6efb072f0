"""A rover in real time, with wheels at 50 Hz, an IMU at 100 Hz and fixes at 5 Hz."""

import cmath
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import rclpy
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu, NavSatFix
from tf2_msgs.msg import TFMessage

from mrkf_ros.geodesy import MapFrame
from mrkf_ros.nodes import endpoints
from mrkf_ros.sensors.fields import set_header
from mrkf_ros.sensors.orientation import set_yaw

TICK, YAW_RATE, FIX_STD = 0.01, 0.1, 0.5
# Ticks between two steps of the speed: a prime, so that they fall on every phase of the outputs.
STEP_EVERY = 157
SETTINGS = {
    "sensors.gps.topic": "/fix",
    "sensors.gps.rate": 5,
    "sensors.gps.R": FIX_STD**2,
    "sensors.wheel.topic": "/wheel",
    "sensors.wheel.rate": 50,
    "sensors.imu.topic": "/imu",
    "sensors.imu.rate": 100,
    "odom_source": "own",
    "publish_rate": 30,
    "model.max_speed": 2,
}


def mask(*selected):
    return str([index in selected for index in range(15)]).lower()


def flags(settings):
    return [word for key, value in settings.items() for word in ("-p", f"{key}:={value}")]


def ours(changes):
    words = ["--ros-args", "--params-file", "vehicle", *flags(SETTINGS | changes)]
    return [[sys.executable, "-m", "mrkf_ros.nodes.fusion", *words]]


def empty(executor):
    return [[sys.executable, "-m", "benchmarks.empty_node", executor, "--ros-args"]]


def peer():
    """Returns robot_localization's two EKFs and navsat_transform_node, if they are installed."""
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    folders = (Path(prefix, "lib/robot_localization") for prefix in prefixes)
    if not (folder := next((f for f in folders if (f / "ekf_node").exists()), None)):
        return []
    rates = {"odom0": "/wheel", "odom0_config": mask(6, 7), "imu0": "/imu", "imu0_config": mask(11)}
    local = {**rates, "frequency": 30.0, "two_d_mode": "true"}
    # Its documented default. Some releases take zeros if this is not given.
    noise = [5, 5, 6, 3, 3, 6, 2.5, 2.5, 4, 1, 1, 2, 1, 1, 1.5]
    local["process_noise_covariance"] = (np.diag(noise) / 100).ravel().tolist()
    local["initial_estimate_covariance"] = np.eye(len(noise)).ravel().tolist()
    in_map = {**local, "world_frame": "map", "odom1": "odometry/gps", "odom1_config": mask(0, 1)}
    ekf, navsat = ([folder / name, "--ros-args"] for name in ("ekf_node", "navsat_transform_node"))
    return [
        [*ekf, *flags(local), "-r", "odometry/filtered:=odometry/local", "-r", "__node:=local"],
        [*ekf, *flags(in_map)],
        [*navsat, "-p", "frequency:=30.0", "-r", "gps/fix:=/fix", "-r", "imu:=/imu"],
    ]


class Subject:
    """Some processes in a namespace of their own, and when their outputs came."""

    def __init__(self, node, namespace, commands):
        remaps = ["-r", f"__ns:={namespace}", "-r", "/tf:=tf"]
        self.processes = [psutil.Popen([*c, *remaps], stderr=subprocess.DEVNULL) for c in commands]
        kinds = {"odometry/local": Odometry, "odometry/filtered": Odometry, "tf": TFMessage}
        self._inlets = {
            topic: endpoints.polled(node, kind, f"{namespace}/{topic}")
            for topic, kind in kinds.items()
        }
        self.outputs = {topic: [] for topic in kinds}

    def take(self):
        for topic, inlet in self._inlets.items():
            taken = endpoints.waiting(inlet, raw=True)
            self.outputs[topic] += [(info["source_timestamp"] / 1e9, data) for data, info in taken]

    def cpu_seconds(self):
        """The time on the CPU of all threads, finer than clock ticks."""
        tasks = [task for p in self.processes for task in Path(f"/proc/{p.pid}/task").iterdir()]
        return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9

    def longest_gap(self, start):
        times = [[t for t, _ in messages if t > start] for messages in self.outputs.values()]
        return max(np.diff(own).max() for own in times)

    def delays(self, steps):
        """Returns the seconds until odometry/local shows 90% of each step of the speed."""
        shown = [
            (when, deserialize_message(data, Odometry).twist.twist.linear.x)
            for when, data in self.outputs["odometry/local"]
        ]
        return [
            next((t for t, v in shown if t > when and (v - old) / (new - old) > 0.9), np.inf) - when
            for when, old, new in steps
        ]


class Rover:
    """It circles, and its speed steps between 0.5 and 1.5 m/s."""

    def __init__(self, node):
        topics = ((Odometry, "/wheel"), (Imu, "/imu"), (NavSatFix, "/fix"))
        self._publishers = [node.create_publisher(kind, topic, 100) for kind, topic in topics]
        self._messages = wheels, imu, fix = Odometry(child_frame_id="base_link"), Imu(), NavSatFix()
        wheels.twist.covariance[::7], imu.angular_velocity_covariance[::4] = 0.02**2, 0.01**2
        fix.status.status, fix.position_covariance_type = 0, 2
        fix.position_covariance[::4] = FIX_STD**2
        self._rng, self._map = np.random.default_rng(0), MapFrame(48.1, 11.5)
        self._place, self._heading, self._speed, self._ticks = 0j, 0.0, 0.5, 0
        self._start = time.time()
        # When each step of the speed was, and from what to what.
        self.steps = []

    def drive(self, seconds, subjects, *, offset=0j, encoder=1.0):
        for _ in range(round(seconds / TICK)):
            self._ticks += 1
            time.sleep(max(0.0, self._start + self._ticks * TICK - time.time()))
            self._publish(offset, encoder)
            for subject in () if self._ticks % 50 else subjects:
                subject.take()

    def _publish(self, offset, encoder):
        (wheels, imu, fix), noise = self._messages, self._rng.standard_normal(4)
        self._place += cmath.rect(self._speed * TICK, self._heading)
        self._heading += YAW_RATE * TICK
        wheels.twist.twist.linear.x = encoder * (self._speed + 0.02 * noise[0])
        imu.angular_velocity.z = YAW_RATE + 0.01 * noise[1]
        set_yaw(imu.orientation, self._heading)
        if not self._ticks % 20:
            antenna = self._place + offset + FIX_STD * complex(*noise[2:])
            fix.latitude, fix.longitude = self._map.unproject(antenna.real, antenna.imag)
        stamp = round((self._start + self._ticks * TICK) * 1e9)
        for publisher, message, every in zip(
            self._publishers, self._messages, (2, 1, 20), strict=True
        ):
            if not self._ticks % every:
                set_header(message, stamp, "odom" if message is wheels else "base_link")
                publisher.publish(message)
        if not self._ticks % STEP_EVERY:
            self.steps.append((stamp / 1e9, self._speed, 2 - self._speed))
            self._speed = 2 - self._speed


@contextmanager
def side_by_side(commands):
    """Yields a rover, and by name the subjects that listen to it."""
    if not rclpy.ok():
        rclpy.init()
    node = rclpy.create_node("rover")
    subjects = {
        name: Subject(node, f"/bench_{os.getpid()}_{index}", own)
        for index, (name, own) in enumerate(commands.items())
        if own
    }
    try:
        yield Rover(node), subjects
    finally:
        for process in (p for subject in subjects.values() for p in subject.processes):
            process.kill()
            process.wait()
        node.destroy_node()
