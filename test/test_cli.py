import csv
import json
import re

import numpy as np
import pytest
from support.bags import write_bag, write_drive
from support.common import flags, saved
from support.scenario import Drive

from mrkf_ros import load_config
from mrkf_ros.sensors.orientation import base_axis


def test_the_summary_shows_the_certificate(mrkf):
    code, output, _ = mrkf("design", "car", "-p", "design.pole_radius:=0.9")
    assert code == 0
    assert "asked 0.9, achieved 0.8999" in output
    assert all(word in output for word in ("settling time", "l2 gain", "rank 3 of 3", "velocity"))


def test_the_vehicle_summary_names_the_envelope_and_its_limits(mrkf, tmp_path):
    output = mrkf("design", "vehicle", *flags(saved(tmp_path, "vehicle")))[1]
    assert "rad/s" in output
    assert "Not covered" in output


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["design", "nowhere.yaml"], "car, indoor, oven, vehicle"),
        (["design", "car", "-p", "dt=1"], "name:=value"),
        (["design", "car", "-o", "/nowhere/design.json"], "/nowhere/design.json"),
        (["simulate", "car", "--plot", "plot.doc"], ".png"),
        (["simulate", "car", "--discard", "500"], "--discard"),
        (["sweep", "car", "sensors.gps.rat", "1"], "sensors.gps.rate"),
        (["replay", "nowhere", "--config", "car"], "does not exist"),
        (["play", "nowhere", "--rate", "0"], "--rate"),
    ],
)
def test_bad_input_exits_with_2(mrkf, words, cause):
    code, _, errors = mrkf(*words)
    assert code == 2
    assert cause in errors


def test_a_sweep_gives_a_table_and_a_plot(mrkf, tmp_path):
    table, plot = tmp_path / "table.csv", tmp_path / "plot.png"
    assert (
        mrkf("sweep", "car", "sensors.gps.rate", "1", "5", "=1+1", "-o", table, "--plot", plot)[0]
        == 0
    )
    slow, fast, bad = csv.DictReader(table.read_text().splitlines())
    assert float(slow["trace"]) == pytest.approx(18.07, abs=0.005)
    assert float(fast["rmse_position"]) < 0.75 * float(slow["rmse_position"])
    assert bad["sensors.gps.rate"] == "'=1+1"
    assert "number" in bad["failure"]
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_simulating_the_vehicle(mrkf, tmp_path):
    words = ["--runs", 1, "--steps", 600, "--json", "--plot", tmp_path / "run.svg"]
    result = json.loads(mrkf("simulate", "vehicle", *words, *flags(saved(tmp_path, "vehicle")))[1])
    assert result["position_rmse"] < 3
    assert "<svg" in (tmp_path / "run.svg").read_text()


@pytest.mark.parametrize(
    ("up", "gravity"),
    [((0, 0, 1), 9.8), ((0, -1, 0), 9.8), ((1, 0, 0), 0), ((0, 0, -1), -9.8), ((0.6, 0, 0.8), 9.8)],
)
@pytest.mark.slow
def test_inspect_recovers_the_sensors(mrkf, tmp_path, up, gravity):
    drive = Drive("vehicle", 150, yaw_rate=lambda t: 0.2 * np.sin(t / 6), gps_std=2)
    drive.edit("wheel", lambda s: s._replace(values=(3.6 * s.values[0],)))
    drive.edit("gps", lambda s: s._replace(fix_status=-2, stamp_ns=s.stamp_ns + 18 * 10**9))
    bag = write_bag(tmp_path / "bag", drive.samples, up=up, gravity=gravity)
    assert mrkf("inspect", bag, "-o", tmp_path / "c.yaml")[0] == 0
    config = load_config(tmp_path / "c.yaml")
    gps, wheel, imu = config.sensors
    assert [sensor.rate for sensor in config.sensors] == [1, 10, 50]
    assert (gps.accept_unknown_status, gps.latency) == (True, 18)
    assert gps.R[0, 0] * (1 - config["model.gps_bias_share"]) == pytest.approx(2**2, rel=0.3)
    assert wheel.source.scale[0] == pytest.approx(1 / 3.6, rel=0.02)
    assert wheel.R[0, 0] == pytest.approx(0.05**2, rel=0.3)
    assert imu.R[0, 0] == pytest.approx(0.01**2, rel=0.2)
    assert [
        base_axis(config["sensors.imu.mounting"], 2).get(axis, 0) for axis in "xyz"
    ] == pytest.approx(up, abs=1e-3)


def test_an_edited_config_is_never_lost(mrkf, tmp_path):
    config, edited = tmp_path / "my.yaml", "/**: {ros__parameters: {dt: 0.5}}"
    config.write_text(edited)
    assert mrkf("design", "car", "-o", config)[0] == 2
    assert (
        mrkf(
            "inspect", write_drive(tmp_path / "drive", Drive("vehicle", 20).samples), "-o", config
        )[0]
        == 0
    )
    assert (tmp_path / "my.yaml.1.bak").read_text() == edited
    assert load_config(config).dt == 0.1


def test_inspect_says_what_a_recording_lacks(mrkf, tmp_path):
    bag = write_bag(tmp_path / "bag", Drive("vehicle", 10).drop("gps").drop("wheel").samples)
    code, output, errors = mrkf("inspect", bag, "-o", tmp_path / "c.yaml")
    assert (code, (tmp_path / "c.yaml").exists()) == (2, False)
    assert "/imu/data" in output
    assert "GPS" in errors


@pytest.mark.parametrize("model", ["car", "vehicle"])
@pytest.mark.slow
def test_the_report_advises_and_stands_alone(mrkf, tmp_path, model):
    folder = write_drive(tmp_path / "<b>drive", Drive(model, 150, gps_std=3.5).samples)
    truth = [
        f"{s.stamp_ns / 1e9},{s.values[0]},{s.values[1]}"
        for s in Drive(model, 150, gps_std=0).samples
        if s.sensor == "gps"
    ]
    (folder / "truth.csv").write_text("\n".join(["t,lat,lon", *truth]))
    words = ["--config", model, "--report", tmp_path / "r.html", *flags(saved(tmp_path, model))]
    assert mrkf("replay", folder, *words)[0] == 0
    page = (tmp_path / "r.html").read_text()
    assert (
        2
        < float(
            re.search(r"gps scatters ([\d.]+)× more than configured: set sensors.gps.R", page)[1]
        )
        < 4.5
    )
    assert 0.5 < float(re.search(r"([\d.]+) m RMS off", page)[1]) < 4
    assert "&lt;b&gt;drive" in page
    assert "<b>" not in page
    assert re.findall(r'(?:src|href)="(\w+):', page) == ["data"] * 5
