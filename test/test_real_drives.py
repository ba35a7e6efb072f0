import importlib.util
import re
import shutil
import sys

import numpy as np
import pytest
from rosbags.convert import convert
from support.common import SHARED, design, flags, needs_recordings, read_csv, rms

from benchmarks import scoring
from benchmarks.drives import DRIVES, settings
from benchmarks.scoring import Runs, offsets
from mrkf_ros.config.loading import load_config
from mrkf_ros.design.designer import design_filter

pytestmark = [needs_recordings, pytest.mark.slow]
# Bands that a drive never enters need no design.
SPEEDS = {
    "comma2k19": {"model.min_speed": 0.5 * 1.5**6, "model.max_speed": 25},
    "husky": {"model.max_speed": 1.5},
    "smartloc_berlin": {"model.max_speed": 12},
}


def share(output):
    return float(re.search(r"([\d.]+)% of", output)[1])


def test_the_papers_car_on_a_real_road(mrkf, tmp_path):
    drive = SHARED / "drives/comma2k19"
    output = mrkf("replay", drive, "--config", "car", "-o", tmp_path / "out.csv")[1]
    truth = read_csv(drive / "truth.csv")
    truth = truth[truth["t"] > read_csv(drive / "gps.csv")["t"][0] + 15]
    road = np.exp(1j * np.radians(90 - 2.5))
    assert rms((offsets(read_csv(tmp_path / "out.csv"), truth) / road).real) <= 2.0
    assert share(output) >= 90


@pytest.fixture
def score(monkeypatch):
    """The scorer that comes with the drives, on runs that branch and do not start over."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    spec = importlib.util.spec_from_file_location("score_drive", SHARED / "score_drive.py")
    scorer = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(scorer)

    def run(name, made, change=lambda sample: sample, every=10.0):
        runs = Runs(SHARED / "drives" / name, made, change)

        def estimate(drive, command, sensors, withheld=None):
            return runs.without_fixes(*withheld) if withheld else runs.whole

        monkeypatch.setattr(scorer, "estimate", estimate)
        return scorer.score(runs.folder, None, every=every), runs.health

    return run


def test_the_benchmarks_score_as_that_scorer_does(score):
    made = design("vehicle", settings("comma2k19") | SPEEDS["comma2k19"])
    theirs = score("comma2k19", made)[0]
    ours = scoring.score(Runs(SHARED / "drives/comma2k19", made), 10)
    assert ours == pytest.approx((theirs["error"], theirs["outage"]), abs=0.011)


@pytest.mark.parametrize("gyro", [True, False])
@pytest.mark.parametrize("name", SPEEDS)
def test_beats_robot_localizations_default(score, name, gyro):
    result, health = score(name, design("vehicle", settings(name, gyro=gyro) | SPEEDS[name]))
    error, outage = DRIVES[name].default if gyro else DRIVES[name].default_without_gyro
    assert result["outage"] < outage
    assert error is None or result["error"] < error
    assert name == "smartloc_berlin" or health.periodic_share >= 0.8
    assert name != "husky" or health.overall_share >= 0.75
    assert not health.faults.all


def test_multipath_without_its_variances(score, mrkf, tmp_path):
    drive = tmp_path / "drive"
    shutil.copytree(SHARED / "drives/kingston", drive, copy_function=shutil.copyfile)
    rows = (drive / "gps.csv").read_text().splitlines()
    (drive / "gps.csv").write_text("".join(",".join(row.split(",")[:3]) + "\n" for row in rows))
    assert mrkf("inspect", drive, "-o", tmp_path / "my.yaml")[0] == 0
    made = design_filter(load_config(tmp_path / "my.yaml", {"model.max_speed": 19}))
    result, health = score("kingston", made, lambda sample: sample._replace(variances=None), 30.0)
    assert result["outage"] < 9.1
    assert result["error"] < 3.5
    assert {fault.sensor for fault in health.faults.all} == {"gps"}
    assert health.overall_share >= 0.75


def test_two_commands_beat_a_tuned_robot_localization_on_slow_sensors(score, mrkf, tmp_path):
    assert mrkf("inspect", SHARED / "drives/nclt", "-o", tmp_path / "my.yaml")[0] == 0
    made = design_filter(load_config(tmp_path / "my.yaml", {"model.max_speed": 2.5}))
    result, health = score("nclt", made, every=30.0)
    assert result["outage"] < 4.57
    assert result["error"] < 5.78
    assert health.overall_share >= 0.75
    assert not any(sensor.counts["clock_offset"] for sensor in health.sensors.values())


def test_a_raw_bag_needs_two_commands_in_any_format(mrkf, tmp_path):
    bags = [SHARED / "bags/husky_ros1.bag", tmp_path / "sqlite3", tmp_path / "mcap"]
    assert mrkf("inspect", bags[0], "-o", tmp_path / "husky.yaml")[0] == 0
    assert (
        mrkf(
            "design",
            tmp_path / "husky.yaml",
            *flags(SPEEDS["husky"]),
            "-o",
            tmp_path / "design.json",
        )[0]
        == 0
    )
    tracks = []
    for bag in bags:
        if not bag.exists():
            convert([bags[0]], bag, bag.name, 8, None, "file", None, None, (), (), (), ())
        words = [
            "--config",
            tmp_path / "husky.yaml",
            "-p",
            f"design.file:={tmp_path / 'design.json'}",
            *flags(SPEEDS["husky"]),
        ]
        assert mrkf("replay", bag, *words, "-o", tmp_path / "out.csv")[0] == 0
        tracks.append((tmp_path / "out.csv").read_text())
    assert tracks[0] == tracks[1] == tracks[2]
    assert (
        rms(offsets(read_csv(tmp_path / "out.csv"), read_csv(SHARED / "drives/husky/gps.csv"))) < 3
    )
