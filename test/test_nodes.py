"""The executables, over real DDS."""

import signal
import time
from itertools import cycle

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosbags import rosbag1
from sensor_msgs.msg import JointState, NavSatFix
from support.bags import write_bag
from support.common import NS, ROOT, SHARED, needs_recordings, read_csv, rms, saved
from support.ros import needs_launch, stamp
from support.scenario import Drive

FAST = {"use_sim_time": True, "simulator.speed": 20, "simulator.duration": 200}


def watch(ros):
    return [
        ros.collect(Odometry, topic) for topic in ("odometry/filtered", "ground_truth/odometry")
    ]


def assert_the_car_is_as_accurate_as_predicted(estimates, truths):
    truth = {stamp(message): message for message in truths}
    pairs = [(m, truth[stamp(m)]) for m in estimates[100:] if stamp(m) in truth]
    assert len(pairs) > 1700
    assert rms(
        [m.pose.pose.position.x - t.pose.pose.position.x for m, t in pairs]
    ) == pytest.approx(0.576, rel=0.25)
    assert rms(
        [m.twist.twist.linear.x - t.twist.twist.linear.x for m, t in pairs]
    ) == pytest.approx(0.255, rel=0.06)
    assert np.mean([m.pose.covariance[0] for m, _ in pairs]) ** 0.5 == pytest.approx(
        0.576, rel=0.01
    )
    assert np.mean([m.twist.covariance[0] for m, _ in pairs]) ** 0.5 == pytest.approx(
        0.255, rel=0.01
    )


def assert_reads_at_a_glance(log):
    ours = [line for line in log.splitlines() if "fusion_node]" in line]
    assert not [line for line in ours if "[INFO]" not in line or len(line) > 300]
    assert 2 <= len(ours) <= 10


@needs_launch
def test_the_car_launch_file(ros):
    estimates, truths = watch(ros)
    launch = ros.launched_simulation("car", "use_sim_time:=true", "speed:=20", "duration:=200")
    ros.wait(lambda: not launch.running)
    assert (launch.popen.returncode, launch.log.count("process has finished cleanly")) == (0, 2)
    assert_the_car_is_as_accurate_as_predicted(estimates, truths)


@needs_launch
@pytest.mark.parametrize("name", ["vehicle", "play"])
def test_the_other_launch_files(ros, tmp_path, name):
    estimates, _ = watch(ros)
    if name == "play":
        # A bag cannot be held back, so the node keeps its estimates for a late subscriber.
        key = f"qos_overrides.{ros.namespace}/odometry/filtered.publisher"
        kept = f"    {key}.durability: transient_local\n    {key}.depth: 1000\n"
        own = f"/**/fusion_node:\n  ros__parameters:\n{kept}"
        (config := tmp_path / "c.yaml").write_text((ROOT / "config/vehicle.yaml").read_text() + own)
        qos = QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        estimates = ros.collect(Odometry, "odometry/filtered", qos)
        bag = write_bag(tmp_path / "bag", Drive("vehicle", 40).samples)
        launch = ros.launch(name, f"recording:={bag}", "rate:=10", f"config:={config}")
    else:
        launch = ros.launched_simulation(name, "use_sim_time:=true", "speed:=10", "duration:=40")
    ros.wait(lambda: not launch.running)
    assert (launch.popen.returncode, launch.log.count("process has finished cleanly")) == (0, 2)
    assert len(estimates) > 380
    assert_reads_at_a_glance(launch.log)
    assert estimates[-1].pose.covariance[35] < 0.01


@needs_launch
def test_a_launch_that_fails_says_so_in_its_exit_code(ros, tmp_path):
    launch = ros.launch("play", f"recording:={tmp_path / 'absent'}")
    ros.wait(lambda: not launch.running)
    assert launch.popen.returncode == 1
    assert "does not exist" in launch.log


def test_the_simulator_refuses_a_real_robots_topic(ros):
    fixes = ros.collect(NavSatFix, "gps/fix")
    ros.node.create_publisher(NavSatFix, "gps/fix", 1)
    simulator = ros.start("simulator", "vehicle")
    ros.wait(lambda: not simulator.running)
    assert (simulator.popen.returncode, fixes) == (2, [])
    assert f"{ros.namespace}/gps/fix has another publisher" in simulator.log


def test_qos_overrides(ros, tmp_path):
    topic = f"{ros.namespace}/odometry/filtered"
    key, fix = (
        f"qos_overrides.{topic}.publisher",
        f"qos_overrides.{ros.namespace}/gps/fix.subscription",
    )
    changes = {
        f"{key}.durability": "transient_local",
        f"{fix}.reliability": "reliable",
        f"{key}.deph": 1,
    }
    fusion = ros.fusion("car", saved(tmp_path, "car") | changes)
    ros.wait(lambda: ros.node.get_publishers_info_by_topic(topic))
    (output,) = ros.node.get_publishers_info_by_topic(topic)
    (sensor,) = ros.node.get_subscriptions_info_by_topic(f"{ros.namespace}/gps/fix")
    assert output.qos_profile.durability.name == "TRANSIENT_LOCAL"
    assert sensor.qos_profile.reliability.name == "RELIABLE"
    assert f"{key}.deph does nothing" in fusion.log
    refused = ros.start("fusion", "car", {f"{key}.durability": "for_ever"})
    ros.wait(lambda: not refused.running)
    assert (refused.popen.returncode, f"{key}.durability" in refused.log) == (2, True)


def test_the_same_two_executables_without_launch(ros):
    estimates, truths = watch(ros)
    states = ros.collect(JointState, "state")
    fusion, simulator = ros.simulation("car", {**FAST, "executor": "events"})
    ros.wait(lambda: not simulator.running and estimates and stamp(estimates[-1]) >= 1200 * NS)
    assert (simulator.popen.returncode, fusion.stop()) == (0, 0)
    assert_the_car_is_as_accurate_as_predicted(estimates, truths)
    assert_reads_at_a_glance(fusion.log)
    assert (estimates[0].header.frame_id, estimates[0].child_frame_id) == ("map", "base_link")
    assert states[0].name == ["position", "velocity", "acceleration"]
    assert {stamp(m): m.position[0] for m in states}[stamp(estimates[500])] == estimates[
        500
    ].pose.pose.position.x


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(
    ("module", "config", "moment"),
    [
        ("fusion", "car", "Ready"),
        ("fusion", "vehicle", "Settings"),
        ("simulator", "car", "Waiting"),
    ],
)
def test_signals_end_a_node_cleanly(ros, module, config, moment, number):
    process = ros.start(module, config)
    ros.wait(lambda: moment in process.log)
    assert process.stop(number) == 0
    assert "Traceback" not in process.log


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sensors.gps.rate": [1, 2]}, "sensors.gps.rate is [1, 2]"),
        ({"sensors.gps.rat": 1}, "Did you mean sensors.gps.rate?"),
        ({"sensors.gps.C": "0 1 0", "sensors.gps.fields": ["altitude"]}, "no sensor sees position"),
        ({"sensors.wheel.type": "no_msgs/msg/Speed"}, "sensors.wheel.type"),
        ({"design.file": "missing.json"}, "missing.json"),
    ],
)
def test_bad_parameters_stop_the_node_with_a_reason(ros, changes, cause):
    process = ros.start("fusion", "car", changes)
    assert process.popen.wait(60) == 2
    assert cause in process.log
    assert "Traceback" not in process.log


def test_a_config_means_the_same_to_the_node(ros, tmp_path):
    text = (ROOT / "config/car.yaml").read_text().replace("[0.01, 0.1, 0.5]", "[1e-2, 0.1, 1]")
    text = text.replace("[position, velocity, acceleration]", "[x, y, n]").replace(
        "rate: 10.0", "rate: 10"
    )
    (tmp_path / "c.yaml").write_text(
        text.replace('"0 1 0"', '"0 1 0", fields: twist.linear.x'), "utf-16"
    )
    ros.fusion(tmp_path / "c.yaml")
    assert [ros.get(name) for name in ("model.Q", "model.states", "sensors.wheel.rate")] == [
        [0.01, 0.1, 1],
        ["x", "y", "n"],
        10,
    ]


def assert_live_equals_replay(ros, mrkf, tmp_path, recording, config, changes, rate):
    words = [word for name, value in changes.items() for word in ("-p", f"{name}:={value}")]
    mrkf("replay", recording, "--config", config, "-o", tmp_path / "out.csv", *words)
    offline, live = read_csv(tmp_path / "out.csv"), ros.collect(Odometry, "odometry/filtered")
    ros.fusion(config, {**changes, "use_sim_time": True})
    player = ros.play(recording, "--config", config, "--rate", rate, *words)
    ros.wait(lambda: not player.running and len(live) >= len(offline) - 1)
    assert player.popen.returncode == 0
    published = [(stamp(m) / NS, m.pose.pose.position.x) for m in live[: len(offline) - 1]]
    np.testing.assert_allclose(
        published, [tuple(row)[:2] for row in offline[:-1]], rtol=0, atol=1e-6
    )


@needs_recordings
@pytest.mark.slow
def test_a_real_drive_gives_the_same_estimates_live(ros, mrkf, tmp_path):
    (drive := tmp_path / "drive").mkdir()
    for name, stride in (("gps.csv", 1), ("wheel.csv", 3)):
        lines = (SHARED / "drives/comma2k19" / name).read_text().splitlines(keepends=True)
        (drive / name).write_text("".join(lines[::stride]))
    assert_live_equals_replay(ros, mrkf, tmp_path, drive, "car", {}, 15)


@needs_recordings
@pytest.mark.slow
def test_a_ros_1_bag_gives_the_same_estimates_live(ros, mrkf, tmp_path):
    bag, config = tmp_path / "husky.bag", tmp_path / "husky.yaml"
    # Its first 100 s reach the periodic gains.
    with rosbag1.Reader(SHARED / "bags/husky_ros1.bag") as whole, rosbag1.Writer(bag) as part:
        copies = {
            c.id: part.add_connection(c.topic, c.msgtype, msgdef=c.msgdef.data, md5sum=c.digest)
            for c in whole.connections
        }
        every_other = cycle([True, False])
        for connection, receipt, data in whole.messages(stop=whole.start_time + 100 * NS):
            if connection.topic != "/imu/data" or next(every_other):
                part.write(copies[connection.id], receipt, data)
    mrkf("inspect", bag, "-o", config)
    changes = {
        f"sensors.{name}.topic": topic
        for name, topic in [("gps", "fix"), ("wheel", "odom"), ("imu", "imu/data")]
    }
    assert_live_equals_replay(
        ros, mrkf, tmp_path, bag, config, {**changes, "model.max_speed": 1.5}, 30
    )


@pytest.mark.slow
def test_playback_waits_for_a_node_that_is_stopped(ros, tmp_path):
    bag = write_bag(tmp_path / "bag", Drive("vehicle", 90).samples)
    live = ros.collect(Odometry, "odometry/filtered")
    fusion = ros.fusion("vehicle", {**saved(tmp_path, "vehicle"), "use_sim_time": True})
    player = ros.play(bag, "--config", "vehicle", "--rate", 1000)
    ros.wait(lambda: live)
    fusion.popen.send_signal(signal.SIGSTOP)
    try:
        # Long enough for an unchecked player to overflow the IMU's queue of 2,000.
        stopped = time.monotonic()
        ros.wait(lambda: time.monotonic() > stopped + 3)
    finally:
        fusion.popen.send_signal(signal.SIGCONT)
    ros.wait(lambda: not player.running and len(live) >= 899)
    assert (np.diff(list(map(stamp, live))) == NS // 10).all()
    assert "WARN" not in fusion.log


@pytest.mark.parametrize("rate", [5, 1000])
@pytest.mark.slow
def test_the_playback_rate_does_not_matter(ros, mrkf, tmp_path, rate):
    drive = Drive("vehicle", 20).edit(
        "gps", lambda s: s._replace(receipt_ns=s.receipt_ns + 230_000_000)
    )
    bag = write_bag(tmp_path / "bag", drive.samples)
    assert_live_equals_replay(ros, mrkf, tmp_path, bag, "vehicle", saved(tmp_path, "vehicle"), rate)
