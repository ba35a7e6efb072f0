"""Faults of QoS, clocks and names, over real DDS."""

import math
import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from support.common import NS, saved
from support.ros import stamp
from support.scenario import T0, Drive

from mrkf_ros import load_config

both_models = pytest.mark.parametrize("model", ["car", "vehicle"])


def start(ros, tmp_path, model, changes=None, *more, best_effort=()):
    estimates = ros.collect(Odometry, "odometry/filtered")
    process = ros.fusion(model, {**saved(tmp_path, model), **(changes or {})}, *more)
    now = (lambda: ros.simulated_time) if (changes or {}).get("use_sim_time") else time.time_ns
    return process, estimates, ros.sensors(load_config(model), best_effort, now=now)


def clock(ros):
    publisher = ros.node.create_publisher(Clock, "/clock", 10)
    ros.wait(publisher.get_subscription_count)

    def tick(time_ns):
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(time_ns, NS)
        publisher.publish(message)
        ros.simulated_time = time_ns

    return tick


@both_models
def test_any_qos_under_any_name(ros, tmp_path, model):
    process, estimates, send = start(
        ros, tmp_path, model, None, "-r", "__node:=renamed", best_effort=["gps"]
    )
    newest, drive = ros.diagnostics(), Drive(model, 10)
    for sample in drive.samples:
        send(sample)
    ros.wait(lambda: newest("gps").get("received") == "10" and len(estimates) >= 99)
    assert estimates[98].pose.pose.position.x == pytest.approx(drive.run().states[98, 0])
    assert "renamed]: Settings: dt=0.1" in process.log
    assert (newest("wheel")["configured_rate"], newest("gps")["outlier"]) == ("10", "0")
    assert {"mode", "periodic_share", "consistency", "resets", "design_status"} < set(
        newest("filter")
    )


def test_a_silent_input_is_named_with_its_resolved_topic(ros, tmp_path):
    process, newest = (
        ros.fusion("car", saved(tmp_path, "car"), "-r", "gps/fix:=elsewhere"),
        ros.diagnostics(),
    )
    expected = f"no message on {ros.namespace}/elsewhere"
    ros.wait(lambda: expected in process.log and expected in newest("gps").get("message", ""))
    assert "sensors.gps.topic" in process.log


@both_models
def test_a_clock_that_starts_late_ticks_slowly_and_pauses(ros, tmp_path, model):
    _, estimates, send = start(ros, tmp_path, model, {"use_sim_time": True})
    tick, drive = clock(ros), Drive(model, 15)
    for sample in drive.samples:
        if (
            sample.sensor == "wheel"
            and 5 * NS <= sample.stamp_ns - T0 < 10 * NS
            and sample.stamp_ns % (NS // 2) == 0
        ):
            tick(sample.stamp_ns)
        send(sample)
    ros.wait(lambda: len(estimates) >= 149)
    offline = drive.run()
    assert [stamp(m) for m in estimates[:149]] == list(offline.stamps[:149])
    np.testing.assert_allclose(
        [m.pose.pose.position.x for m in estimates[:149]], offline.states[:149, 0]
    )
    assert ros.get("dt") == 0.1


@both_models
def test_a_looping_bag(ros, tmp_path, model):
    process, estimates, send = start(ros, tmp_path, model, {"use_sim_time": True})
    tick, samples = clock(ros), Drive(model, 8.07).samples
    for lap in (1, 2):
        for sample in samples:
            if sample.sensor == "gps":
                tick(sample.stamp_ns)
            send(sample)
        ros.wait(lambda lap=lap: len(estimates) >= 80 * lap)
    laps = [index for index, message in enumerate(estimates) if stamp(message) == T0]
    ros.wait(lambda: len(estimates) >= laps[1] + 80)
    assert estimates[:80] == estimates[laps[1] : laps[1] + 80]
    assert "time went back" in process.log


@both_models
def test_zero_stamps_a_wrong_clock_and_then_silence(ros, tmp_path, model):
    process, estimates, send = start(ros, tmp_path, model)
    newest, samples = ros.diagnostics(), Drive(model, 1, speed=0.0).samples
    fix, wheel = samples[:2]

    def talk():
        send(wheel._replace(stamp_ns=None))
        send(fix._replace(stamp_ns=ros.node.get_clock().now().nanoseconds + 18 * NS))

    ros.wait(
        lambda: newest("gps").get("clock_offset") == "1" and "+18.00 s" in newest("gps")["message"],
        talk,
    )
    assert "time of receipt" in process.log
    heard = len(estimates)
    ros.wait(lambda: len(estimates) > heard + 30 and "silent" in newest("filter")["message"])
    assert estimates[-1].twist.covariance[0] > 2 * estimates[heard - 1].twist.covariance[0]
    assert (np.diff([stamp(message) for message in estimates]) > 0).all()
    assert abs(stamp(estimates[-1]) - ros.node.get_clock().now().nanoseconds) < 5 * NS


@both_models
def test_the_node_survives_any_values(ros, tmp_path, model):
    process, estimates, send = start(ros, tmp_path, model)
    rng, nonsense = np.random.default_rng(0), [math.nan, math.inf, -1e308, 1e11, 0.0, 91.0]
    for sample in Drive(model, 20).samples:
        if sample.stamp_ns < T0 + 10 * NS and rng.random() < 0.3:
            sample = sample._replace(
                values=tuple(rng.choice(nonsense, len(sample.values)).tolist())
            )
        send(
            sample._replace(stamp_ns=int(rng.integers(2**31 * NS)))
            if rng.random() < 0.01
            else sample
        )
    ros.wait(lambda: estimates and stamp(estimates[-1]) >= T0 + 19 * NS)
    assert np.isfinite([[m.pose.pose.position.x, *m.pose.covariance] for m in estimates]).all()
    assert process.stop() == 0
