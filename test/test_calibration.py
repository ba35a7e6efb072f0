"""`mrkf inspect` recovers known errors, and says what a drive does not show."""

import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.bags import write_bag, write_drive
from support.scenario import Drive
from support.trips import car, corners, late, times, with_means

from mrkf_ros import Measurement, load_config
from mrkf_ros.inspection.proposal import propose_config
from mrkf_ros.inspection.survey import survey
from mrkf_ros.recordings.drive import Drive as Folder


@pytest.fixture
def inspect(mrkf, tmp_path):
    def run(drive, write=write_drive, **columns):
        path = tmp_path / "my.yaml"
        code, _, log = mrkf(
            "inspect", write(tmp_path / "drive", drive.samples, **columns), "-o", path
        )
        assert code == 0, log
        return load_config(path), path.read_text(), log

    return run


def rtk(drive, lever_arm=0, name="gps"):
    return drive.drop(name).add(name, 5, lambda now, noise: now.at(lever_arm) + 0.02 * noise)


def stated(text, key):
    return float(re.search(rf"{key}: .*?± ([\d.e-]+)", text)[1])


@pytest.mark.parametrize("write", [write_drive, write_bag])
@pytest.mark.slow
def test_all_errors_are_found_together(inspect, write):
    drive = rtk(car(), 0.8 - 0.3j).edit("gps", late(0.25))
    drive.edit("wheel", times(3.6 * 1.04)).edit("imu", times(-np.degrees(0.97)))
    config, text, log = inspect(drive, write)
    assert config["sensors.gps.latency"] == pytest.approx(0.25, abs=0.02)
    assert config["sensors.gps.lever_arm"] == pytest.approx([0.8, -0.3], abs=0.1)
    assert config["sensors.wheel.scale"][0] == pytest.approx(1 / 3.6 / 1.04, rel=0.005)
    up = np.cos(config["sensors.imu.mounting"][0])
    assert up * config["sensors.imu.scale"][0] == pytest.approx(-np.radians(1 / 0.97), rel=0.01)
    assert stated(text, " latency") < 0.02
    assert not log


@pytest.mark.slow
def test_the_slow_share_and_the_process_noise(inspect):
    rng, slow, heading = np.random.default_rng(0), [0j], [0.0]

    def fix(now, noise):
        slow[0] = slow[0] * np.exp(-1 / 30) + 2 * np.sqrt(1 - np.exp(-2 / 30)) * complex(
            *rng.standard_normal(2)
        )
        return now.position + slow[0] + noise

    def wandering(sample):
        if not sample.stamp_ns % 10**9:
            heading[0] = 0.02 * rng.standard_normal()
        return sample._replace(values=(sample.values[0] + heading[0],))

    drive = car(600).drop("gps").add("gps", 1, fix).edit("imu", wandering)
    config, _, _ = inspect(drive)
    assert config["sensors.gps.R"][0][0] == pytest.approx(2**2 + 1, rel=0.5)
    assert config["model.gps_bias_share"] == pytest.approx(0.8, abs=0.12)
    assert config["model.heading_noise"] == pytest.approx(0.02, rel=0.3)


def test_a_straight_road_at_one_speed_names_the_manoeuvres(inspect):
    config, text, _ = inspect(Drive("vehicle", 120, 10.0, lever_arm=1).edit("gps", late(0.3)))
    assert (config["sensors.gps.latency"], config["sensors.gps.lever_arm"]) == (0, (0, 0))
    assert re.search("# latency: not shown.*brake", text)
    assert re.search("# lever_arm: not shown.*figures of eight", text)
    assert re.search("# scale: not shown.*figures of eight", text)
    assert config["model.latency_std"] > 0.1


@pytest.mark.parametrize(
    ("sensor", "factor", "start", "end", "cause"),
    [
        ("wheel", 0, 0, 150, "encoder is dead"),
        ("wheel", 0, 50, 100, "encoder is dead"),
        ("imu", 0, 0, 150, "repeats one value"),
        ("imu", -1, 70, 150, "wrong way"),
    ],
)
@pytest.mark.slow
def test_a_fault_is_named_and_not_hidden_in_another_R(inspect, sensor, factor, start, end, cause):
    config, text, log = inspect(car().edit(sensor, times(factor), start, end))
    assert config["sensors.gps.R"][0][0] < 3
    assert config["sensors.wheel.scale"][0] == pytest.approx(1, abs=0.02)
    assert re.search(f"{sensor} is wrong.*{cause}", log)
    assert f"# Warning: {sensor} is wrong" in text


@pytest.mark.parametrize(("kind", "lead"), [("trailing", 0), ("centred", 0.5), ("leading", 1)])
@pytest.mark.slow
def test_the_timing_of_a_slow_mean(inspect, kind, lead):
    config, _, _ = inspect(with_means(car(), "wheel", lead))
    assert config["sensors.wheel.averaging"] == kind
    assert [sensor.latency for sensor in config.sensors] == [0, 0, 0]


def test_late_wheels_are_not_taken_for_early_fixes(inspect):
    config, _, _ = inspect(rtk(car()).edit("wheel", late(0.3)))
    assert [sensor.latency for sensor in config.sensors] == pytest.approx([0, 0.3, 0], abs=0.03)


def test_without_a_gyro_the_latency_and_a_reversed_speed(inspect):
    config, _, _ = inspect(car().drop("imu").edit("gps", late(0.6)).edit("wheel", times(-1.1)))
    assert config["sensors.gps.latency"] == pytest.approx(0.6, abs=0.1)
    assert config["sensors.wheel.scale"][0] == pytest.approx(-1 / 1.1, rel=0.02)


def test_without_wheels_the_gyros_sign_and_unit(inspect):
    config, _, _ = inspect(car().drop("wheel").edit("imu", times(-np.degrees(1))))
    assert config["sensors.imu.scale"][0] == pytest.approx(-np.radians(1), rel=1e-3)


@pytest.mark.slow
def test_each_receiver_has_its_own_calibration(inspect):
    drive = rtk(rtk(car()), -1.5, "rear").edit("rear", late(0.2))
    config, _, _ = inspect(drive, rear="lat,lon,alt")
    assert [config[f"sensors.{n}.latency"] for n in ("gps", "rear")] == pytest.approx(
        [0, 0.2], abs=0.02
    )
    assert config["sensors.rear.lever_arm"] == pytest.approx([-1.5, 0], abs=0.1)


@settings(max_examples=15)
@given(
    seconds=st.sampled_from([6, 15, 40]),
    speed=st.sampled_from([0.0, 0.05, 8.0]),
    noise=st.sampled_from([0.0, 1.0, 300.0]),
    sensor=st.sampled_from(["wheel", "imu"]),
    factor=st.sampled_from([0.0, 1e-9, 1.0, 1e7]),
    delay=st.sampled_from([0.0, 10.0, 1e6]),
)
@pytest.mark.slow
def test_any_recording_gives_a_config(
    tmp_path_factory, seconds, speed, noise, sensor, factor, delay
):
    drive = Drive("vehicle", seconds, speed, corners, gps_std=noise).edit(sensor, times(factor))
    drive.edit(sensor, late(delay)).samples.append(Measurement("wheel", 0, (1.0,)))
    folder = write_drive(tmp_path_factory.mktemp("any") / "drive", drive.samples)
    text, *_ = propose_config(survey(Folder(folder), lambda items, *_: items), lambda: None)
    # A gyro that starts after the last fix is left out.
    names = ["gps", "wheel", *["imu"] * (sensor != "imu" or delay < seconds)]
    assert f"names: {json.dumps(names)}" in text
    assert "nan" not in text


@pytest.mark.parametrize("rest", [0, 20])
def test_a_steady_turn_is_no_bias(inspect, rest):
    drive = Drive(
        "vehicle", 130, lambda t: 1.2 * (t >= rest) + 1e-9, lambda t: 0.3 * (t >= rest), gps_std=0.3
    )
    config, _, log = inspect(drive)
    assert not log
    assert config["model.gyro_bias_std"] < 0.01
    assert config["sensors.imu.scale"][0] == pytest.approx(1, abs=0.03)
