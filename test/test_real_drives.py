import importlib.util
import re
import sys

import numpy as np
import pymap3d
import pytest
from rosbags.convert import convert
from support.common import SHARED, flags, needs_recordings, read_csv, rms, saved

from benchmarks.drives import DRIVES, settings

pytestmark = needs_recordings


def offsets(track, reference):
    """East + i north from the reference to the track, at the reference's times."""
    track = track[np.isfinite(track["latitude"])]
    places = [
        np.interp(reference["t"], track["t"], track[name]) for name in ("latitude", "longitude")
    ]
    east, north, _ = pymap3d.geodetic2enu(
        *places, 0, reference["latitude"], reference["longitude"], 0
    )
    return east + 1j * north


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


@pytest.mark.parametrize("gyro", [True, False])
@pytest.mark.parametrize("name", DRIVES)
def test_beats_robot_localizations_default(mrkf, tmp_path, monkeypatch, name, gyro):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    spec = importlib.util.spec_from_file_location("score_drive", SHARED / "score_drive.py")
    scorer = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(scorer)
    drive = SHARED / "drives" / name
    words = flags(saved(tmp_path, "vehicle", settings(name, gyro=gyro)))

    def replay_in_process(command, **_):
        code, output, errors = mrkf(*command, *words)
        return scorer.subprocess.CompletedProcess(command, code, output, errors)

    # The scorer's own logic, without starting Python for each of its many replays.
    monkeypatch.setattr(scorer.subprocess, "run", replay_in_process)
    score = scorer.score(
        drive, "replay {drive} --config vehicle -o {out}", ("wheel", "imu")[: 1 + gyro]
    )
    error, outage = DRIVES[name].default if gyro else DRIVES[name].default_without_gyro
    assert score["outage"] < outage
    assert error is None or score["error"] < error
    if name != "smartloc_berlin":
        assert share(mrkf("replay", drive, "--config", "vehicle", *words)[1]) >= 80


def test_a_raw_bag_needs_two_commands_in_any_format(mrkf, tmp_path):
    bags = [SHARED / "bags/husky_ros1.bag", tmp_path / "sqlite3", tmp_path / "mcap"]
    assert mrkf("inspect", bags[0], "-o", tmp_path / "husky.yaml")[0] == 0
    assert mrkf("design", tmp_path / "husky.yaml", "-o", tmp_path / "design.json")[0] == 0
    tracks = []
    for bag in bags:
        if not bag.exists():
            convert([bags[0]], bag, bag.name, 8, None, "file", None, None, (), (), (), ())
        words = [
            "--config",
            tmp_path / "husky.yaml",
            "-p",
            f"design.file:={tmp_path / 'design.json'}",
        ]
        assert mrkf("replay", bag, *words, "-o", tmp_path / "out.csv")[0] == 0
        tracks.append((tmp_path / "out.csv").read_text())
    assert tracks[0] == tracks[1] == tracks[2]
    assert (
        rms(offsets(read_csv(tmp_path / "out.csv"), read_csv(SHARED / "drives/husky/gps.csv"))) < 3
    )
