"""Our reader and writer of bytes, against rosbags and rclpy."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.typesys import Stores, get_typestore
from support.bags import STORE

from mrkf_ros.recordings import cdr
from mrkf_ros.recordings.new_bag import blank_message
from mrkf_ros.sensors.fields import IMU, ODOMETRY, TF

NOETIC = get_typestore(Stores.ROS1_NOETIC)
names = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=12)
numbers = st.floats()
stamps = st.integers(0, 2**31 * 10**9 - 1)
INTEGERS = {"i": (0, 2**31 - 1), "I": (0, 10**9 - 1), "b": (-128, 127), "H": (0, 65535)}


def fill(message, fields, draw):
    for name, code in fields.items():
        if isinstance(code, dict):
            fill(getattr(message, name), code, draw)
        elif isinstance(code, int):
            setattr(message, name, np.arange(code) * 1.0 + draw(numbers))
        elif code in "sd":
            setattr(message, name, draw(names if code == "s" else numbers))
        else:
            setattr(message, name, draw(st.integers(*INTEGERS.get(code, (0, 255)))))
    return message


def content(message, store, kind):
    """Returns every value by the library's own definition of the type, with NaN as text."""
    found = []
    for name, (sort, detail) in store.fielddefs[kind][1]:
        if name != "seq":
            value = getattr(message, name)
            if sort.name == "NAME":
                found += content(value, store, detail)
            else:
                found.append(repr(value.tolist() if sort.name == "ARRAY" else value))
    return found


@pytest.mark.parametrize("ros1", [False, True])
@pytest.mark.parametrize("kind", cdr.TYPES)
@given(data=st.data())
def test_it_reads_what_rosbags_wrote(kind, ros1, data):
    store, reader = NOETIC if ros1 else STORE, cdr.reader_of(kind, ros1=ros1)
    for _ in range(2):  # The lengths of the strings may change on a topic.
        message = fill(blank_message(store, kind), cdr.TYPES[kind], data.draw)
        raw = (store.serialize_ros1 if ros1 else store.serialize_cdr)(message, kind)
        assert content(reader.read(raw), store, kind) == content(message, store, kind)


@pytest.mark.parametrize("kind", cdr.TYPES)
@given(data=st.data())
def test_it_reads_what_rclpy_wrote(kind, data):
    serialization = pytest.importorskip("rclpy.serialization", reason="ROS 2 is not installed")
    from mrkf_ros.nodes.message_types import find_message_class

    message = fill(find_message_class(kind)(), cdr.TYPES[kind], data.draw)
    read = cdr.reader_of(kind).read(serialization.serialize_message(message))
    assert content(read, STORE, kind) == content(message, STORE, kind)


def test_two_strings_that_trade_lengths_are_told_apart():
    reader, message = cdr.reader_of(ODOMETRY), blank_message(STORE, ODOMETRY)
    for frames in (("map", "base_link_1"), ("robot1/odom", "car")):
        message.header.frame_id, message.child_frame_id = frames
        read = reader.read(STORE.serialize_cdr(message, ODOMETRY))
        assert (read.header.frame_id, read.child_frame_id) == frames


def test_it_declines_what_it_cannot_read():
    reader, message = cdr.reader_of(IMU), blank_message(STORE, IMU)
    whole = bytes(STORE.serialize_cdr(message, IMU))
    big_endian = STORE.serialize_cdr(message, IMU, little_endian=False)
    endless = whole[:12] + struct.pack("<I", 2**32 - 1) + whole[16:]
    for raw in (b"", whole[:14], whole[:-1], whole + bytes(8), big_endian, endless):
        assert reader.read(whole)
        assert reader.read(raw) is None
    assert cdr.reader_of("sensor_msgs/msg/JointState") is None


def readers(kind):
    yield lambda raw: STORE.deserialize_cdr(raw, kind)
    try:
        from rclpy.serialization import deserialize_message

        from mrkf_ros.nodes.message_types import find_message_class
    except ImportError:
        return
    if found := find_message_class(kind):
        yield lambda raw: deserialize_message(raw, found)


def axes(*parts):
    return [getattr(part, axis) for part in parts for axis in "xyzw" if hasattr(part, axis)]


@given(stamps, names, names)
def test_others_read_the_odometry_that_it_wrote(stamp, parent, child):
    values = np.arange(85.0)
    raw = cdr.odometry(
        stamp, (parent, child), (values[:7], values[7:43]), (values[43:49], values[49:])
    )
    for read in readers(ODOMETRY):
        message = read(raw)
        header, pose, twist = message.header, message.pose, message.twist
        assert (header.stamp.sec, header.stamp.nanosec) == divmod(stamp, 10**9)
        assert (header.frame_id, message.child_frame_id) == (parent, child)
        found = [*axes(pose.pose.position, pose.pose.orientation), *pose.covariance]
        found += [*axes(twist.twist.linear, twist.twist.angular), *twist.covariance]
        assert found == list(values)


@given(st.lists(st.tuples(stamps, st.tuples(names, names), st.just(list(range(7)))), max_size=3))
def test_others_read_the_transforms_that_it_wrote(links):
    for read in readers(TF):
        found = [
            (
                link.header.stamp.sec * 10**9 + link.header.stamp.nanosec,
                (link.header.frame_id, link.child_frame_id),
                axes(link.transform.translation, link.transform.rotation),
            )
            for link in read(cdr.tf_message(links)).transforms
        ]
        assert found == links
