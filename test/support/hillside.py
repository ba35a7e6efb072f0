"""A robot with a mast on a hillside. Its sensors come from SciPy's rotations."""

import numpy as np
import pymap3d
from scipy.spatial.transform import Rotation

from mrkf_ros.sensors.fields import FIX, IMU, ODOMETRY
from support.bags import write_topics
from support.common import NS
from support.mounted import link
from support.scenario import DATUM, T0

TICK, MAST, ALTITUDE = 0.02, 1.5, 500.0
# The IMU lies on its side, and faces left.
MOUNTING = (np.pi / 2, 0, np.pi / 2)


class Hillside:
    """It stands for 8 s, and then weaves at 1.5 m/s. The ground rises to the north by `grade`.

    `strafe` is a lateral speed, and base_link is `ahead` of the axle.
    """

    def __init__(self, seconds=100, grade=0.2, strafe=0.0, ahead=0.0):
        self.t = t = np.arange(0, seconds, TICK)
        self.speed = 1.5 * np.clip((t - 8) / 2, 0, 1)
        turning = self.speed * 0.25 * np.sin(t / 6)
        self.heading = 0.4 + np.cumsum(turning) * TICK
        self.pitch = -np.arctan(grade * np.sin(self.heading))
        self.roll = np.arctan(grade * np.cos(self.heading) * np.cos(self.pitch))
        self.body = Rotation.from_euler("xyz", np.transpose([self.roll, self.pitch, self.heading]))
        self.rates = np.gradient(
            np.cumsum([[0, 0, 0], *(self.body[:-1].inv() * self.body[1:]).as_rotvec()], 0),
            TICK,
            axis=0,
        )
        self.sideways = strafe * self.speed * (t % 30 > 20) * np.sin(np.pi * (t % 10) / 10)
        velocity = np.transpose([self.speed, self.sideways + ahead * self.rates[:, 2], 0 * t])
        self.velocity = self.body.apply(velocity)
        self.place = (np.cumsum(self.velocity, 0) - self.velocity / 2) * TICK

    def bag(self, path, *, is_oriented=True, force=1.0, altitude=None, outage=(0, 0)):
        rng, imu = np.random.default_rng(0), Rotation.from_euler("xyz", MOUNTING)
        felt = self.body.inv().apply(
            np.gradient(self.velocity, TICK, axis=0) + np.array([0, 0, 9.81])
        )
        forces = force * imu.inv().apply(felt) + rng.normal(0, 0.05, felt.shape)
        rates = imu.inv().apply(self.rates) + rng.normal(0.002, 0.004, felt.shape)
        rotations = (self.body * imu).as_quat() * is_oriented
        antenna = self.place + self.body.apply([0, 0, MAST]) + rng.normal(0, 0.015, felt.shape)
        latitude, longitude, _ = pymap3d.enu2geodetic(*antenna.T, *DATUM, ALTITUDE)

        def vector(name, values):
            return {f"{name}.{axis}": value for axis, value in zip("xyzw", values, strict=False)}

        def of_imu(k):
            fields = vector("angular_velocity", rates[k]) | vector("linear_acceleration", forces[k])
            return fields | vector("orientation", rotations[k]) | {"header.frame_id": "imu"}

        def of_wheels(k):
            linear = np.array([self.speed[k], self.sideways[k]])
            linear += rng.normal(0, 0.01, 2) * (linear != 0)
            turning = {"twist.twist.angular.z": self.rates[k, 2], "child_frame_id": "base_link"}
            return vector("twist.twist.linear", linear) | turning | {"header.frame_id": "odom"}

        def of_gps(k):
            height = ALTITUDE + antenna[k, 2] if altitude is None else altitude
            fields = {"latitude": latitude[k], "longitude": longitude[k], "altitude": height}
            variances = {f"position_covariance[{i}]": 0.0004 for i in (0, 4, 8)}
            return fields | variances | {"header.frame_id": "gps", "position_covariance_type": 2}

        def messages(make, every, gap=(0, 0)):
            ticks = (k for k in range(0, len(self.t), every) if not gap[0] <= self.t[k] < gap[1])
            return [(T0 + k * NS // 50, make(k)) for k in ticks]

        topics = {
            "/gps/fix": (FIX, messages(of_gps, 10, outage)),
            "/imu/data": (IMU, messages(of_imu, 1)),
        }
        topics["/wheel/odometry"] = (ODOMETRY, messages(of_wheels, 5))
        links = [link("base_link", "gps", (0, 0, MAST)), link("base_link", "imu", angles=MOUNTING)]
        return write_topics(path, topics, links)

    def errors(self, track, start=30):
        """Returns each column of a replay less the truth, from this time on."""
        t = track["t"] - T0 / NS
        # The datum's altitude is that of the first fix, at the top of the mast.
        height = self.place[:, 2] - self.body[0].apply([0, 0, MAST])[2]
        truth = {"x": self.place[:, 0], "y": self.place[:, 1], "height": height}
        truth |= {"roll": self.roll, "pitch": self.pitch}
        return {
            name: (track[name] - np.interp(t, self.t, values))[t >= start]
            for name, values in truth.items()
            if name in track.dtype.names
        }
