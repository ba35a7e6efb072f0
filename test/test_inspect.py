"""`mrkf inspect` on the sensors that robots have. Each config is then replayed."""

import sqlite3

import numpy as np
import pytest
from support.bags import write_drive, write_topics
from support.common import NS, flags, read_csv, rms
from support.scenario import DATUM, T0, Drive, Moment, compass

from mrkf_ros.config.loading import load_config

DRIVE = Drive("vehicle", 100, 4.5, lambda t: 0.25 * np.sin(t / 5), gps_std=0.5)


def messages(rate, fields):
    rng = np.random.default_rng(round(rate))
    for tick in range(0, len(DRIVE.truth), round(50 / rate)):
        now = Moment(tick / 50, *DRIVE.truth[tick], 4.5, DRIVE.yaw_rate(tick / 50))
        yield T0 + tick * NS // 50, fields(now, complex(*rng.standard_normal(2)))


def fix(now, noise):
    return dict(
        zip(("latitude", "longitude"), DRIVE.geodetic(now.position + 0.5 * noise), strict=True)
    )


def full_fix(now, noise):
    return {**fix(now, noise), "speed": now.speed, "track": (90 - np.degrees(now.heading)) % 360}


def joints(now, noise):
    sides = now.speed + np.array([-0.3, 0.3]) * now.yaw_rate
    return {"name": ["left_wheel", "right_wheel"], "velocity": sides / 0.2 + 0.02 * noise.real}


def steering(now, noise):
    return {
        "drive.speed": now.speed,
        "drive.steering_angle": np.arctan(2.5 * now.yaw_rate / now.speed),
    }


def orientation(yaw_of, has_gyro):
    def fields(now, noise):
        half = (yaw_of(now.heading) + 0.01 * noise.real) / 2
        rates = {"angular_velocity.z": now.yaw_rate, "angular_velocity_covariance[0]": has_gyro - 1}
        return {"orientation.z": np.sin(half), "orientation.w": np.cos(half), **rates}

    return fields


def world_velocity(now, noise):
    return {"twist.linear.x": now.velocity().real, "twist.linear.y": now.velocity().imag}


GPS = ("sensor_msgs/msg/NavSatFix", 1, fix)
WHEELS = ("geometry_msgs/msg/TwistStamped", 10, lambda now, _: {"twist.linear.x": now.speed})
IMU = "sensor_msgs/msg/Imu"
ROBOTS = {
    "fixes alone": ({"/fix": GPS}, {"sensors.names": ("gps",)}),
    "a GPSFix alone": (
        {"/fix": ("gps_msgs/msg/GPSFix", 1, full_fix)},
        {"sensors.gps.measures": ("position", "velocity")},
    ),
    "GPSFix and joints": (
        {
            "/fix": GPS,
            "/extended": ("gps_msgs/msg/GPSFix", 1, full_fix),
            "/joint_states": ("sensor_msgs/msg/JointState", 10, joints),
        },
        {
            "sensors.names": ("gps", "wheel"),
            "sensors.wheel.wheel_radius": (0.2,),
            "sensors.wheel.wheel_track": 0.6,
        },
    ),
    "Ackermann": (
        {
            "/fix": ("gps_msgs/msg/GPSFix", 1, full_fix),
            "/state": ("ackermann_msgs/msg/AckermannDriveStamped", 10, steering),
        },
        {"sensors.wheel.wheelbase": 2.5},
    ),
    "two receivers and a velocity": (
        {
            "/a/fix": GPS,
            "/b/fix": (GPS[0], 2, fix),
            "/a/vel": (WHEELS[0], 1, world_velocity),
            "/twist": WHEELS,
        },
        {"sensors.names": ("gps", "gps2", "wheel"), "sensors.wheel.topic": "/twist"},
    ),
    "a clockwise orientation alone": (
        {
            "/fix": GPS,
            "/twist": WHEELS,
            "/imu": (IMU, 10, orientation(lambda yaw: np.pi / 2 - yaw, False)),
        },
        {"sensors.compass.scale": (-1,), "sensors.compass.heading_offset": np.pi / 2},
    ),
    "an IMU that knows north": (
        {
            "/fix": GPS,
            "/twist": WHEELS,
            "/imu": (IMU, 10, orientation(lambda yaw: yaw - 0.1, True)),
        },
        {"sensors.imu.measures": ("gyro", "heading")},
    ),
    "an IMU that does not": (
        {
            "/fix": GPS,
            "/twist": WHEELS,
            "/imu": (IMU, 10, orientation(lambda yaw: yaw - 0.7, True)),
        },
        {"sensors.names": ("gps", "wheel", "imu"), "sensors.imu.measures": None},
    ),
}


@pytest.mark.parametrize("robot", ROBOTS)
@pytest.mark.slow
def test_two_commands_fuse_the_robots_sensors(mrkf, tmp_path, robot):
    topics, expected = ROBOTS[robot]
    bag = write_topics(
        tmp_path / "bag", {n: (kind, messages(*rest)) for n, (kind, *rest) in topics.items()}
    )
    # As Humble records them.
    with sqlite3.connect(bag / "bag.db3") as database:
        database.execute("DELETE FROM message_definitions")
        database.execute("UPDATE schema SET schema_version = 3")
    config, track = tmp_path / "my.yaml", tmp_path / "track.csv"
    assert mrkf("inspect", bag, "-o", config)[0] == 0
    written = load_config(config)
    for key, value in expected.items():
        assert written[key] == value or written[key] == pytest.approx(value, rel=0.08), key
    narrow = flags({"datum": DATUM, "model.min_speed": 4, "model.max_speed": 5})
    assert mrkf("replay", bag, "--config", config, *narrow, "-o", track)[0] == 0
    rows, (positions, headings) = read_csv(track)[200:990], np.array(DRIVE.truth[1000:4950:5]).T
    assert rms(rows["x"] + 1j * rows["y"] - positions) < (
        1.5 if "wheel" not in written["sensors.names"] else 0.7
    )
    # Fixes alone show a turn more than one interval late.
    lag = 0.3 if robot == "fixes alone" else 0.2
    assert np.median(np.abs(np.angle(np.exp(1j * (rows["heading"] - headings))))) < lag


def test_a_folder_with_a_compass_a_second_receiver_and_an_old_output(mrkf, tmp_path):
    drive = Drive("vehicle", 60, 4.5, DRIVE.yaw_rate).add("compass", 10, compass())
    drive.add("rtk", 5, lambda now, noise: now.position + 0.02 * noise)
    folder = write_drive(tmp_path / "drive", drive.samples, compass="heading", rtk="lat,lon,alt")
    (folder / "gps_track.csv").write_text(
        "t,heading,lat,lon,periodic\n" + "".join(f"{t},0,48,11,0\n" for t in range(9))
    )
    assert mrkf("inspect", folder, "-o", tmp_path / "my.yaml")[0] == 0
    assert load_config(tmp_path / "my.yaml")["sensors.names"] == (
        "gps",
        "rtk",
        "wheel",
        "imu",
        "compass",
    )


def inspected(mrkf, folder):
    assert mrkf("inspect", folder, "-o", folder.parent / "my.yaml")[0] == 0
    return load_config(folder.parent / "my.yaml")


@pytest.mark.parametrize(
    ("header", "speed", "sign"), [("heading (deg)", 4.5, -1), ("heading", 4.5, -1), ("yaw", 0, 1)]
)
def test_a_compass_in_degrees(mrkf, tmp_path, header, speed, sign):
    drive = Drive("vehicle", 60, speed, DRIVE.yaw_rate if speed else 0)
    drive.add("compass", 10, lambda now, noise: (sign * np.degrees(now.heading) % 360,))
    config = inspected(mrkf, write_drive(tmp_path / "drive", drive.samples, compass=header))
    assert config["sensors.compass.scale"] == pytest.approx([np.radians(sign)], rel=1e-4)


def test_a_wheel_scale_includes_the_unit_of_its_header(mrkf, tmp_path):
    drive = Drive("vehicle", 60, 4.5, DRIVE.yaw_rate)
    folder = write_drive(tmp_path / "drive", drive.samples, wheel="speed (km/h)")
    assert inspected(mrkf, folder)["sensors.wheel.scale"] == pytest.approx([1], rel=0.03)


def test_fixes_that_may_be_no_receivers_are_named(mrkf, tmp_path):
    drive = Drive("vehicle", 60, 4.5, DRIVE.yaw_rate)
    drive.add("rear", 5, lambda now, noise: now.position + 0.02 * noise)
    drive.add("survey", 5, lambda now, noise: now.position + 0.5 * noise)
    columns = dict.fromkeys(("rear", "survey"), "lat,lon,alt")
    config = inspected(mrkf, write_drive(tmp_path / "drive", drive.samples, **columns))
    assert set(config["sensors.names"]) == {"gps", "rear", "wheel", "imu"}
    assert "left out: the fixes of survey" in (tmp_path / "my.yaml").read_text()
