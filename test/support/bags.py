"""Writes scripted drives as bags and as CSV folders."""

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from mrkf_ros.recordings.definitions import standard_store
from mrkf_ros.recordings.new_bag import blank_message
from mrkf_ros.sensors.fields import TF, getter, set_field
from support.common import NS

STORE = standard_store()
TOPICS = {
    "gps": ("/gps/fix", "sensor_msgs/msg/NavSatFix"),
    "wheel": ("/wheel/odometry", "nav_msgs/msg/Odometry"),
    "imu": ("/imu/data", "sensor_msgs/msg/Imu"),
}
COLUMNS = {"gps": "latitude,longitude,altitude", "wheel": "speed", "imu": "yaw_rate"}


def write_bag(path, samples, storage="mcap", *, up=(0, 0, 1), gravity=9.8, prefix=""):
    with Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()]) as bag:
        connections = {
            name: bag.add_connection(prefix + topic, kind, typestore=STORE)
            for name, (topic, kind) in TOPICS.items()
        }
        for sample in samples:
            kind = TOPICS[sample.sensor][1]
            message = blank_message(STORE, kind)
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(
                sample.stamp_ns or 0, NS
            )
            if sample.sensor == "gps":
                message.latitude, message.longitude, message.altitude = sample.values
                message.status.status = sample.fix_status
            elif sample.sensor == "wheel":
                message.twist.twist.linear.x = sample.values[0]
            else:
                rate, force = message.angular_velocity, message.linear_acceleration
                rate.x, rate.y, rate.z = sample.values[0] * np.array(up)
                force.x, force.y, force.z = gravity * np.array(up)
            bag.write(
                connections[sample.sensor], sample.receipt_ns, STORE.serialize_cdr(message, kind)
            )
    return path


def write_drive(folder, samples, **columns):
    folder.mkdir()
    for name in {sample.sensor for sample in samples}:
        rows = [
            ",".join([f"{s.stamp_ns // NS}.{s.stamp_ns % NS:09d}", *map(str, s.values)])
            for s in samples
            if s.sensor == name
        ]
        (folder / f"{name}.csv").write_text(
            "\n".join([f"t,{(COLUMNS | columns)[name]}", *rows]) + "\n"
        )
    return folder


def write_topics(path, topics, static=()):
    """`topics` maps a name to its type and its messages, each a stamp and its fields by path."""
    with Writer(path, version=8, storage_plugin=StoragePlugin.SQLITE3) as bag:
        if static:
            connection = bag.add_connection("/tf_static", TF, typestore=STORE)
            bag.write(connection, 1, STORE.serialize_cdr(filled(TF, {"transforms": static}), TF))
        for topic, (kind, messages) in topics.items():
            connection = bag.add_connection(topic, kind, typestore=STORE)
            for stamp, fields in messages:
                header = dict(
                    zip(
                        ("header.stamp.sec", "header.stamp.nanosec"), divmod(stamp, NS), strict=True
                    )
                )
                message = filled(kind, header | fields)
                bag.write(connection, stamp, STORE.serialize_cdr(message, kind))
    return path


def filled(kind, fields):
    message = blank_message(STORE, kind)
    if kind.endswith("Scan"):
        message.ranges = []
    for path, value in fields.items():
        owner, _, name = path.rpartition(".")
        if "[" in path:
            set_field(message, path, value)
        else:
            setattr(getter(owner)(message) if owner else message, name, value)
    return message
