"""A rover that takes commands, and a client that knows of it only what Nav2 would."""

import cmath
import math
import time

import numpy as np
import yaml
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, NavSatFix
from tf2_msgs.msg import TFMessage

from mrkf_ros.conversion.convert import convert
from mrkf_ros.sensors.fields import set_header
from support.common import NS, ROOT
from support.mounted import link
from support.ros import stamp
from support.scenario import T0, Drive

TICK, ARM, ALTITUDE = NS // 50, 0.4, 520.0
geodetic = Drive("vehicle", 0).geodetic
# The rover's /tf is in its namespace, as Nav2 has it.
REMAPS = ["-r", "/tf:=tf", "-r", "/tf_static:=tf_static"]
# What a user would correct in the converted config, and one band of speed for a quick design.
MEASURED = {
    "sensors.gps.rate": 5,
    "sensors.gps.R": 0.005,
    "sensors.wheel.rate": 50,
    "sensors.gps.guessed": "",
    "model.min_speed": 1.2,
    "model.max_speed": 1.7,
    "use_sim_time": True,
}


class Rover:
    """Wheels and a compass at 50 Hz, and fixes at 5 Hz, on a clock of its own."""

    def __init__(self, ros, frames=("odom", "chassis"), links=(), *, with_tf=False, clock="clock"):
        self.ros, self.frames, self.with_tf, self.has_fixes = ros, frames, with_tf, True
        self.now, self.place, self.heading, self._reckoned = T0, 0j, 0.6, (0j, 0.0)
        self._rng = np.random.default_rng(0)
        kinds = {
            "base/odom": Odometry,
            "imu": Imu,
            "gps/fix": NavSatFix,
            "tf": TFMessage,
            "clock": Clock,
        }
        self.outlets = {
            topic: ros.node.create_publisher(kind, clock if kind is Clock else topic, 100)
            for topic, kind in kinds.items()
        }
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        static = [(frames[1], "gps", (ARM, 0, 0.5)), (frames[1], "imu"), *links]
        static = [link(*each, message=TransformStamped()) for each in static]
        ros.node.create_publisher(TFMessage, "tf_static", latched).publish(
            TFMessage(transforms=static)
        )
        self.estimates = ros.collect(Odometry, "odometry/filtered")

    def connect(self):
        newest = self.ros.diagnostics()
        self.ros.wait(
            lambda: (
                all(p.get_subscription_count() for p in self.outlets.values()) and newest("filter")
            )
        )

    def tick(self, speed=0.0, yaw_rate=0.0):
        self.now, seconds, noise = self.now + TICK, TICK / NS, self._rng.standard_normal(4)
        self.place += cmath.rect(speed * seconds, self.heading)
        self.heading += yaw_rate * seconds
        read = (1.02 * speed, 1.05 * yaw_rate)
        place, heading = self._reckoned
        self._reckoned = place, heading = (
            place + cmath.rect(read[0] * seconds, heading),
            heading + read[1] * seconds,
        )
        clock, wheels, imu, fix = (
            Clock(),
            Odometry(child_frame_id=self.frames[1]),
            Imu(),
            NavSatFix(altitude=ALTITUDE),
        )
        clock.clock.sec, clock.clock.nanosec = divmod(self.now, NS)
        wheels.twist.twist.linear.x, wheels.twist.twist.angular.z = read
        pose = wheels.pose.pose
        pose.position.x, pose.position.y = place.real, place.imag
        pose.orientation.z, pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
        half = (self.heading - 0.15 + 0.02 * noise[0]) / 2
        imu.orientation.z, imu.orientation.w, imu.angular_velocity_covariance[0] = (
            math.sin(half),
            math.cos(half),
            -1,
        )
        antenna = self.place + cmath.rect(ARM, self.heading) + 0.05 * complex(*noise[1:3])
        fix.status.status, (fix.latitude, fix.longitude) = 0, geodetic(antenna)
        self.outlets["clock"].publish(clock)
        due = [("base/odom", wheels, self.frames[0]), ("imu", imu, "imu")]
        due += [("gps/fix", fix, "gps")] * (self.has_fixes and not self.now % (10 * TICK))
        for topic, message, frame in due:
            set_header(message, self.now, frame)
            self.outlets[topic].publish(message)
        if self.with_tf:
            own = link(
                *self.frames, (place.real, place.imag, 0), (0, 0, heading), TransformStamped()
            )
            set_header(own, self.now, self.frames[0])
            self.outlets["tf"].publish(TFMessage(transforms=[own]))

    def drive(self, tf, speed, yaw_rate):
        """Ticks, and returns the pose by TF. The clock stands while a process is short of CPU."""
        self.tick(speed, yaw_rate)
        deadline, base = time.monotonic() + 30, self.frames[1]
        self.ros.spin()
        while min(stamp(self.estimates[-1]), tf.links[base][-1][0]) < self.now - 4 * TICK or (
            (pose := tf.pose(*self.frames)) is None
        ):
            assert time.monotonic() < deadline, "the look-up would have to wait for the clock"
            self.ros.spin()
        return pose


class Listener:
    """Keeps /tf. As in tf2, a look-up never goes beyond the newest transform."""

    def __init__(self, ros):
        self.links, self.parents = {}, {}
        ros.node.create_subscription(TFMessage, "tf", self._on_tf, 1000)

    def _on_tf(self, message):
        for each in message.transforms:
            place, turn = each.transform.translation, each.transform.rotation
            row = (stamp(each), complex(place.x, place.y), 2 * math.atan2(turn.z, turn.w))
            self.links.setdefault(each.child_frame_id, []).append(row)
            self.parents.setdefault(each.child_frame_id, set()).add(each.header.frame_id)

    def look_up(self, child, time_ns):
        rows = self.links.get(child, [])[-100:]
        if not rows or not rows[0][0] <= time_ns <= rows[-1][0]:
            return None
        stamps, places, headings = zip(*rows, strict=True)
        seconds = np.subtract(stamps, time_ns)
        return np.interp(0, seconds, places), np.interp(0, seconds, np.unwrap(headings))

    def pose(self, odom, base):
        """Returns the pose in the map at the newest stamp of odom→base, or None."""
        time_ns, place, heading = self.links[base][-1]
        if (outer := self.look_up(odom, time_ns)) is None:
            return None
        return outer[0] + place * cmath.rect(1, outer[1]), outer[1] + heading


def config_file(folder, changes, without=()):
    text, _ = convert([ROOT / "test/data/dual_ekf.yaml"])
    own = yaml.safe_load(text)["/**"]["ros__parameters"]
    own = {key: value for key, value in own.items() if key not in without} | MEASURED | changes
    (folder / "my.yaml").write_text(
        yaml.safe_dump({"/**": {"ros__parameters": own}}, sort_keys=False)
    )
    return folder / "my.yaml"


def start(ros, rover, folder, changes=None, without=()):
    fusion = ros.fusion(
        config_file(folder, changes or {}, without), {}, *REMAPS, "-r", "/clock:=clock"
    )
    rover.connect()
    return fusion


def place_of(message):
    return complex(message.pose.pose.position.x, message.pose.pose.position.y)
