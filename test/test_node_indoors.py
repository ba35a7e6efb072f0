"""The node on a robot without a receiver, or without one yet."""

import numpy as np
import pytest
import yaml

pytest.importorskip("robot_localization.srv", reason="the types of its services are not installed")

from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from robot_localization.srv import SetPose, ToggleFilterProcessing
from support.common import NS, ROOT
from support.mounted import link
from support.ros import stamp
from support.rover import REMAPS, Listener, Rover, place_of, start
from tf2_msgs.msg import TFMessage

from mrkf_ros.conversion.convert import convert

DUAL = ROOT / "test/data/dual_ekf.yaml"


def assert_is_continuous(messages, speed):
    steps, seconds = (
        np.abs(np.diff(list(map(place_of, messages)))),
        np.diff(list(map(stamp, messages))),
    )
    assert (steps < 1.1 * speed * seconds / NS + 0.1).all()


def test_a_local_filter_is_replaced_and_the_map_is_left_to_amcl(ros, tmp_path):
    (theirs := tmp_path / "ekf.yaml").write_text(
        yaml.safe_dump({"ekf": yaml.safe_load(DUAL.read_text())["near_filter"]})
    )
    (ours := tmp_path / "my.yaml").write_text(convert([theirs])[0], "utf-8")
    rover, tf, amcl = Rover(ros), Listener(ros), ros.node.create_publisher(TFMessage, "tf", 10)
    del rover.outlets["gps/fix"]
    rover.has_fixes = False
    fusion = ros.fusion(ours, {"use_sim_time": True}, *REMAPS, "-r", "/clock:=clock")
    rover.connect()

    def drive(ticks):
        for _ in range(ticks):
            rover.tick(1.0)
            amcl.publish(TFMessage(transforms=[link("map", "odom", message=TransformStamped())]))
            ros.spin()
        ros.wait(lambda: rover.estimates and stamp(rover.estimates[-1]) > rover.now - NS // 10)

    drive(200)
    ros.wait(lambda: "Retuned" in fusion.log)
    assert ros.get("sensors.wheel.rate") == 50
    assert {m.header.frame_id for m in rover.estimates} == {"odom"}
    assert abs(place_of(rover.estimates[-1])) == pytest.approx(1.02 * 4, abs=0.2)
    assert tf.links["chassis"][-1][1] == pytest.approx(place_of(rover.estimates[-1]), abs=0.1)
    assert {place for _, place, _ in tf.links["odom"]} == {0}
    for is_on in (False, True):
        ros.call(ToggleFilterProcessing, "toggle", on=is_on)
        drive(100)
    assert abs(place_of(rover.estimates[-1])) == pytest.approx(1.02 * 6, abs=0.3)
    assert_is_continuous(rover.estimates, 1.0)

    pose = PoseWithCovarianceStamped()
    pose.header.frame_id, pose.pose.pose.position.y = "odom", 25.0
    ros.call(SetPose, "set_pose", pose=pose)
    drive(250)
    assert place_of(rover.estimates[-1]) == pytest.approx(5.1 + 25j, abs=0.4)
    assert "[WARN]" not in fusion.log


@pytest.mark.slow
def test_the_odom_frame_is_continuous_through_a_first_fix(ros, tmp_path):
    rover, local = Rover(ros), ros.collect(Odometry, "odometry/local")
    rover.has_fixes = False
    start(ros, rover, tmp_path)
    for has_fixes in (False, True):
        rover.has_fixes = has_fixes
        for _ in range(400):
            rover.tick(1.5, 0.1)
            ros.spin()
    ros.wait(lambda: local and stamp(local[-1]) > rover.now - NS // 10)
    assert_is_continuous(local, 1.5)
    assert np.abs(np.diff(list(map(place_of, rover.estimates)))).max() > 5


def test_robot_localizations_own_file_points_to_convert(ros):
    process = ros.start("fusion", DUAL)
    assert process.popen.wait(60) == 2
    assert f"mrkf convert {DUAL}" in process.log
