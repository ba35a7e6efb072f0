"""A vehicle without a position: its design, its dead reckoning, and `inspect`."""

import cmath
import json
import math

import numpy as np
import pytest
from support.bags import write_drive, write_topics
from support.common import NS, SHARED, design, needs_recordings, read_csv, rms, saved
from support.scenario import T0, Drive, compass

from mrkf_ros import MrkfError, load_config
from mrkf_ros.design.storage import load_design
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.sensors.fields import IMU, JOINT_STATE, ODOMETRY
from mrkf_ros.simulation.monte_carlo import route_trials

INDOORS = {"sensors.names": ["wheel", "imu"], "model.position_noise": 0.02}
COMPASS = {"sensors.names": ["wheel", "imu", "compass"], "sensors.compass.rate": 5}
COMPASS |= {"sensors.compass.R": 0.001}
SLOW = {"sensors.wheel.rate": 2, "sensors.imu.rate": 5}


def speed(t):
    return 0.0 if t < 10 else 0.5


def yaw_rate(t):
    return 0.6 * (t % 20 > 17)


def error(result, t):
    """Returns the errors of position and heading in a frame that starts at the first pose."""
    (start, facing), (place, heading) = (result.drive.truth[round(when * 50)] for when in (0, t))
    x, y, estimated = result.at(t).state[:3]
    miss = complex(x, y) - (place - start) * cmath.rect(1, -facing)
    return abs(miss), abs(math.remainder(estimated - heading + facing, math.tau))


@pytest.mark.parametrize("changes", [{}, COMPASS, SLOW])
def test_the_gains_are_where_the_riccati_recursion_of_all_states_settles(changes):
    quick = {"model.gyro_bias_time": 5, "model.wheel_scale_time": 5}
    made = design("vehicle", INDOORS | quick | changes)
    model = made.config.model
    system, (table,) = model._designer.system_at(0.0), model.plant(made.bands).tables
    P, gains = np.zeros_like(system.A), {}
    for step in range(4000):
        C, R = system.C_k[step % made.period], system.R_k[step % made.period]
        L = gains[step % made.period] = system.A @ P @ C.T @ np.linalg.inv(C @ P @ C.T + R)
        P = (system.A - L @ C) @ P @ system.A.T + system.Q
        P = (P + P.T) / 2
    np.testing.assert_allclose(
        [slot.L for slot in table], [gains[k] for k in sorted(gains)], atol=2e-4
    )


def test_it_starts_at_zero_and_learns_the_bias_at_rest():
    result = Drive("vehicle", 120, speed, yaw_rate, gyro_bias=0.01).run(designed=INDOORS)
    assert result.estimates[0].state[:3] == pytest.approx([0, 0, 0], abs=1e-3)
    assert (result.estimates[0].mode, result.estimates[-1].geodetic) == ("standstill", None)
    (miss, turned), std = error(result, 119), result.at(119).std
    # The raw gyro would be 1.2 rad off.
    assert turned < 3 * std[2] < 0.35
    assert miss < 3 * math.hypot(*std[:2])
    assert (result.health.periodic_share, result.warnings) == (1, [])


@pytest.mark.parametrize("rates", [(0.5, 0.4), (-0.3, 0.0), (0.0, 2.0), (25.0, 0.02)])
def test_the_designed_gains_serve_any_motion_and_a_lasting_turn_is_no_bias(rates):
    drive = Drive("vehicle", 100, *rates)
    result, made = drive.run(designed=INDOORS), design("vehicle", INDOORS)
    samples = (sample for sample in drive.samples if sample.sensor != "gps")
    *_, exact = Engine(made, periodic=False).run_through(samples)
    assert result.states[-1, :3] == pytest.approx(exact.state[:3], abs=0.002 + 0.01 * abs(rates[0]))
    assert abs(result.state(99, "gyro_bias")) < 2e-4
    assert result.health.periodic_steps > 950 or not rates[0]


def test_the_stated_drift_has_its_closed_form():
    quiet = {"sensors.wheel.R": 1e-8, "sensors.imu.R": 1e-9, "model.heading_noise": 1e-5}
    quiet |= {"model.gyro_bias_time": 1e5, "model.wheel_scale_time": 1e5}
    row = design("vehicle", INDOORS | quiet).report()["outlook"][1]
    travel, turn = 30 * row["speed"], 30 * 0.005
    assert row["heading_drift"]["30"] == pytest.approx(turn, rel=0.01)
    expected = math.sqrt((travel * turn / 2) ** 2 + (0.02 * travel) ** 2 + 2 * 0.02**2 * 30)
    assert row["drift"]["30"] == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
def test_simulated_routes_stay_within_the_stated_drift():
    trials = route_trials(design("indoor"), range(12), steps=900, discard=100)
    assert trials.coverage > 0.85
    assert 0.5 < trials.position_rmse / math.hypot(*trials.stated_rmse[:2]) < 1.5
    assert trials.position_rmse == pytest.approx(trials.full_rmse, rel=0.01)


def test_a_design_is_saved_and_meets_a_constraint(tmp_path):
    changes = INDOORS | {"design.pole_radius": 0.99999}
    config = load_config("vehicle", saved(tmp_path, "vehicle", changes))
    loaded = load_design(config["design.file"], config)
    assert loaded.report()["states"] == list(config.states[3:8])
    assert loaded.report()["spectral_radius"] <= 0.99999


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sensors.names": ["wheel"]}, r"needs a yaw rate.*\[speed, yaw_rate\]"),
        ({"sensors.names": ["imu"]}, "needs a speed"),
        (INDOORS | {"sensors.imu.measures": ["velocity"]}, "needs a position sensor too"),
        ({"sensors.gps.learn_frame": True}, "learn_frame needs another position sensor"),
        ({"sensors.gps.guessed": ["topic"]}, "guessed holds topic"),
        ({"world_frame": "earth"}, "world_frame must equal"),
    ],
)
def test_what_cannot_work_is_refused(changes, words):
    with pytest.raises(MrkfError, match=words):
        load_config("vehicle", changes)


@pytest.mark.parametrize(
    ("given", "first"), [({}, 0.0), ({"sensors.compass.heading_offset": 0}, 0.7)]
)
def test_a_compass_is_relative_unless_its_offset_is_given(given, first):
    drive = Drive("vehicle", 100, 0.5, yaw_rate, gyro_bias=0.01).add("compass", 5, compass())
    result = drive.run(designed=INDOORS | COMPASS | given)
    turned = drive.truth[99 * 50][1] - 0.7
    assert math.remainder(result.state(99, "heading") - first - turned, math.tau) == pytest.approx(
        0, abs=0.07
    )
    assert result.state(99, "gyro_bias") == pytest.approx(0.01, abs=0.003)


def test_a_pose_that_is_set_or_was_reached_outlasts_a_compass_and_a_gap():
    drive = Drive("vehicle", 100, 0.0).add("compass", 5, compass())
    engine = Engine(design("vehicle", INDOORS | COMPASS))
    for sample in (s for s in drive.samples if s.sensor != "gps"):
        if sample.sensor == "wheel" and sample.stamp_ns == T0 + 5 * NS:
            engine.set_pose((3.0, 4.0, 2.0), np.zeros((3, 3)))
        if not 15 * NS < sample.stamp_ns - T0 < 90 * NS:
            engine.add(sample)
    assert engine.health.resets == 1
    assert engine.latest.state[:3] == pytest.approx([3, 4, 2], abs=0.1)


def test_uneven_stamps_lose_none_of_an_encoders_counts():
    rng, drive = np.random.default_rng(0), Drive("vehicle", 60, 1.0).drop("wheel")
    stamps = np.arange(3000) * 0.02 + rng.uniform(-0.006, 0.006, 3000).clip(-np.arange(3000))
    # It has counted 2 cm each time, and divides that by the time between its stamps.
    rates = 0.02 / np.diff(stamps, prepend=-0.02)
    drive.add("wheel", 50, lambda now, noise: (float(rates[round(now.t * 50)]),))
    drive.edit(
        "wheel",
        lambda s: s._replace(stamp_ns=T0 + round(stamps[(s.stamp_ns - T0) * 50 // NS] * NS)),
    )
    result = drive.run(designed=INDOORS | {"sensors.wheel.rate": 50, "sensors.wheel.R": 0.07})
    assert rates.mean() > 1.05
    assert abs(complex(*result.at(59).state[:2])) == pytest.approx(59, rel=0.01)


def wheels_and_gyro(path, kind, fields, gyro_scale=1.0):
    """A robot whose wheels overstate its turns by a quarter, with a gyro that is 0.01 rad/s off."""
    drive, wheels, imu = Drive("vehicle", 100, speed, yaw_rate, gyro_bias=0.01), [], []
    for sample in drive.samples:
        tick = (sample.stamp_ns - T0) * 50 // NS
        if sample.sensor == "wheel":
            own = fields(sample.values[0], 1.25 * yaw_rate(tick / 50), *drive.truth[tick])
            wheels.append((sample.stamp_ns, own))
        elif sample.sensor == "imu":
            own = {
                "angular_velocity.z": gyro_scale * sample.values[0],
                "linear_acceleration.z": 9.8,
            }
            imu.append((sample.stamp_ns, own))
    return write_topics(path, {"/odom": (kind, wheels), "/imu": (IMU, imu)}), drive


def twist(speed, turning, *_):
    return {"twist.twist.linear.x": speed, "twist.twist.angular.z": turning}


def inspected(mrkf, recording, folder):
    code, _, warnings = mrkf("inspect", recording, "-o", folder / "my.yaml")
    assert (code, "dead-reckons" in warnings) == (0, True)
    return load_config(folder / "my.yaml")


@pytest.mark.parametrize("unit", [1.0, 180 / math.pi])
def test_inspect_finds_the_track_and_the_bias(mrkf, tmp_path, unit):
    bag, _ = wheels_and_gyro(tmp_path / "bag", ODOMETRY, twist, unit)
    config = inspected(mrkf, bag, tmp_path)
    assert config["sensors.wheel.scale"] == pytest.approx((1, 0.8), rel=0.02)
    assert config["sensors.imu.scale"] == pytest.approx((1 / unit,), rel=1e-4)
    assert config["model.gyro_bias_std"] == pytest.approx(0.01, abs=0.002)


def test_inspect_gives_joints_their_track_and_asks_for_the_radius(mrkf, tmp_path):
    def joints(speed, turning, *_):
        sides = np.array([speed - turning * 0.2, speed + turning * 0.2]) / 0.05
        return {"name": ["left_wheel", "right_wheel"], "velocity": sides}

    config = inspected(mrkf, wheels_and_gyro(tmp_path / "bag", JOINT_STATE, joints)[0], tmp_path)
    ratio = config["sensors.wheel.wheel_track"] / config["sensors.wheel.wheel_radius"][0]
    assert ratio == pytest.approx(1.25 * 0.4 / 0.05, rel=0.02)
    assert "Warning: wheel_radius is a stand-in" in (tmp_path / "my.yaml").read_text()


@pytest.mark.slow
def test_inspect_takes_a_pose_without_a_twist_through_its_increments(mrkf, tmp_path):
    def pose(speed, turning, place, heading):
        turn = {"pose.pose.orientation.z": math.sin(heading / 2)}
        turn["pose.pose.orientation.w"] = math.cos(heading / 2)
        return {"pose.pose.position.x": place.real, "pose.pose.position.y": place.imag, **turn}

    bag, drive = wheels_and_gyro(tmp_path / "bag", ODOMETRY, pose)
    assert inspected(mrkf, bag, tmp_path)["sensors.wheel.differential"]
    words = ["--config", tmp_path / "my.yaml", "-o", tmp_path / "o.csv", "--smooth"]
    assert mrkf("replay", bag, *words, "--report", tmp_path / "r.html")[0] == 0
    end = read_csv(tmp_path / "o.csv")[-1]
    miss = complex(end["x"], end["y"]) - drive.truth[-1][0] * cmath.rect(1, -0.7)
    assert abs(miss) < min(1.0, math.hypot(end["x_std"], end["y_std"]))
    assert "No sensor gives a position" in (tmp_path / "r.html").read_text()


def test_guessed_rates_are_measured_in_a_replay(mrkf, tmp_path):
    samples = [sample for sample in Drive("vehicle", 20, 0.5).samples if sample.sensor != "gps"]
    folder = write_drive(tmp_path / "drive", samples)
    _, output, notes = mrkf("replay", folder, "--config", "indoor", "--json")
    assert notes == "note: sensors.wheel.rate is 10.0, as measured.\n"
    assert json.loads(output)["periodic_share"] > 0.99


@needs_recordings
@pytest.mark.slow
def test_wifibot_is_as_near_the_motion_capture_as_its_summed_wheels(mrkf, tmp_path):
    folder = SHARED / "drives/wifibot"
    inspected(mrkf, folder, tmp_path)
    words = ["--config", tmp_path / "my.yaml", "-o", tmp_path / "o.csv"]
    assert "Against the reference" in mrkf("replay", folder, *words, "--report", tmp_path / "r")[1]
    wheels, truth, ours = map(read_csv, (folder / "wheel.csv", folder / "truth.csv", words[-1]))

    def summed(rate):
        return np.append(0, np.cumsum(np.diff(wheels["t"]) * (rate[1:] + rate[:-1]) / 2))

    path = summed(wheels["speed"] * np.exp(1j * summed(wheels["yaw_rate"])))
    true = truth["x"] + 1j * truth["y"]
    estimated = np.interp(truth["t"], ours["t"], ours["x"] + 1j * ours["y"])
    assert rms(estimated - true) < rms(path - true)


@needs_recordings
def test_the_jackals_bag_goes_through_inspect_and_replay(mrkf, tmp_path):
    bag = SHARED / "bags/jackal_ros1.bag"
    assert inspected(mrkf, bag, tmp_path)["sensors.names"] == ("wheel", "imu")
    summary = json.loads(mrkf("replay", bag, "--config", tmp_path / "my.yaml", "--json")[1])
    assert (summary["faults"], summary["resets"], summary["periodic_share"] > 0.95) == ([], 0, True)
