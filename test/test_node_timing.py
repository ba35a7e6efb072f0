"""The node as a controller meets it: a prompt twist, a stall, a hold, and a looping bag."""

import os
import signal
import time

import numpy as np
import pytest

pytest.importorskip("robot_localization.srv", reason="the types of its services are not installed")

from nav_msgs.msg import Odometry
from robot_localization.srv import ToggleFilterProcessing
from rosgraph_msgs.msg import Clock
from support.common import NS, ROOT, saved
from support.ros import stamp
from support.rover import TICK, Listener, Rover, place_of, start
from support.scenario import DATUM, T0, Drive

from mrkf_ros import load_config


def under_way(ros, folder):
    rover, tf, local = Rover(ros), Listener(ros), ros.collect(Odometry, "odometry/local")
    fusion = start(ros, rover, folder, {"datum": list(DATUM), "publish_rate": 30})
    ros.wait(lambda: local and "odom" in tf.links and tf.pose(*rover.frames), rover.tick)
    for _ in range(50):
        rover.drive(tf, 0.5, 0.0)
    return rover, tf, local, fusion


def test_a_step_of_the_speed_is_in_the_next_output(ros, tmp_path):
    rover, tf, local, _ = under_way(ros, tmp_path)
    for speed in (1.2, 0.4, 1.0, 0.2):
        since = rover.now + TICK
        for _ in range(27):
            rover.drive(tf, speed, 0.0)
        ros.wait(lambda since=since: stamp(local[-1]) > since + NS // 3)
        shown = [m.twist.twist.linear.x for m in local if stamp(m) > since]
        np.testing.assert_allclose(shown, speed, atol=0.06)


@pytest.mark.slow
def test_the_odom_frame_goes_on_from_a_held_pose(ros, tmp_path):
    rover, tf, local, _ = under_way(ros, tmp_path)
    for is_on in (False, True):
        ros.call(ToggleFilterProcessing, "toggle", on=is_on)
        # The output resumes with the filter's first step, so the clock must run on until then.
        for _ in range(10):
            rover.tick(1.5)
            ros.spin()
        for _ in range(140):
            rover.drive(tf, 1.5, 0.0)
    places = np.array([place_of(message) for message in local])
    assert (np.abs(np.diff(places)) < 1.6 * np.diff(list(map(stamp, local))) / NS + 0.1).all()
    assert abs(places[-1]) == pytest.approx(0.5 + 4.5, abs=0.6)


@pytest.mark.slow
def test_no_output_is_dropped_under_a_fine_clock(ros, tmp_path):
    rover, _, local, _ = under_way(ros, tmp_path)
    first, begin, message = len(local), rover.now, Clock()
    for millisecond in range(1, 2001):
        if millisecond % 20:
            message.clock.sec, message.clock.nanosec = divmod(begin + millisecond * 10**6, NS)
            rover.outlets["clock"].publish(message)
        else:
            rover.tick(0.5)
        # The clock waits for an output that is due, so that a busy machine drops none.
        deadline = time.monotonic() + 30
        while stamp(local[-1]) < begin + (millisecond - 34) * 10**6:
            assert time.monotonic() < deadline, "an output was dropped"
            ros.spin()
    assert len(local) - first == pytest.approx(60, abs=3)


@pytest.mark.slow
def test_a_looping_bag_leaves_no_transform_of_the_last_lap(ros, tmp_path):
    rover, tf, _, fusion = under_way(ros, tmp_path)
    for _ in range(200):
        rover.drive(tf, 0.5, 0.0)
    # Messages of the last lap are still under way when the clock has gone back.
    end, message = rover.now, Clock()
    message.clock.sec = T0 // NS - 100
    rover.outlets["clock"].publish(message)
    clock = rover.outlets.pop("clock")
    rover.outlets["clock"] = ros.node.create_publisher(Clock, "unheard", 1)
    for lap_tick in range(20):
        rover.tick(0.5)
        message.clock.nanosec = lap_tick * TICK
        clock.publish(message)
        ros.spin()
    rover.outlets["clock"], rover.now = clock, T0 - 99 * NS
    ros.wait(lambda: tf.links["chassis"][-1][0] < T0, lambda: rover.tick(0.5))
    assert max(row[0] for row in tf.links["chassis"]) <= end + TICK
    assert "time went back" in fusion.log


@pytest.mark.parametrize(
    ("rate", "stop"), [(0, signal.SIGSTOP), (30, signal.SIGSTOP), (30, signal.SIGUSR1)]
)
@pytest.mark.slow
def test_a_stopped_node_blames_itself_and_returns_to_the_present(ros, tmp_path, rate, stop):
    estimates, newest = ros.collect(Odometry, "odometry/filtered"), ros.diagnostics()
    changes = {**saved(tmp_path, "vehicle"), "publish_rate": rate}
    fusion = ros.fusion("vehicle", changes, script=ROOT / "test/support/stopping_node.py")
    send, drive = ros.sensors(load_config("vehicle"), now=None), Drive("vehicle", 120, 5.0, 0.1)
    shift, samples = time.time_ns() - T0, drive.samples[::-1]

    def in_real_time():
        while samples[-1].stamp_ns + shift < time.time_ns():
            sample = samples.pop()
            send(sample._replace(stamp_ns=sample.stamp_ns + shift))

    ros.wait(lambda: estimates and estimates[-1].pose.covariance[35] < 0.1, in_real_time)
    fusion.popen.send_signal(stop)
    is_stopped = os.WSTOPPED | os.WNOHANG
    try:
        ros.wait(lambda: os.waitid(os.P_PID, fusion.popen.pid, is_stopped), in_real_time)
        stopped = time.time_ns()
        ros.wait(lambda: time.time_ns() > stopped + 4 * NS, in_real_time)
    finally:
        fusion.popen.send_signal(signal.SIGCONT)
    resumed = time.time_ns()
    ros.wait(lambda: "keeps up again" in fusion.log, in_real_time)
    warnings = [line for line in fusion.log.splitlines() if "[INFO]" not in line]
    assert warnings
    assert all("The node is overloaded" in line for line in warnings)
    assert (newest("filter")["resets"], newest("gps")["clock_offset"]) == ("0", "0")
    assert not [m for m in estimates if stopped + NS // 2 < stamp(m) < resumed - 2 * NS]
    exact = drive.run()
    for message in (m for m in estimates if stamp(m) > resumed):
        place = complex(*exact.at((stamp(message) - shift - T0) / NS).state[:2])
        assert abs(place_of(message) - place) < 3 * message.pose.covariance[0] ** 0.5 + 0.25
