"""The vehicle in a stack: frames, transforms, set_pose and reset."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import AccelWithCovarianceStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import JointState, NavSatFix
from std_srvs.srv import Empty
from support.common import NS, rms, saved
from support.ros import stamp
from support.scenario import T0, Drive, with_sensors

from mrkf_ros import load_config
from mrkf_ros.nodes.message_types import find_message_class
from mrkf_ros.sensors.fields import TF

TFMessage = find_message_class(TF)
needs_tf = pytest.mark.skipif(TFMessage is None, reason="tf2_msgs is not installed")


def matrix(position, rotation):
    angle = 2 * np.arctan2(rotation.z, rotation.w)
    return np.array(
        [
            [np.cos(angle), -np.sin(angle), position.x],
            [np.sin(angle), np.cos(angle), position.y],
            [0, 0, 1],
        ]
    )


def links(messages, parent, child):
    return {
        stamp(link): matrix(link.transform.translation, link.transform.rotation)
        for message in messages
        for link in message.transforms
        if (link.header.frame_id, link.child_frame_id) == (parent, child)
    }


def assert_the_chain_gives_the_estimate(transforms, estimates):
    outer, inner = links(transforms, "map", "odom"), links(transforms, "odom", "base_link")
    chained = [m for m in estimates if stamp(m) in outer and stamp(m) in inner]
    assert len(chained) > 0.9 * len(estimates)
    for message in chained:
        pose = matrix(message.pose.pose.position, message.pose.pose.orientation)
        np.testing.assert_allclose(outer[stamp(message)] @ inner[stamp(message)], pose, atol=1e-6)


@needs_tf
@pytest.mark.parametrize("source", ["auto", "tf"])
@pytest.mark.slow
def test_beside_wheel_odometry_only_map_to_odom_is_ours(ros, tmp_path, source):
    changes = {
        "use_sim_time": True,
        "simulator.speed": 10,
        "simulator.duration": 40,
        "odom_source": source,
    }
    transforms = ros.collect(TFMessage, "/tf")
    estimates, truths = (
        ros.collect(Odometry, t) for t in ("odometry/filtered", "ground_truth/odometry")
    )
    _, simulator = ros.simulation("vehicle", changes, saved(tmp_path, "vehicle"))
    ros.wait(lambda: not simulator.running and len(estimates) >= 399)
    assert all(len(message.transforms) == 1 for message in transforms)
    if source == "auto":
        assert_the_chain_gives_the_estimate(transforms, estimates)
    assert len(links(transforms, "map", "odom")) > 390
    truth = {stamp(m): m.pose.pose.position for m in truths}
    misses = [
        (m.pose.pose.position.x - truth[stamp(m)].x, m.pose.pose.position.y - truth[stamp(m)].y)
        for m in estimates[150:390]
    ]
    assert rms(misses) < 2.5


@needs_tf
def test_on_its_own_odom_never_jumps(ros, tmp_path):
    transforms, estimates = (
        ros.collect(TFMessage, "/tf"),
        ros.collect(Odometry, "odometry/filtered"),
    )
    fixes, accelerations = (
        ros.collect(NavSatFix, "gps/filtered"),
        ros.collect(AccelWithCovarianceStamped, "accel/filtered"),
    )
    ros.fusion("vehicle", saved(tmp_path, "vehicle"))
    send, drive = ros.sensors(load_config("vehicle")), Drive("vehicle", 20, 5.0, 0.2, gps_std=2)
    for sample in drive.samples:
        send(sample)
    ros.wait(
        lambda: (
            min(map(len, (estimates, fixes, accelerations))) >= 199
            and transforms
            and stamp(transforms[-1].transforms[0]) >= T0 + 19 * NS
        )
    )
    assert_the_chain_gives_the_estimate(transforms, estimates)
    in_odom = np.array([pose[:2, 2] for pose in links(transforms, "odom", "base_link").values()])
    in_map = np.array([(m.pose.pose.position.x, m.pose.pose.position.y) for m in estimates])
    np.testing.assert_allclose(np.hypot(*np.diff(in_odom, axis=0).T), 0.5, atol=0.03)
    assert np.hypot(*np.diff(in_map, axis=0).T).max() > 1.5
    expected = drive.run().estimates[198]
    assert (fixes[198].latitude, fixes[198].longitude) == pytest.approx(expected.geodetic, abs=1e-9)
    assert fixes[198].position_covariance[[0, 1, 4]] == pytest.approx(
        estimates[198].pose.covariance[[0, 1, 7]]
    )
    assert accelerations[198].header.frame_id == "base_link"
    assert accelerations[198].accel.accel.linear.y == pytest.approx(5 * 0.2, abs=0.1)


def test_without_tf2_msgs_it_says_so_and_runs_on(ros, tmp_path):
    # A package without messages in the working folder hides any that is installed.
    (tmp_path / "tf2_msgs").mkdir()
    (tmp_path / "tf2_msgs/__init__.py").touch()
    estimates, fusion = (
        ros.collect(Odometry, "odometry/filtered"),
        ros.fusion("vehicle", saved(tmp_path, "vehicle")),
    )
    send = ros.sensors(load_config("vehicle"))
    for sample in Drive("vehicle", 3).samples:
        send(sample)
    ros.wait(lambda: len(estimates) > 20)
    assert "tf2_msgs is not installed" in fusion.log


@pytest.mark.slow
def test_it_estimates_while_it_designs(ros, monkeypatch):
    monkeypatch.setenv("MRKF_CACHE", "")
    newest, local = ros.diagnostics(), ros.collect(Odometry, "odometry/local")
    changes = {"sensors.wheel.type": "geometry_msgs/msg/TwistStamped", "dt": 0.02}
    fusion = ros.start("fusion", "vehicle", changes)
    send = ros.sensors(load_config("vehicle", changes), status="design")
    assert newest("design")["message"] == "designing the gains"
    for sample in Drive("vehicle", 3).samples:
        send(sample)
    ros.wait(lambda: local and local[-1].pose.pose.position.x > 25)
    assert "Ready" not in fusion.log
    ros.wait(lambda: newest("imu"))
    received = [newest(name)["received"] for name in ("gps", "wheel", "imu")]
    assert (received, int(newest("filter")["steps"]) > 0) == (["3", "30", "150"], True)


def test_set_pose_and_reset(ros, tmp_path):
    estimates, fusion = (
        ros.collect(Odometry, "odometry/filtered"),
        ros.fusion("vehicle", saved(tmp_path, "vehicle")),
    )
    publisher = ros.node.create_publisher(PoseWithCovarianceStamped, "set_pose", 1)
    send, samples = (
        ros.sensors(load_config("vehicle")),
        iter(Drive("vehicle", 300, 0.0).drop("gps", 1).samples),
    )
    pose = PoseWithCovarianceStamped()
    pose.header.frame_id, pose.pose.pose.position.x = "odom", 25.0
    pose.pose.pose.orientation.z, pose.pose.pose.orientation.w = np.sin(0.5), np.cos(0.5)

    def drive_on():
        for _ in range(6):
            send(next(samples))

    ros.wait(lambda: "Give it in map" in fusion.log, lambda: publisher.publish(pose))
    ros.wait(lambda: estimates, drive_on)
    pose.header.frame_id = "map"
    publisher.publish(pose)
    ros.wait(lambda: estimates[-1].pose.pose.position.x == pytest.approx(25), drive_on)
    assert estimates[-1].pose.pose.orientation.z == pytest.approx(np.sin(0.5))
    ros.call(Empty, "reset")
    ros.wait(lambda: estimates[-1].pose.covariance[35] > 3, drive_on)
    assert (np.diff([stamp(message) for message in estimates]) > 0).all()


ROBOTS = {
    "joints, two receivers and an IMU with orientation alone": with_sensors(
        "gps rear wheel imu",
        (9, 10),
        rear={"measures": ["position"], "rate": 2, "R": 1.0, "lever_arm": [-2, 0]},
        wheel={
            "type": "sensor_msgs/msg/JointState",
            "wheel_radius": 0.3,
            "wheel_track": 1.5,
            "R": [0.01, 0.001],
        },
        imu={"measures": ["heading"], "mounting": [3.1416, 0, 1], "R": 0.001},
    ),
    "no wheels": with_sensors(
        "gps doppler", (9, 10), doppler={"measures": ["velocity"], "rate": 5, "R": 0.01}
    ),
}


@pytest.mark.parametrize("robot", ROBOTS)
@pytest.mark.slow
def test_other_sensors_from_the_simulator_to_the_estimate(ros, tmp_path, robot):
    changes = {
        "use_sim_time": True,
        "simulator.speed": 20,
        "simulator.duration": 40,
        **ROBOTS[robot],
    }
    estimates, truths = (ros.collect(JointState, t) for t in ("state", "ground_truth/state"))
    ros.simulation("vehicle", changes, saved(tmp_path, "vehicle", ROBOTS[robot]))
    ros.wait(lambda: min(len(estimates), len(truths)) >= 395)
    truth = {stamp(message): message.position for message in truths}
    errors = np.array([np.subtract(m.position, truth[stamp(m)]) for m in estimates[150:390]])
    assert estimates[0].name == truths[0].name
    assert rms(errors[:, :2]) < 2
    assert rms(np.angle(np.exp(1j * errors[:, 2]))) < 0.05


def test_an_injected_fault_is_named_in_the_log_and_the_diagnostics(ros, tmp_path):
    fault = {
        "simulator.fault": "zero",
        "simulator.fault_sensor": "wheel",
        "simulator.fault_duration": 0,
    }
    changes = {"use_sim_time": True, "simulator.speed": 15, **fault}
    newest = ros.diagnostics()
    fusion, _ = ros.simulation("vehicle", changes, saved(tmp_path, "vehicle"))
    ros.wait(lambda: newest("wheel").get("fault") == "reads_zero")
    assert "check the encoder" in newest("wheel")["message"]
    assert "wheel is judged wrong" in newest("filter")["message"]
    assert "wheel is judged wrong: its speed is 0" in fusion.log


@needs_tf
@pytest.mark.slow
def test_the_full_pose_is_on_tf_and_odom_climbs_with_it(ros, tmp_path):
    ground = {"sensors.imu.measures": ["gyro", "tilt"], "sensors.imu.R": [1e-4, 1e-4]}
    ground |= {"sensors.gps.measures": ["position", "height"], "sensors.gps.R": [0.01, 0.04]}
    ground |= {"sensors.wheel.measures": ["speed", "lateral_speed"], "sensors.wheel.R": [0.01] * 2}
    ground |= {"model.min_speed": 9, "model.max_speed": 12}
    changes = {"use_sim_time": True, "simulator.speed": 15, "simulator.duration": 40}
    transforms = ros.collect(TFMessage, "/tf")
    estimates, truths = (
        ros.collect(Odometry, t) for t in ("odometry/filtered", "ground_truth/odometry")
    )
    ros.simulation(
        "vehicle", changes | ground | {"odom_source": "own"}, saved(tmp_path, "vehicle", ground)
    )
    ros.wait(lambda: min(map(len, (estimates, truths, transforms))) >= 395)

    def parts(place, turn):
        return np.array([place.x, place.y, place.z]), Rotation.from_quat(
            [turn.x, turn.y, turn.z, turn.w]
        )

    time = stamp(estimates[390])
    (pose,), (truth,) = (
        [m.pose.pose for m in own if stamp(m) == time] for own in (estimates, truths)
    )
    chain = next(m.transforms for m in transforms if stamp(m.transforms[0]) == time)
    outer, inner = (parts(link.transform.translation, link.transform.rotation) for link in chain)
    (place, turn), true = (parts(own.position, own.orientation) for own in (pose, truth))
    np.testing.assert_allclose(outer[0] + outer[1].apply(inner[0]), place, atol=1e-6)
    assert (outer[1] * inner[1] * turn.inv()).magnitude() < 1e-6
    assert np.abs(place - true[0]).max() < 0.6 < abs(true[0][2]) / 10
    assert (turn * true[1].inv()).magnitude() < 0.05
    assert inner[0][2] == pytest.approx(true[0][2], rel=0.3)
