"""Frames and mountings from the messages and /tf_static, in a bag."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation
from support.common import flags, read_csv, rms, saved
from support.mounted import ARM, LINKS, TOWN, link, mounted_bag
from support.scenario import DATUM

from mrkf_ros.sensors.static_tree import StaticTree

angles = st.tuples(*[st.sampled_from([0, 0.3, np.pi / 2, -np.pi / 2, np.pi, -2.0])] * 3)
origins = st.tuples(*[st.floats(-3, 3)] * 3)


def matrix(origin, turn):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_euler("xyz", turn).as_matrix(), origin
    return result


@given(st.lists(st.tuples(origins, angles), min_size=3, max_size=3))
def test_a_chain_is_the_product_of_its_matrices(placements):
    tree, names = StaticTree(), [("root", "base"), ("/root", "mast"), ("mast", "gps")]
    for pair, placement in zip(names, placements, strict=True):
        tree.add(link(*pair, *placement))
    base, mast, gps = (matrix(*placement) for placement in placements)
    found = tree.placement("gps", "base")
    np.testing.assert_allclose(
        matrix(found.origin, found.angles), np.linalg.inv(base) @ mast @ gps, atol=1e-6
    )


def test_loops_and_nonsense_are_ignored():
    tree, blank = StaticTree(), link("a", "d")
    blank.transform.rotation = SimpleNamespace(x=0, y=0, z=0, w=0)
    for each in (
        link("a", "b"),
        link("b", "a"),
        link("a", "a"),
        link("a", "c", (np.nan, 0, 0)),
        blank,
    ):
        tree.add(each)
    assert tree.lineage("b") == ["b", "a"]
    assert [tree.placement(frame, "a") for frame in "cd"] == [None, None]


def test_a_bag_gives_the_lever_arm_the_mounting_and_the_frames(mrkf, tmp_path):
    drive, bag = mounted_bag(tmp_path / "bag")
    words = ["replay", bag, "--config", "vehicle", *flags({**TOWN, "datum": DATUM})]
    code, _, log = mrkf(*words, "-o", tmp_path / "out.csv")
    rows = read_csv(tmp_path / "out.csv")[150:-2]
    places = np.array([place for place, _ in drive.truth[750::5]])[: len(rows)]
    assert (code, log) == (0, "")
    assert rms(rows["x"] + 1j * rows["y"] - places) < 0.2 * abs(ARM)
    assert mrkf(*words, "-o", tmp_path / "out")[0] == 0
    with AnyReader([tmp_path / "out"]) as reader:
        topic = reader.topics["/odometry/filtered"]
        connection, _, data = next(reader.messages(topic.connections))
        assert reader.deserialize(data, connection.msgtype).child_frame_id == "base_footprint"


@pytest.mark.parametrize(
    ("changes", "links", "words"),
    [
        (
            {"sensors.gps.lever_arm": [0, 0]},
            LINKS,
            "lever_arm is [0.0, 0.0], but /tf_static gives [2.0, 0.0]",
        ),
        (
            {"sensors.imu.mounting": [0, 0, 0]},
            LINKS,
            "sensors.imu.mounting is [0.0, 0.0, 0.0], but",
        ),
        ({"sensors.imu.scale": -1}, LINKS, "has fields or a negative scale"),
        ({}, LINKS, "make design.file again"),
        ({"odom_frame": "odom"}, LINKS, "odom_frame is odom, but wheel/odometry has robot1/odom"),
        ({"base_link_frame": "body"}, LINKS, "the wheels' Odometry has base_footprint"),
        ({}, LINKS[:-1], "does not join its frame imu to base_footprint"),
    ],
)
def test_a_mismatch_is_named_and_the_config_stands(mrkf, tmp_path, changes, links, words):
    _, bag = mounted_bag(tmp_path / "bag", links, seconds=3)
    code, _, log = mrkf(
        "replay", bag, "--config", "vehicle", *flags(saved(tmp_path, "vehicle", TOWN) | changes)
    )
    assert code == 0
    assert words in log
