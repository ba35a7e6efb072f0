"""One drive in the forms that tools and loggers save, and what `mrkf inspect` says of the rest."""

import json
from datetime import datetime, timezone
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags import typesys
from rosbags.rosbag2 import Writer
from support.bags import write_drive, write_topics
from support.common import NS, flags, read_csv, rms
from support.scenario import DATUM, T0, Drive

from mrkf_ros import MrkfError, load_config
from mrkf_ros.recordings.drive import Drive as Folder
from mrkf_ros.recordings.signals import find_signals, unit_of
from mrkf_ros.recordings.table_clock import TimeHint, seconds_of

DRIVE = Drive(
    "vehicle", 60, lambda t: np.clip(t - 5, 0, 4.5), lambda t: 0.3 * np.sin(t / 5) * (t > 5)
)
SOURCES = load_config("vehicle").sources
PATHS = {
    "gps": ("latitude", "longitude", "altitude"),
    "wheel": ("twist.twist.linear.x",),
    "imu": ("angular_velocity.z",),
}


def of(sensor):
    return [sample for sample in DRIVE.samples if sample.sensor == sensor]


def table(path, header, rows):
    path.write_text("\n".join(",".join(map(str, row)) for row in [header, *rows]) + "\n")
    return path


def rostopic(folder):
    for (sensor, paths), name in zip(PATHS.items(), ("fix", "odom", "data"), strict=True):
        header = ["%time", "field.header.stamp", *(f"field.{path}" for path in paths)]
        rows = ([s.stamp_ns + NS // 9, s.stamp_ns, *s.values] for s in of(sensor))
        table(folder / f"{name}.csv", header, rows)
    return folder


def bagpy(folder):
    for sensor, paths in PATHS.items():
        header = ["Time", "header.stamp.secs", "header.stamp.nsecs", *paths]
        rows = ([s.stamp_ns / NS + 0.1, *divmod(s.stamp_ns, NS), *s.values] for s in of(sensor))
        table(folder / f"robot-{sensor}-data.csv", header, rows)
    return folder


def plotjuggler(folder):
    header = [f"/{s}/data/{p.replace('.', '/')}" for s, paths in PATHS.items() for p in paths]

    def row(sample):
        cells = (sample.values if s == sample.sensor else [""] * len(p) for s, p in PATHS.items())
        return [f"{sample.stamp_ns / NS:.3f}", *(cell for own in cells for cell in own)]

    return table(folder / "export.csv", ["__time", *header], map(row, DRIVE.samples))


def logger(folder):
    held, rows = {}, []
    for sample in DRIVE.samples:
        held[sample.sensor] = sample.values
        if sample.sensor == "imu":
            moment = datetime.fromtimestamp(sample.stamp_ns / NS, timezone.utc)
            rates = held["wheel"][0] * 3.6, np.degrees(sample.values[0])
            rows.append([f"{moment:%d.%m.%Y,%H:%M:%S.%f}", *held["gps"][:2], *rates, 21.5])
    header = ["Date", "Time", "GPS_Lat", "GPS_Lon", "WheelSpeed_kph", "Yaw rate [°/s]", "temp"]
    return table(folder / "log.csv", header, rows)


def sentence(body):
    return f"${body}*{reduce(lambda total, byte: total ^ byte, body.encode()):02X}"


def nmea(folder):
    write_drive(folder := folder / "drive", DRIVE.samples).joinpath("gps.csv").unlink()
    lines = ["1.0,0000*4F", "battery is low"]
    for sample in of("gps"):
        moment = datetime.fromtimestamp(sample.stamp_ns / NS, timezone.utc)
        north, east = (int(angle) * 100 + angle % 1 * 60 for angle in sample.values[:2])
        start = f"{moment:%H%M%S.%f}"[:-4]
        place = f"{north:012.7f},N,{east:013.7f},E"
        lines += [sentence(f"GNGGA,{start},{place},4,12,0.8,-47.0,M,47.0,M,1.0,0000")]
        lines += [sentence(f"GNRMC,{start},A,{place},,,{moment:%d%m%y},,,R")]
    (folder / "receiver.txt").write_text("\r\n".join(lines))
    return folder


FORMS = [rostopic, bagpy, plotjuggler, logger, nmea]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_plain_samples(tmp_path, form):
    read = list(Folder(form(tmp_path)).measurements(SOURCES)[1])
    for sensor in PATHS:
        ours, plain = [s for s in read if s.sensor == sensor], of(sensor)
        np.testing.assert_allclose(
            [s.stamp_ns - T0 for s in ours], [s.stamp_ns - T0 for s in plain], atol=1e3
        )
        np.testing.assert_allclose(
            [s.values[:2] for s in ours], [s.values[:2] for s in plain], atol=1e-8
        )


def test_a_loggers_table_with_swapped_rows_and_a_cut_end(tmp_path):
    lines = (path := logger(tmp_path)).read_text().splitlines()
    lines[900:902] = lines[901:899:-1]
    path.write_text("\n".join([*lines, lines[-1][:15]]))
    read = [sample.sensor for sample in Folder(path).measurements(SOURCES)[1]]
    assert [read.count(sensor) for sensor in PATHS] == [len(of(sensor)) for sensor in PATHS]


def test_a_slow_receivers_seconds_stay_seconds(tmp_path):
    table(tmp_path / "gps.csv", ["t,lat,lon,speed"], ([5 * k, 48, 11, 1] for k in range(9)))
    assert list(Folder(tmp_path).measurements(SOURCES[:1])[1])[-1].stamp_ns == 40 * NS


def position_error(mrkf, recording, config, *words):
    track, datum = (
        config.with_name("track.csv"),
        flags({"model.max_speed": 5, "model.min_speed": 4}),
    )
    assert mrkf("replay", recording, "--config", config, "-o", track, *datum, *words)[0] == 0
    rows = read_csv(track)[200:]
    truth = np.array([DRIVE.truth[round((t - T0 / NS) * 50)][0] for t in rows["t"][:-2]])
    return rms((rows["x"] + 1j * rows["y"])[:-2] - truth)


@pytest.mark.parametrize("form", [plotjuggler, logger])
def test_two_commands_on_one_file(mrkf, tmp_path, form):
    recording, config = form(tmp_path), tmp_path / "my.yaml"
    assert mrkf("inspect", recording, "-o", config)[0] == 0
    assert [s.rate for s in load_config(config).sensors] == [1, 10, 50]
    assert position_error(mrkf, recording, config, *flags({"datum": list(DATUM)})) < 1


@pytest.mark.parametrize(
    ("origin", "names", "expected"),
    [
        ("log", ["Lat_GNSS", "Long_GNSS", "lat_accel"], {"gps": {"latitude": 0, "longitude": 1}}),
        ("log", ["ref_lat", "lat_std", "cmd_vel", "engine_speed", "vel_z", "pitch_rate"], {}),
        ("log", ["LatG", "long_g", "GPS Lat", "GPS Lon"], {"gps": {"latitude": 2, "longitude": 3}}),
        ("log", ["speed", "course"], {"gps": {"speed": 0, "bearing": 1}}),
        ("log", ["gps_speed", "obd speed"], {"gps": {"speed": 0}, "wheel": {"speed": 1}}),
        ("log", ["v", "YawRate"], {"wheel": {"speed": 0}, "imu": {"yaw_rate": 1}}),
        ("odom", ["v", "omega", "x"], {"wheel": {"speed": 0, "yaw_rate": 1, "x": 2}}),
        ("Gyroscope", ["z", "y"], {"imu": {"gyro_z": 0, "gyro_y": 1}}),
        ("log", ["gz", "accX", "magZ"], {"imu": {"gyro_z": 0, "accel_x": 1}}),
        ("mocap", ["pose.position.x", "pose.position.y"], {"gps": {"x": 0, "y": 1}}),
    ],
)
def test_signals_by_name(origin, names, expected):
    assert find_signals(names, origin) == expected


def test_units_by_name():
    headers = ("Speed (km/h)", "speed_kph", "gz_deg_s", "yaw [deg]", "cov[0]", "speed")
    assert list(map(unit_of, headers)) == ["km/h", "kph", "deg/s", "deg", "", ""]


@given(st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)))
def test_a_date_reads_as_the_standard_library_writes_it(moment):
    expected = moment.replace(tzinfo=timezone.utc).timestamp()
    for form in ("%Y-%m-%dT%H:%M:%S.%fZ", "%d.%m.%Y %H:%M:%S,%f", "%Y/%m/%d %I:%M:%S.%f %p"):
        assert seconds_of(f"{moment:{form}}") == pytest.approx(expected, abs=1e-5)
    assert seconds_of(f"{moment:%Y-%m-%d %H:%M:%S.%f}-03:30") - expected == pytest.approx(12600)


@pytest.mark.parametrize(
    ("header", "cells", "hint", "first", "doubt"),
    [
        (
            "time,millis",
            lambda k: f"{123825300 + 100 * k},{1395837505000 + 100 * k}",
            (),
            1395837505,
            "millis is taken",
        ),
        ("time", lambda k: 5000 + 100 * k, (), 5, "count ms"),
        ("time", lambda k: 123825300 + 100 * k, (None, "hhmmssmmm"), 45505.3, ""),
        ("stamp,dt_ms", lambda k: f"{1395837505000 + 100 * k},100", (), 1395837505, ""),
        ("time_usec", lambda k: 10**5 * k, (), 0, ""),
        ("t,clock", lambda k: f"{k},{7 + k / 10}", ("clock",), 7, ""),
        (
            "timestamp,milliseconds",
            lambda k: f"2020-01-11 00:00:0{k // 10},{100 * k}",
            (),
            0,
            "repeats",
        ),
        ("time,ms", lambda k: f"00:00:0{k // 10},{k % 10 * 100}", (), 0, ""),
        ("time", lambda k: f"23:59:59.{k}" if k < 10 else f"0:00:0{k / 10 - 1:.1f}", (), 86399, ""),
    ],
)
def test_the_time_is_found_or_the_doubt_is_named(tmp_path, header, cells, hint, first, doubt):
    path = table(tmp_path / "log.csv", [header, "speed"], ([cells(k), 1] for k in range(30)))
    drive = Folder(path, TimeHint(*hint))
    stamps = [sample.stamp_ns / NS for sample in drive.measurements([SOURCES[1]])[1]]
    np.testing.assert_allclose(stamps, first + np.arange(30) / 10, rtol=0, atol=1e-6)
    assert doubt in (said := drive.tables[0].clock.doubt)
    assert bool(said) == bool(doubt)


def test_all_that_is_left_out_is_listed_with_its_reason(mrkf, tmp_path):
    folder = write_drive(tmp_path / "drive", DRIVE.samples)
    (folder / "gps.csv").rename(folder / "circle_gps.csv")
    (folder / "photo.jpg").write_bytes(b"\xff\xd8")
    (folder / "notes.txt").write_text("It rained.")
    table(folder / "battery.csv", ["t", "volts"], ([t, 12] for t in range(9)))
    table(folder / "cmd_vel.csv", ["t", "linear.x"], ([T0 / NS + t, 1] for t in range(9)))
    table(folder / "obd.csv", ["t", "speed"], ([t, 1] for t in range(9)))
    rows = ([s.stamp_ns / NS, 0, s.values[0], 0, 0, 9.8, 0, 0, 0, 0, 1, 30] for s in of("imu"))
    table(folder / "imu.csv", ["t", "gx,gy,gz,ax,ay,az,qx,qy,qz,qw,temp"], rows)
    code, output, _ = mrkf("inspect", folder, "-o", tmp_path / "my.yaml")
    unused = " ".join(output.partition("Not used:")[2].split())
    assert code == 0
    for text in (
        "photo.jpg: it is not named like a table",
        "notes.txt: it has no header row",
        "battery.csv: it holds no whole position, speed, turn or heading, only volts",
        "cmd_vel.csv: its name says that it is a command",
        "obd.csv: its times, from 0 s, do not meet",
        "temp: not needed",
    ):
        assert text in unused
    config = load_config(tmp_path / "my.yaml")
    assert config["sensors.names"] == ("circle_gps", "wheel", "imu")
    assert config["sensors.imu.columns"] == ("gy",)


def test_a_quaternion_that_does_not_turn_is_left_out(mrkf, tmp_path):
    folder = write_drive(tmp_path / "drive", DRIVE.samples)
    (folder / "imu.csv").unlink()
    rows = ([s.stamp_ns / NS, s.values[0], 0, 0, 0, 1] for s in of("imu"))
    table(folder / "ahrs.csv", ["t", "yaw_rate,qx,qy,qz,qw"], rows)
    output = mrkf("inspect", folder, "-o", tmp_path / "my.yaml")[1]
    assert "ahrs.csv: its heading: it does not follow the motion" in output
    assert [c.kind.name for c in load_config(tmp_path / "my.yaml").channels][2:] == ["gyro"]


def test_the_user_settles_a_file_a_column_and_a_unit(mrkf, tmp_path):
    folder, config = write_drive(tmp_path / "drive", DRIVE.samples), tmp_path / "my.yaml"
    (folder / "wheel.csv").unlink()
    rows = ([s.stamp_ns / NS, 1, 100 * s.values[0]] for s in of("wheel"))
    table(folder / "bus.csv", ["t", "a", "b"], rows)
    assert "bus.csv: it holds no" in mrkf("inspect", folder, "-o", config)[1]
    settled = {"file": "bus.csv", "columns": "b", "scale": 0.01, "latency": 0.001}
    words = flags(
        {f"sensors.wheel.{key}": v for key, v in settled.items()} | {"datum": list(DATUM)}
    )
    assert mrkf("inspect", folder, "-o", config, *words)[0] == 0
    assert load_config(config)["sensors.wheel.latency"] == 0.001
    assert position_error(mrkf, folder, config) < 1
    assert "sensors.wheel.columns?" in mrkf("inspect", folder, "-p", "sensors.wheel.colums:=b")[2]


def test_two_tables_for_one_sensor_are_not_chosen_between(tmp_path):
    for name in ("left_odom", "right_odom"):
        table(tmp_path / f"{name}.csv", ["t", "speed"], [[0, 1], [1, 1]])
    with pytest.raises(MrkfError, match=r"wheel\.file to one of: left_odom\.csv, right_odom\.csv"):
        Folder(tmp_path).measurements([SOURCES[1]])


def test_a_custom_message_in_counts_of_a_degree(mrkf, tmp_path):
    store, name = typesys.get_typestore(typesys.Stores.EMPTY), "my_msgs/msg/Gnss"
    store.register(
        typesys.get_types_from_msg("int32 FIXED=1\nint32 lat\nint32 lon\nuint8 sats", name)
    )
    with Writer(tmp_path / "bag", version=8) as bag:
        connection = bag.add_connection("/gnss", name, typestore=store)
        for sample in of("gps"):
            message = store.types[name](*(round(1e7 * angle) for angle in sample.values[:2]), 9)
            bag.write(connection, sample.stamp_ns, store.serialize_cdr(message, name))
    config = tmp_path / "my.yaml"
    assert "/gnss: sats: not needed" in mrkf("inspect", tmp_path / "bag", "-o", config)[1]
    assert position_error(mrkf, tmp_path / "bag", config, *flags({"datum": list(DATUM)})) < 3


@pytest.mark.parametrize(("topic", "is_named"), [("/vrpn/rover/pose", True), ("/where", False)])
@pytest.mark.slow
def test_a_motion_capture_pose(mrkf, tmp_path, topic, is_named):
    poses = [
        (T0 + k * NS // 50, {"pose.position.x": p.real, "pose.position.y": p.imag})
        for k, (p, _) in list(enumerate(DRIVE.truth))[::5]
    ]
    twists = [(s.stamp_ns, {"twist.twist.linear.x": s.values[0]}) for s in of("wheel")]
    turns = [(s.stamp_ns, {"angular_velocity.z": s.values[0]}) for s in of("imu")]
    topics = {topic: ("geometry_msgs/msg/PoseStamped", poses)}
    topics |= {"/odom": ("nav_msgs/msg/Odometry", twists), "/imu": ("sensor_msgs/msg/Imu", turns)}
    bag, config = write_topics(tmp_path / "bag", topics), tmp_path / "my.yaml"
    if not is_named:
        assert "/where: its pose may drift" in mrkf("inspect", bag, "-o", config)[1]
    assert (
        mrkf(
            "inspect", bag, "-o", config, *flags({} if is_named else {"sensors.gps.topic": topic})
        )[0]
        == 0
    )
    assert position_error(mrkf, bag, config) < 0.05


@pytest.mark.slow
def test_the_report_names_a_gyro_that_lies_unused(mrkf, tmp_path):
    changes = {"sensors.names": ["gps", "wheel"]}
    words = ["--config", "vehicle", "--report", tmp_path / "r.html", "--json", *flags(changes)]
    advice = json.loads(mrkf("replay", rostopic(tmp_path), *words)[1])["changes"]
    assert any(line.startswith("data.csv seems to hold a gyro") for line in advice)


def test_a_gapless_stream_is_not_told_to_check_its_rate():
    rng = np.random.default_rng(0)

    def jittered(sample):
        return sample._replace(stamp_ns=sample.stamp_ns + round(rng.uniform(-0.09, 0.09) * NS))

    gapless = Drive("vehicle", 60).edit("wheel", jittered).run()
    assert gapless.health.sensors["wheel"].counts["missed"] > 20
    assert not gapless.warned("sensors.wheel.rate")
    halved = Drive("vehicle", 60).edit("wheel", lambda s: s if s.stamp_ns // 10**8 % 2 else None)
    assert halved.run().warned("sensors.wheel.rate")
