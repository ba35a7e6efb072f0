"""The node in place of robot_localization: services, rates, frames, and a drive to waypoints."""

import cmath
import math
import shutil

import numpy as np
import pytest

pytest.importorskip("robot_localization.srv", reason="the types of its services are not installed")

from geographic_msgs.msg import GeoPoint, GeoPose
from geometry_msgs.msg import Point, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from robot_localization import srv
from robot_localization.srv import (
    FromLL,
    SetDatum,
    SetPose,
    ToggleFilterProcessing,
    ToLL,
)
from sensor_msgs.msg import NavSatFix
from std_srvs.srv import Empty
from support.common import NS, ROOT, rms
from support.mounted import ARM, TOWN, link, mounted_bag
from support.ros import needs_launch, stamp
from support.rover import ALTITUDE, REMAPS, Listener, Rover, config_file, geodetic, place_of, start
from support.scenario import DATUM
from tf2_msgs.msg import TFMessage

from mrkf_ros.sensors.fields import set_header


def point(place, altitude=0.0):
    latitude, longitude = geodetic(place)
    return GeoPoint(latitude=latitude, longitude=longitude, altitude=altitude)


def visit_waypoints(ros, rover, tf, service):
    """Steers by /fromLL and TF alone. No look-up may have to wait, let alone for Nav2's 0.1 s."""
    waypoints, rover.has_fixes = [5 + 2j, 6 + 7j, 1 + 6j], False
    answers = [ros.ask(FromLL, service, ll_point=point(place)) for place in waypoints]
    ros.wait(lambda: len(rover.estimates) > 5, rover.tick)
    assert not any(answer.done() for answer in answers), "there is no datum yet"
    rover.has_fixes = True
    ros.wait(lambda: all(a.done() for a in answers) and tf.pose("odom", "chassis"), rover.tick)
    for waypoint, answer in zip(waypoints, answers, strict=True):
        goal, deadline = (
            complex(answer.result().map_point.x, answer.result().map_point.y),
            rover.now + 15 * NS,
        )
        pose = rover.drive(tf, 0.0, 0.0)
        while abs(ahead := (goal - pose[0]) * cmath.rect(1, -pose[1])) > 0.15:
            assert rover.now < deadline
            bearing = cmath.phase(ahead)
            speed, yaw_rate = 1.5 * max(0.2, math.cos(bearing)), np.clip(3 * bearing, -1.2, 1.2)
            pose = rover.drive(tf, speed, float(yaw_rate))
        assert abs(rover.place - waypoint) < 0.35
    assert tf.parents == {"odom": {"map"}, "chassis": {"odom"}}


def test_a_converted_config_drives_through_three_waypoints(ros, tmp_path):
    rover, tf, local = Rover(ros), Listener(ros), ros.collect(Odometry, "odometry/local")
    start(ros, rover, tmp_path)
    visit_waypoints(ros, rover, tf, "fromLL")
    stamps = np.array([stamp(message) for message in rover.estimates[-300:]])
    assert 0 < np.diff(stamps).min() <= np.median(np.diff(stamps)) <= NS / 25
    steps = np.abs(np.diff([place_of(message) for message in local]))
    assert (steps < 1.7 * np.diff([stamp(message) for message in local]) / NS + 0.1).all()
    assert (local[-1].header.frame_id, local[-1].child_frame_id) == ("odom", "chassis")


@needs_launch
def test_the_robot_launch_file_drives_through_three_waypoints(ros, tmp_path):
    rover, tf = Rover(ros, with_tf=True, clock="/clock"), Listener(ros)
    config = config_file(tmp_path, {}, ["publish_rate", "transform_time_offset", "odom_source"])
    arguments = [f"namespace:={ros.namespace}", f"config:={config}", "use_sim_time:=true"]
    launch = ros.run(shutil.which("ros2"), "launch", ROOT / "launch/robot.launch.py", *arguments)
    rover.connect()
    visit_waypoints(ros, rover, tf, "/fromLL")
    assert launch.stop() == 0


@pytest.mark.skipif(not hasattr(srv, "FromLLArray"), reason="robot_localization is too old")
def test_conversions_the_datum_and_the_altitude(ros, tmp_path):
    rover, fixes, in_map = (
        Rover(ros),
        ros.collect(NavSatFix, "gps/filtered"),
        ros.collect(Odometry, "odometry/gps"),
    )
    fusion = start(ros, rover, tmp_path, {"zero_altitude": False, "wait_for_datum": True})
    waiting = ros.ask(ToLL, "toLL", map_point=Point(x=30.0, y=-40.0, z=2.0))
    ros.wait(lambda: "call the datum service" in fusion.log, rover.tick)
    ros.call(SetDatum, "datum", geo_pose=GeoPose(position=GeoPoint(latitude=99.0)))
    assert not waiting.done()
    ros.call(SetDatum, "datum", geo_pose=GeoPose(position=point(0, 500.0)))
    ros.wait(waiting.done)
    found = waiting.result().ll_point
    assert (found.latitude, found.longitude) == pytest.approx(geodetic(30 - 40j), abs=1e-7)
    assert found.altitude == 502
    points = [point(100j, 510.0), GeoPoint(latitude=math.nan), GeoPoint(latitude=-DATUM[0])]
    good, *bad = ros.call(srv.FromLLArray, "fromLLArray", ll_points=points).map_points
    assert (good.x, good.y, good.z) == pytest.approx((0, 100, 10), abs=0.02)
    assert [(each.x, each.y, each.z) for each in bad[:1]] == [(500e3, 0, 0)]
    assert (math.hypot(bad[1].x, bad[1].y), bad[1].y < 0) == (pytest.approx(500e3), True)

    ros.wait(lambda: len(in_map) > 5 and abs(place_of(in_map[-1])) < 0.2 and fixes, rover.tick)
    assert (in_map[-1].pose.pose.position.z, fixes[-1].altitude) == (ALTITUDE - 500, ALTITUDE)
    heading = rover.estimates[-1].pose.pose.orientation.z
    ros.call(SetDatum, "datum", geo_pose=GeoPose(position=point(-50, 500.0)))
    ros.wait(lambda: abs(place_of(rover.estimates[-1]) - 50) < 0.2, rover.tick)
    assert rover.estimates[-1].pose.pose.orientation.z == pytest.approx(heading, abs=0.05)


@pytest.mark.slow
def test_enable_toggle_and_both_ways_to_set_a_pose(ros, tmp_path):
    rover, newest = Rover(ros), ros.diagnostics()
    rviz = ros.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
    start(ros, rover, tmp_path, {"disabled_at_startup": True})
    ros.wait(lambda: "disabled" in newest("filter")["message"], rover.tick)
    assert not rover.estimates
    ros.call(Empty, "enable")
    ros.wait(lambda: len(rover.estimates) > 30, lambda: rover.tick(1.0))

    assert [ros.call(ToggleFilterProcessing, "toggle", on=False).status for _ in range(2)] == [
        True,
        False,
    ]
    count = len(rover.estimates)
    ros.wait(lambda: len(rover.estimates) > count + 20, lambda: rover.tick(1.0))
    held = {place_of(message) for message in rover.estimates[-10:]}
    assert len(held) == 1
    assert ros.call(ToggleFilterProcessing, "toggle", on=True).status
    ros.wait(lambda: abs(place_of(rover.estimates[-1]) - min(held)) > 0.6, lambda: rover.tick(1.0))
    assert (np.diff([stamp(message) for message in rover.estimates]) > 0).all()

    rover.has_fixes, pose = False, PoseWithCovarianceStamped()
    pose.header.frame_id, pose.pose.pose.position.x = "map", 25.0
    ros.call(SetPose, "set_pose", pose=pose)
    ros.wait(lambda: abs(place_of(rover.estimates[-1]) - 25) < 0.5, rover.tick)
    pose.pose.pose.position.x = -25.0
    ros.wait(
        lambda: abs(place_of(rover.estimates[-1]) + 25) < 0.5,
        lambda: (rviz.publish(pose), rover.tick()),
    )


@pytest.mark.slow
def test_it_takes_odom_over_and_gives_it_back(ros, tmp_path):
    rover, tf = Rover(ros, ("robot1/odom", "base_footprint")), Listener(ros)
    fusion = start(ros, rover, tmp_path, without=["base_link_frame", "odom_source"])
    ros.wait(lambda: "base_footprint" in tf.links, lambda: rover.tick(1.0))
    assert tf.parents == {"robot1/odom": {"map"}, "base_footprint": {"robot1/odom"}}
    assert rover.estimates[-1].child_frame_id == "base_footprint"
    assert "Nobody else publishes" in fusion.log
    rover.with_tf = True
    ros.wait(lambda: "leaves robot1/odom→base_footprint to it" in fusion.log, rover.tick)
    rover.with_tf, since = False, rover.now
    ros.wait(lambda: stamp(rover.estimates[-1]) > since + NS // 10, rover.tick)
    assert tf.links["base_footprint"][-1][0] <= since


@pytest.mark.slow
def test_a_local_filter_and_a_tilting_body_on_tf(ros, tmp_path):
    rover, tf = Rover(ros), Listener(ros)
    others = ros.node.create_publisher(TFMessage, "tf", 10)

    def tick():
        rover.tick()
        links = [("odom", "footprint", (5, 5, 0), (0, 0, 1)), ("footprint", "chassis", (0, 0, 0.1))]
        links = [link(*each, message=TransformStamped()) for each in links]
        for each in links:
            set_header(each, rover.now, each.header.frame_id)
        others.publish(TFMessage(transforms=links))

    start(ros, rover, tmp_path, {"datum": list(DATUM)}, ["odom_source"])
    ros.wait(lambda: "odom" in tf.links, tick)
    here = pytest.approx((0, rover.heading), abs=0.2)
    ros.wait(lambda: tf.pose("odom", "footprint") == here, tick)
    assert tf.parents == {"odom": {"map"}, "footprint": {"odom"}, "chassis": {"footprint"}}


@pytest.mark.slow
def test_no_frame_gets_a_second_parent(ros, tmp_path):
    rover, tf = Rover(ros, links=[("footprint", "chassis", (0.3, 0, 0.1))]), Listener(ros)
    amcl = ros.node.create_publisher(TFMessage, "tf", 10)
    fusion = start(ros, rover, tmp_path, {"datum": list(DATUM)})
    ros.wait(lambda: {"odom", "footprint"} <= set(tf.links), rover.tick)
    assert tf.parents == {"odom": {"map"}, "footprint": {"odom"}}
    behind = pytest.approx(-cmath.rect(0.3, rover.heading), abs=0.1)
    ros.wait(lambda: (tf.pose("odom", "footprint") or [0])[0] == behind, rover.tick)
    theirs = TFMessage(transforms=[link("world", "odom", message=TransformStamped())])
    ros.wait(
        lambda: "Another node publishes world→odom" in fusion.log,
        lambda: (amcl.publish(theirs), rover.tick()),
    )
    since = rover.now
    ros.wait(
        lambda: stamp(rover.estimates[-1]) > since + NS // 5,
        lambda: (amcl.publish(theirs), rover.tick()),
    )
    assert max(row[0] for row in tf.links["odom"]) <= since + 3 * NS // 10


@pytest.mark.slow
def test_a_played_bag_brings_its_static_transforms(ros, tmp_path):
    drive, bag = mounted_bag(tmp_path / "bag")
    estimates, changes = ros.collect(Odometry, "odometry/filtered"), {**TOWN, "datum": DATUM}
    ros.fusion("vehicle", {**changes, "use_sim_time": True}, *REMAPS)
    ros.run(
        "-m",
        "mrkf_ros.cli",
        "play",
        bag,
        "--config",
        "vehicle",
        "--rate",
        20,
        "--ros-args",
        "-r",
        f"__ns:={ros.namespace}",
        *REMAPS,
    )
    ros.wait(lambda: len(estimates) > 390)
    places = [place for place, _ in drive.truth[750:1950:5]]
    assert rms([place_of(message) for message in estimates[150:390]] - np.array(places)) < 0.2 * ARM
    assert ros.get("sensors.gps.lever_arm") == pytest.approx([ARM, 0])
