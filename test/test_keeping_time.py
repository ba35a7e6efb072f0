"""The present pose between steps, and what a node does that has fallen behind. No middleware."""

import cmath
import math

import numpy as np
import pytest
from support.common import NS, design
from support.scenario import T0, Drive

from mrkf_ros import Measurement
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.fusion.extrapolation import Extrapolator
from mrkf_ros.fusion.odom import Pose
from mrkf_ros.nodes.backlog import Backlog


def stalled(drive, at, until):
    """Returns an engine that has had the samples before `at`, and its extrapolator all of them."""
    engine = Engine(design("vehicle"), (warnings := []).append)
    extrapolator = Extrapolator(engine)
    for sample in (s for s in drive.samples if s.stamp_ns <= T0 + until * NS):
        extrapolator.add(sample)
        if sample.stamp_ns <= T0 + at * NS:
            engine.add(sample)
    return engine, extrapolator, warnings


def true_travel(drive, start_ns, end_ns):
    start, end = (drive.truth[round((t - T0) / NS * 50)] for t in (start_ns, end_ns))
    return (end[0] - start[0]) * cmath.rect(1, -start[1]), end[1] - start[1]


def test_the_twist_follows_the_newest_sample_and_not_its_noise():
    drive = Drive("vehicle", 22, lambda t: 3.0 if t < 20.05 else 4.0)
    engine, extrapolator, _ = stalled(drive, 20, 20.1)
    newest = next(s for s in drive.samples if s.sensor == "wheel" and s.stamp_ns > T0 + 20 * NS)
    speed = extrapolator.to(T0 + 20_110_000_000, engine.latest).twist[0]
    assert speed == pytest.approx(newest.values[0], rel=0.01)

    engine, yaw_rates = Engine(design("vehicle")), []
    extrapolator = Extrapolator(engine)
    for sample in drive.samples:
        extrapolator.add(sample)
        engine.add(sample)
        if engine.latest and sample.sensor == "imu":
            yaw_rates.append(extrapolator.to(sample.stamp_ns, engine.latest).twist[1])
    assert np.std(yaw_rates[200:]) < 0.7 * 0.01


def test_a_spike_or_a_convicted_wheel_does_not_steer():
    drive = Drive("vehicle", 22, 3.0).edit("wheel", lambda s: s._replace(values=(30.0,)), 20.05)
    engine, extrapolator, _ = stalled(drive, 20, 20.1)
    assert extrapolator.to(T0 + 20_110_000_000, engine.latest).twist[0] == pytest.approx(3, abs=0.2)

    drive = Drive("vehicle", 50).edit("wheel", lambda s: s._replace(values=(0.0,)), 30)
    engine, extrapolator, _ = stalled(drive, 45, 45)
    assert extrapolator.to(T0 + 45 * NS, engine.latest).twist[0] == engine.latest.state[3] > 5


def turning(t):
    return 0.4 * math.sin(t) * (t > 30)


@pytest.mark.parametrize("is_heard", [True, False])
def test_the_pose_is_carried_through_a_stall_with_an_honest_covariance(is_heard):
    drive = Drive("vehicle", 40, 5.0, turning, gyro_bias=0.01)
    engine, extrapolator, _ = stalled(drive, 30, 34 if is_heard else 30)
    estimate, end = engine.latest, T0 + 34 * NS
    ahead, (place, turn) = (
        extrapolator.to(end, estimate),
        true_travel(drive, estimate.stamp_ns, end),
    )
    P = extrapolator.pose_covariance(estimate, estimate.covariance, ahead)
    miss, added = abs(ahead.travel.position - place), P[0, 0] - estimate.covariance[0, 0]
    assert (miss < 0.3) == is_heard
    assert miss**2 < 9 * added < (9 if is_heard else math.inf)
    assert (ahead.travel.heading - turn) ** 2 < 9 * P[2, 2]


def test_a_parked_pose_stands_still():
    engine, extrapolator, _ = stalled(Drive("vehicle", 12, 0.0, gyro_bias=0.02), 10, 10.1)
    assert extrapolator.to(T0 + 10_100_000_000, engine.latest).travel == Pose()


def test_skipping_to_the_present_keeps_the_calibration_and_blames_nobody():
    drive = Drive("vehicle", 70, 5.0, turning, gyro_bias=0.01)
    engine, extrapolator, warnings = stalled(drive, 40, 50)
    before, end, count = engine.latest, T0 + 50 * NS, len(warnings)
    ahead = extrapolator.to(end, before)
    place, heading = Pose(complex(*before.state[:2]), before.state[2]).then(ahead.travel)
    P = extrapolator.pose_covariance(before, before.covariance, ahead)
    engine.excuse_sensors(end)
    engine.skip_to(end, ((place.real, place.imag, heading), P))
    after = list(engine.run_through(s for s in drive.samples if s.stamp_ns > end))
    whole = drive.run()
    assert after[0].stamp_ns == end
    assert after[0].state[7] == pytest.approx(0.01, abs=0.002)
    for estimate in after[2::10]:
        exact = whole.at((estimate.stamp_ns - T0) / NS)
        assert math.dist(estimate.state[:2], exact.state[:2]) < 3 * max(estimate.std[:2]) < 8
    assert (warnings[count:], engine.health.resets) == ([], 0)


def test_the_caller_gets_a_turn_between_any_two_steps_of_the_filter():
    drive, turns = Drive("vehicle", 40).edit("wheel", lambda s: s._replace(values=(0.0,)), 30), []
    engine = Engine(design("vehicle"), meanwhile=lambda: turns.append(engine.timeline.newest))
    states = [estimate.state for estimate in engine.run_through(drive.samples)]
    # The alarm runs the last ten seconds again, under several hypotheses, within one message.
    assert max(np.unique(turns, return_counts=True)[1]) > 200
    np.testing.assert_array_equal(states, drive.run().states)


@pytest.mark.parametrize(("speed", "sheds"), [(10.0, False), (1.2, True), (0.5, True)])
def test_old_work_is_shed_only_if_catching_up_fails(speed, sheds):
    """The node works `speed` times as fast as messages come, after a stall of 5 s."""
    backlog = Backlog((warnings := []).append, (notes := []).append)
    credit = 0.0
    for tick in range(2000):
        backlog.waiting.append((now := tick * NS // 100, Measurement("imu", now, (0.0,))))
        if tick < 500:
            continue
        if backlog.must_shed(now):
            backlog.clear()
        credit = min(credit + speed, len(backlog.waiting))
        for _ in range(int(credit)):
            backlog.waiting.popleft()
        credit %= 1
        assert tick < 610 or backlog.lag(now) < 2 * NS
    assert (bool(backlog.shed), len(warnings), "overloaded" in warnings[0]) == (sheds, 1, True)
    assert (backlog.is_overloaded, len(notes)) == (speed < 1, speed > 1)


def test_a_burst_that_is_being_worked_off_is_not_shed():
    backlog = Backlog(print, print)
    backlog.waiting.extend([(0, Measurement("imu", 0, (0.0,)))] * 250)
    for tick in range(250):
        assert not backlog.must_shed(tick * NS // 100)
        backlog.waiting.popleft()
