"""A robot with frames of its own, an antenna on a mast, and an IMU that is upside down."""

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from scipy.spatial.transform import Rotation

from mrkf_ros.sensors.fields import FIX, IMU, ODOMETRY, TF, set_header
from support.bags import STORE, filled
from support.scenario import T0, Drive

ARM, TOWN = 2.0, {"model.min_speed": 4, "model.max_speed": 5}
LINKS = [
    ("base_footprint", "base_link", (0.5, 0, 0.2)),
    ("base_link", "mast", (1.0, 0, 1.0), (0, 0, np.pi / 2)),
    ("mast", "gps", (0, -0.5, 0)),
    ("base_link", "imu", (0, 0, 0), (np.pi, 0, 0)),
]


def link(parent, child, origin=(0, 0, 0), angles=(0, 0, 0), message=None):
    message = message or filled("geometry_msgs/msg/TransformStamped", {})
    message.header.frame_id, message.child_frame_id = parent, child
    place, turn = message.transform.translation, message.transform.rotation
    place.x, place.y, place.z = map(float, origin)
    turn.x, turn.y, turn.z, turn.w = Rotation.from_euler("xyz", angles).as_quat().tolist()
    return message


def mounted_bag(path, links=LINKS, seconds=40):
    drive = Drive(
        "vehicle", seconds, 4.5, lambda t: 0.25 * np.sin(t / 5), gps_std=0.1, lever_arm=ARM
    )
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as bag:
        static = filled(TF, {})
        static.transforms = [link(*each) for each in links]
        bag.write(
            bag.add_connection("/tf_static", TF, typestore=STORE),
            T0,
            STORE.serialize_cdr(static, TF),
        )
        topics = {
            "gps": ("/gps/fix", FIX),
            "wheel": ("/wheel/odometry", ODOMETRY),
            "imu": ("/imu/data", IMU),
        }
        outlets = {
            name: bag.add_connection(*pair, typestore=STORE) for name, pair in topics.items()
        }
        for sample in drive.samples:
            (value, *more), kind = sample.values, topics[sample.sensor][1]
            fields = {
                "gps": {"latitude": value, "longitude": sum(more[:1]), "altitude": 500.0},
                "wheel": {"twist.twist.linear.x": value, "child_frame_id": "base_footprint"},
                "imu": {"angular_velocity.z": -value},
            }
            message = filled(kind, fields[sample.sensor])
            set_header(
                message, sample.stamp_ns, "robot1/odom" if kind == ODOMETRY else sample.sensor
            )
            bag.write(outlets[sample.sensor], sample.receipt_ns, STORE.serialize_cdr(message, kind))
    return drive, path
