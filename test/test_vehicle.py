from itertools import takewhile

import numpy as np
import pytest
from support import reference
from support.common import NS, design
from support.scenario import Drive

from mrkf_ros.fusion.engine import Engine
from mrkf_ros.fusion.odom import Pose, PoseTrail
from mrkf_ros.simulation.monte_carlo import route_trials
from mrkf_ros.simulation.sensors import Truth, simulate


@pytest.mark.slow
def test_a_hundred_routes_are_consistent_and_near_a_full_ekf():
    # One gyro sample a step tells the filter what five with five times the variance do.
    made = design("vehicle", {"sensors.imu.rate": 10, "sensors.imu.R": 2e-5})
    trials = route_trials(made, range(100), steps=1800, discard=150)
    assert not trials.faults
    assert 0.90 <= trials.coverage <= 0.99
    assert trials.position_rmse <= 1.05 * trials.full_rmse
    assert trials.periodic_share > 0.5


def test_the_exact_recursion_is_an_ekf():
    made, steps = design("vehicle", {"model.latency_std": 0}), []
    items = takewhile(lambda entry: entry[0] < 125 * NS, simulate(made.config, 1))
    samples = [item for _, item in items if not isinstance(item, Truth)]
    estimates = list(Engine(made, observer=steps.append, periodic=False).run_through(samples))
    filtered = steps[200].outcome.filtered()
    x, P = filtered.x, filtered.P
    to_map = np.eye(10)
    to_map[:2, :2] = to_map[8:, 8:] = [[np.cos(x[2]), -np.sin(x[2])], [np.sin(x[2]), np.cos(x[2])]]
    track = reference.planar_ekf(samples, 200, np.array(x), to_map @ P @ to_map.T, 1000)
    assert max(estimate.std[0] + estimate.std[1] for estimate in estimates[200:]) > 6, "no tunnel"
    for estimate, (x, P) in zip(estimates[201:], track, strict=False):
        np.testing.assert_allclose(estimate.state[:2], x[:2], atol=0.15)
        np.testing.assert_allclose(estimate.std[:3], np.sqrt(P.diagonal()[:3]), rtol=0.05)


@pytest.mark.parametrize("speed", [6.0, -6.0])
def test_periodic_gains_match_the_ekf_forwards_and_in_reverse(speed):
    drive = Drive("vehicle", 150, speed, yaw_rate=lambda t: 0.1 * np.sin(t / 5))
    # A fix that changes the learned latency would take a computed gain.
    result = drive.run(designed={"model.latency_std": 0})
    made = design("vehicle", {"model.latency_std": 0})
    full = list(Engine(made, periodic=False).run_through(drive.samples))
    assert {estimate.mode for estimate in result.estimates[600:-5]} == {"periodic"}
    assert np.abs(result.states[:, :2] - [estimate.state[:2] for estimate in full]).max() < 0.6


def test_outside_the_envelope_the_exact_recursion_runs():
    result = Drive("vehicle", 90, 5.0, yaw_rate=lambda t: 1.5 * np.clip(t - 60, 0, 1)).run()
    assert (result.at(59).mode, result.at(80).mode) == ("periodic", "exact")
    assert result.worst_error(15) < 2.5


def test_wheel_scale_is_learned():
    drive = Drive("vehicle", 120).edit("wheel", lambda s: s._replace(values=(s.values[0] / 1.03,)))
    state = drive.run().at(119).state
    assert (state[3], state[6]) == (pytest.approx(10, abs=0.2), pytest.approx(1.03, abs=0.006))


@pytest.mark.parametrize("bias", [0.005, -0.023, 0.07])
def test_a_gyro_bias_is_learned_on_the_move(bias):
    result = Drive("vehicle", 180, gyro_bias=bias).run()
    assert result.at(179).state[7] == pytest.approx(bias, abs=0.002)
    assert result.worst_error(100) < 2.5


def test_latency_is_taken_off_the_stamps():
    late = NS // 4
    drive = Drive("vehicle", speed=20.0).edit(
        "gps", lambda s: s._replace(stamp_ns=s.stamp_ns + late, receipt_ns=s.receipt_ns + late)
    )
    assert drive.run().error(50) > 4
    assert drive.run({"sensors.gps.latency": 0.25}).worst_error(15) < 2


def test_an_antenna_off_the_centre_line():
    drive = Drive(
        "vehicle", 120, 5.0, lambda t: 0.2 * np.sin(t / 4), gps_std=0.3, lever_arm=1.5 + 1j
    )
    designed = {
        "sensors.gps.lever_arm": [1.5, 1],
        "sensors.gps.R": 0.1,
        "model.min_speed": 4,
        "model.max_speed": 5,
    }
    result = drive.run(designed=designed)
    assert result.worst_error(20) < 0.7
    assert result.health.periodic_share > 0.9


@pytest.mark.parametrize("from_wheels", [False, True])
def test_without_a_gyro(from_wheels):
    drive = Drive("vehicle", 90, 5.0, lambda t: 0.2 * np.sin(t / 4)).drop("imu")
    designed = {"sensors.names": ["gps", "wheel"], "model.min_speed": 4, "model.max_speed": 5}
    if from_wheels:
        designed.update(
            {"sensors.wheel.measures": ["speed", "yaw_rate"], "sensors.wheel.R": [0.01, 1e-4]}
        )
        turning = iter(np.arange(0, 90, 0.1))
        drive.edit(
            "wheel", lambda s: s._replace(values=(*s.values, 0.2 * np.sin(next(turning) / 4)))
        )
    assert drive.run(designed=designed).worst_error(15) < (2 if from_wheels else 5)


def test_set_pose_gives_a_heading_before_any_motion():
    drive, engine = Drive("vehicle", 5, 2.0, heading=2.0).drop("gps"), Engine(design("vehicle"))
    engine.set_pose((10.0, 20.0, 2.0), np.diag([0.1, 0.1, 0.01]))
    last = list(engine.run_through(drive.samples))[-1]
    assert last.state[:3] == pytest.approx([10 + 9.8 * np.cos(2), 20 + 9.8 * np.sin(2), 2], abs=0.1)
    assert last.mode == "exact"


def test_a_pose_trail_interpolates_across_the_wrap_of_heading():
    trail = PoseTrail()
    trail.add(0, Pose(0j, 3.1))
    trail.add(10, Pose(2 + 4j, -3.1))
    assert trail.at(5) == pytest.approx((1 + 2j, np.pi))
