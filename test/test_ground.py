"""Sideways motion, tilt and height, from a bag through `inspect` and `replay`."""

import json
import math

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.bags import filled
from support.common import SHARED, design, flags, needs_recordings, read_csv, rms
from support.hillside import ALTITUDE, MAST, Hillside
from support.scenario import DATUM

from benchmarks import hills
from mrkf_ros import Measurement, MrkfError, load_config
from mrkf_ros.conversion.convert import convert
from mrkf_ros.recordings.messages import encode, make_decoder
from mrkf_ros.recordings.recording import open_recording
from mrkf_ros.sensors.fields import IMU
from mrkf_ros.sensors.orientation import body_rates
from mrkf_ros.simulation.monte_carlo import route_trials

ONE_BAND = {"model.min_speed": 1.2, "model.max_speed": 1.7, "datum": list(DATUM)}
TILT = {"sensors.imu.measures": ["gyro", "tilt"], "sensors.imu.R": [1e-4, 1e-4]}
HEIGHT = {"sensors.gps.measures": ["position", "height"], "sensors.gps.R": [0.0006, 0.001]}
SIDEWAYS = {"sensors.wheel.measures": ["speed", "lateral_speed"], "sensors.wheel.R": [0.01, 0.01]}
BY_HAND = ONE_BAND | TILT | HEIGHT | {"sensors.gps.rate": 5, "model.position_noise": 0.03}
angles = st.tuples(st.floats(-0.6, 0.6), st.floats(-0.6, 0.6), st.floats(-3, 3))


def replayed(mrkf, bag, changes, config="vehicle", *more):
    words = ["--config", config, "-o", bag.with_suffix(".csv"), "--json", *flags(changes), *more]
    code, output, log = mrkf("replay", bag, *words)
    assert (code, json.loads(output)["faults"]) == (0, []), log
    return read_csv(bag.with_suffix(".csv")), log


def planar(errors):
    return rms(errors["x"] + 1j * errors["y"])


@pytest.mark.parametrize(
    ("ground", "is_oriented", "expected"),
    [
        ({}, True, ["position", "height", "speed", "gyro", "tilt", "tilt_rate"]),
        ({}, False, ["position", "height", "speed", "gyro", "tilt", "tilt_rate"]),
        ({"grade": 0, "strafe": 0.4}, False, ["position", "speed", "lateral_speed", "gyro"]),
        ({"grade": 0, "ahead": 1.0}, False, ["position", "speed", "lateral_speed", "gyro"]),
        ({"grade": 0}, False, ["position", "speed", "gyro"]),
    ],
)
@pytest.mark.slow
def test_inspect_turns_on_what_matters(mrkf, tmp_path, ground, is_oriented, expected):
    drive, config = Hillside(**ground), tmp_path / "my.yaml"
    bag = drive.bag(tmp_path / "bag", is_oriented=is_oriented)
    mrkf("inspect", bag, "-o", config)
    assert [c.kind.name for c in load_config(config).channels if not c.kind.is_angle] == expected
    errors = drive.errors(replayed(mrkf, bag, ONE_BAND, config)[0])
    assert planar(errors) < 0.05
    for name, bound in (("height", 0.05), ("roll", 0.015), ("pitch", 0.015)):
        assert rms(errors.get(name, 0)) < bound


@pytest.mark.parametrize("more", [(), ("--smooth",)])
@pytest.mark.slow
def test_the_height_goes_on_through_an_outage(mrkf, tmp_path, more):
    drive = Hillside()
    bag = drive.bag(tmp_path / "bag", outage=(60, 90))
    track, _ = replayed(mrkf, bag, BY_HAND, "vehicle", *more)
    errors = drive.errors(track, 0)["height"][600:900]
    assert np.ptp(drive.place[3000:4500, 2]) > 3
    assert (np.abs(errors) < np.minimum(3 * track["height_std"][600:900], 0.4)).all()


@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ({"force": 0.0}, "its tilt needs an accelerometer in m/s²"),
        ({"force": 1 / 9.81}, "its tilt needs an accelerometer in m/s²"),
        ({"altitude": math.nan}, "the height goes on by the slope"),
        ({"altitude": 1e7}, "the height goes on by the slope"),
    ],
)
@pytest.mark.slow
def test_the_planar_estimate_goes_on_without_an_accelerometer_or_altitude(
    mrkf, tmp_path, faults, words
):
    drive = Hillside(grade=0)
    track, log = replayed(mrkf, drive.bag(tmp_path / "bag", is_oriented=False, **faults), BY_HAND)
    assert words in log
    assert planar(drive.errors(track)) < 0.04


@pytest.mark.parametrize("is_planar", [False, True])
def test_the_full_pose_is_published_unless_two_d_mode_is_set(mrkf, tmp_path, is_planar):
    drive, out = Hillside(50), tmp_path / "out.db3"
    words = flags(BY_HAND | {"two_d_mode": is_planar})
    mrkf("replay", drive.bag(tmp_path / "bag"), "--config", "vehicle", "-o", out, *words)
    with open_recording(out, print) as bag:
        odometry, fix = (list(bag.decoded(t))[450] for t in ("/odometry/filtered", "/gps/filtered"))
    turn, k = odometry.pose.pose.orientation, 450 * 5
    attitude = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w])
    true = Rotation.from_euler("z", drive.heading[k]) if is_planar else drive.body[k]
    assert (attitude * true.inv()).magnitude() < 0.02
    assert fix.altitude == pytest.approx(ALTITUDE + drive.place[k, 2], abs=0.06)
    z, variances = odometry.pose.pose.position.z, odometry.pose.covariance[14:29:7].tolist()
    assert z == pytest.approx(0 if is_planar else drive.place[k, 2] - MAST, abs=0.08)
    assert all((variance > 1e-5) != is_planar for variance in variances)


@given(angles, angles, st.sampled_from(["accelerometer", "orientation"]))
def test_a_tilt_is_read_in_any_mounting(attitude, mounting, source):
    changes = TILT | {"sensors.imu.mounting": list(mounting), "sensors.imu.tilt_from": source}
    imu, body = Rotation.from_euler("xyz", mounting), Rotation.from_euler("xyz", attitude)
    up, rates = body.inv().apply([0, 0, 1]), [0.1, -0.2, 0.3]
    vectors = {
        "linear_acceleration": 9.80665 * imu.inv().apply(up),
        "orientation": (body * imu).as_quat(),
    }
    vectors["angular_velocity"] = imu.inv().apply(rates)
    fields = {
        f"{n}.{a}": v for n, own in vectors.items() for a, v in zip("xyzw", own, strict=False)
    }
    message, again = filled(IMU, fields), filled(IMU, {})
    read = make_decoder(own := load_config("vehicle", changes).sources[2], IMU, message)
    expected = pytest.approx((0.3, *up[:2], 0.1, -0.2), abs=0.003)
    assert read(message, 0).values == expected
    encode(own, IMU, Measurement("imu", 1, read(message, 0).values), again, "imu")
    assert read(again, 0).values == expected


@given(angles, angles)
def test_the_bodys_rates_are_those_of_its_rotation(attitude, rates):
    before, after = (
        Rotation.from_euler("xyz", np.add(attitude, np.multiply(rates, t))) for t in (-1e-5, 1e-5)
    )
    expected = (before.inv() * after).as_rotvec() / 2e-5
    assert body_rates(*attitude[:2], rates) == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_simulated_hills_stay_within_the_stated_error():
    speeds = {"model.min_speed": 9, "model.max_speed": 12, "sensors.gps.lever_arm": [0, 0, 1.5]}
    made = design("vehicle", TILT | HEIGHT | SIDEWAYS | speeds)
    trials = route_trials(made, range(3), steps=1200, discard=150)
    for name in ("height", "roll", "pitch", "lateral_speed"):
        index = made.config.states.index(name)
        assert trials.rmse[index] < 1.5 * trials.stated_rmse[index], name
    assert (trials.coverage > 0.85, trials.faults) == (True, [])


def test_a_plain_vehicle_has_no_more_states_and_a_lever_arm_at_most_three_entries():
    assert len(load_config("vehicle", {"sensors.gps.lever_arm": [1, 0, 2]}).states) == 10
    with pytest.raises(MrkfError, match=r"lever_arm is \[1.0\]"):
        load_config("vehicle", {"sensors.gps.lever_arm": [1]})


def test_convert_carries_over_three_dimensions_and_sideways_motion(tmp_path):
    masks = {"odom0": (6, 7), "imu0": (3, 4, 11), "odom1": (0, 1, 2)}
    node = {"odom0": "wheel/odometry", "imu0": "imu/data", "odom1": "odometry/gps"}
    node |= {f"{key}_config": [i in own for i in range(15)] for key, own in masks.items()}
    (tmp_path / "ekf.yaml").write_text(yaml.safe_dump(node | {"world_frame": "map"}))
    with open_recording(Hillside(40, strafe=0.4).bag(tmp_path / "bag"), print) as bag:
        (tmp_path / "my.yaml").write_text(convert([tmp_path / "ekf.yaml"], bag)[0], "utf-8")
    kinds = [channel.kind.name for channel in load_config(tmp_path / "my.yaml").channels]
    assert kinds == ["position", "height", "speed", "lateral_speed", "gyro", "tilt", "tilt_rate"]


@needs_recordings
@pytest.mark.slow
def test_boulders_pitch_follows_the_grade_and_its_height_an_outage(mrkf, tmp_path):
    mrkf("inspect", SHARED / "drives/boulder", "-o", tmp_path / "my.yaml")
    drive = hills.Hills(SHARED / "drives/boulder", tmp_path / "my.yaml")
    grade, pitch = drive.slopes()
    assert np.corrcoef(grade, pitch)[0, 1] > 0.9
    error, stated, climb = drive.outages([60, 195])
    assert rms(error) < min(rms(climb) / 2, 2 * rms(stated))
