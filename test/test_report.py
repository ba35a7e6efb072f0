"""What a replay reports and exports."""

import json
import re
from datetime import datetime
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from support.bags import write_drive
from support.common import NS, design, flags, read_csv, rms, saved
from support.scenario import DATUM, T0, Drive
from support.trips import car, late, times

from mrkf_ros import load_config
from mrkf_ros.reports import page as report_page
from mrkf_ros.reports.advice import _noise_advice

TOWN = {"model.min_speed": 8, "model.max_speed": 9}


@pytest.fixture
def replay(mrkf, tmp_path):
    def run(folder, changes, *words):
        given = flags(saved(tmp_path, "vehicle", changes))
        code, output, log = mrkf("replay", folder, "--config", "vehicle", *given, *words)
        assert code == 0, log
        return output

    return run


def advised(lines):
    settings = re.findall(
        r"set ((?:sensors|filter)\.[\w.]+): (\[.*?\]|[-\d.e+]*\d)", "\n".join(lines)
    )
    return {key: json.loads(value) for key, value in settings}


def error(drive, path):
    rows = read_csv(path)[300:-20]
    truth = np.interp(
        rows["t"] - T0 / NS, np.arange(len(drive.truth)) / 50, [p for p, _ in drive.truth]
    )
    return rms(rows["x"] + 1j * rows["y"] - truth)


def every_other(sample):
    return sample if sample.stamp_ns // NS % 2 else None


FLAWS = {
    "none": (lambda: car(100), {}, set()),
    "late fixes": (lambda: car(100).edit("gps", late(0.6)), {}, {"gps.latency"}),
    "late wheels": (lambda: car(100).edit("wheel", late(0.5)), {}, {"wheel.latency"}),
    "noisy fixes": (lambda: car(100, gps_std=4), {}, {"gps.R"}),
    "quiet fixes": (lambda: car(100, gps_std=0.1), {}, set()),
    "worn tyres": (
        lambda: car(100).edit("wheel", times(1.07 * 3.6)),
        {"wheel": "speed (km/h)"},
        {"wheel.scale"},
    ),
    "slower fixes": (lambda: car(100).edit("gps", every_other), {}, {"gps.rate"}),
    "a long tunnel": (lambda: car(100).drop("gps", 40, 80), {}, set()),
    "a brief fault": (lambda: car(100).edit("wheel", times(3.6), 50, 65), {}, set()),
}


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.slow
def test_following_the_advice_never_makes_a_drive_worse(replay, tmp_path, monkeypatch, flaw):
    monkeypatch.setattr(report_page, "_image", lambda *_: "")
    make, columns, expected = FLAWS[flaw]
    drive, track, base = make(), tmp_path / "track.csv", {**TOWN, "datum": DATUM}
    folder = write_drive(tmp_path / "drive", drive.samples, **columns)
    output = replay(folder, base, "-o", track, "--json", "--report", tmp_path / "r.html")
    lines, before = json.loads(output)["changes"], error(drive, track)
    assert set(advised(lines)) == {f"sensors.{key}" for key in expected}
    assert "multiply" not in "".join(lines)
    if expected:
        replay(folder, base | advised(lines), "-o", track)
        assert error(drive, track) < 1.05 * before


@pytest.mark.slow
def test_the_page_and_the_terminal_agree_and_the_drift_is_a_real_outages(replay, tmp_path):
    drive = car(60, gyro_bias=0.004)
    folder = write_drive(tmp_path / "drive", drive.samples)
    truth = [
        f"{T0 / NS + k / 50},{lat},{lon}"
        for k, (p, _) in list(enumerate(drive.truth))[::5]
        for lat, lon in [drive.geodetic(p)]
    ]
    (folder / "truth.csv").write_text("\n".join(["t,lat,lon", *truth]))
    changes = {"datum": DATUM, "map_frame": "<i>no</i>"}
    output = replay(folder, changes, "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    items = [unescape(item) for item in re.findall("<li>(.*?)</li>", page)]
    assert items == [
        line.removeprefix("- ") for line in output.split("\n\n", 1)[1].splitlines() if line
    ]
    titles = ["How good it is", "What to change", "Calibration", "Faults", "Track"]
    assert re.findall("<h2>(.*?)</h2>", page)[:5] == titles

    result = car(60, gyro_bias=0.004).drop("gps", 25).run({"datum": DATUM})
    misses = [
        complex(*result.at(t).state[:2]) - drive.truth[round(50 * t)][0] for t in (24.9, 54.9)
    ]
    drift = float(re.search(r"drifts ([\d.]+) m RMS from the reference.* of 1 ", output)[1])
    assert drift == pytest.approx(abs(misses[1] - misses[0]), rel=0.1)

    assert "<i>" not in page
    (tmp_path / "shown.yaml").write_text(unescape(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1]))
    assert yaml.safe_load((tmp_path / "shown.yaml").read_text())
    shown = load_config(tmp_path / "shown.yaml", {"design.file": None})
    assert shown.values == design("vehicle", changes).config.values


def test_a_silent_sensor_is_something_to_change(replay, tmp_path):
    folder = write_drive(tmp_path / "drive", car(20).drop("gps", 2).samples)
    assert "- gps gave 2 samples of about 20" in replay(folder, {}, "--report", tmp_path / "r.html")


def test_tracks_hold_the_rows_of_the_table(replay, tmp_path):
    drive = Drive("vehicle", 20, 5.0)
    for sensor in ("gps", "wheel", "imu"):
        drive.edit(sensor, late(100), 10)
    folder = write_drive(tmp_path / "drive", drive.samples)
    for ending in ("csv", "geojson", "gpx"):
        replay(folder, {}, "-o", tmp_path / f"track.{ending}")
    rows = read_csv(tmp_path / "track.csv")
    expected = np.column_stack([rows["longitude"], rows["latitude"]])
    lines = json.loads((tmp_path / "track.geojson").read_text())["features"]
    assert [line["geometry"]["type"] for line in lines] == ["LineString"] * 2
    places = np.vstack([line["geometry"]["coordinates"][1:] for line in lines])
    np.testing.assert_allclose(places, expected, rtol=0, atol=1e-8)
    gpx = ElementTree.parse(tmp_path / "track.gpx")
    points = gpx.findall("{http://www.topografix.com/GPX/1/1}trk/{*}trkseg/{*}trkpt")
    assert len(gpx.findall(".//{*}trkseg")) == 2
    places = [(float(point.get("lon")), float(point.get("lat"))) for point in points]
    np.testing.assert_allclose(places, expected, rtol=0, atol=1e-8)
    dates = [datetime.strptime(point[0].text, "%Y-%m-%dT%H:%M:%S.%f%z") for point in points]
    np.testing.assert_allclose([date.timestamp() for date in dates], rows["t"], rtol=0, atol=1e-3)


def test_a_track_needs_fixes(mrkf, tmp_path):
    (folder := tmp_path / "drive").mkdir()
    (folder / "gps.csv").write_text("t,x\n0,0\n1,1\n")
    (folder / "wheel.csv").write_text("t,speed\n0,1\n1,1\n")
    code, _, log = mrkf("replay", folder, "--config", "car", "-o", tmp_path / "track.gpx")
    assert (code, (tmp_path / "track.gpx").exists()) == (2, False)
    assert "Write CSV" in log


@pytest.mark.parametrize("R", [[0.01, 0.01], [0.01, 1e-4]])
def test_advice_on_noise_keeps_the_length_of_r(R):
    config = load_config(
        "vehicle", {"sensors.wheel.measures": ["speed", "yaw_rate"], "sensors.wheel.R": R}
    )
    (speed, _) = (channel for channel in config.channels if channel.sensor.name == "wheel")
    assert advised(_noise_advice(config, speed, 4.0)) == {"sensors.wheel.R": [0.04, R[1]]}
