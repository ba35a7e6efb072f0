import copy
import copyreg
import importlib.util
import re
import shutil
import sys
from types import MappingProxyType

import numpy as np
import pymap3d
import pytest
from rosbags.convert import convert
from support.common import NS, SHARED, design, flags, needs_recordings, read_csv, rms

from benchmarks.drives import DRIVES, settings
from mrkf_ros.config.loading import load_config
from mrkf_ros.design.designer import design_filter
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.recordings.drive import Drive as Folder
from mrkf_ros.recordings.writers import geodetic_columns

pytestmark = needs_recordings
# Lets an estimator be copied.
copyreg.pickle(MappingProxyType, lambda view: (dict, (dict(view),)))
# Bands that a drive never enters need no design.
SPEEDS = {
    "comma2k19": {"model.min_speed": 0.5 * 1.5**6, "model.max_speed": 25},
    "husky": {"model.max_speed": 1.5},
    "smartloc_berlin": {"model.max_speed": 12},
}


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


@pytest.fixture
def score(monkeypatch):
    """The drives' scorer. Each outage branches off one run, and is not replayed from the start."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    spec = importlib.util.spec_from_file_location("score_drive", SHARED / "score_drive.py")
    scorer = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(scorer)

    def run(name, made, change=lambda sample: sample, every=10.0):
        folder = Folder(SHARED / "drives" / name)
        samples = list(map(change, folder.measurements(made.config.sources)[1]))
        times = np.array([sample.stamp_ns for sample in samples]) / NS
        whole, trunk, fed = Engine(made), Engine(made), [0]

        def estimate(drive, command, sensors, withheld=None):
            if withheld is None:
                return track_of(whole.run_through(samples))
            fork, end = np.searchsorted(times, [withheld[0] - 3, withheld[1] + 3])
            for sample in samples[fed[0] : fork]:
                trunk.add(sample)
            fed[0], shared = fork, {id(part): part for part in (made.config, trunk._watch)}
            kept = [
                sample
                for sample, t in zip(samples[fork:end], times[fork:end], strict=True)
                if sample.sensor != "gps" or not withheld[0] < t <= withheld[1]
            ]
            return track_of(copy.deepcopy(trunk, shared).run_through(kept))

        monkeypatch.setattr(scorer, "estimate", estimate)
        result = scorer.score(folder.path, None, every=every)
        if "error" not in result:
            estimate(None, None, None)
        return result, whole.health

    return run


def track_of(estimates):
    estimates = list(estimates)
    places = zip(estimates, geodetic_columns(estimates), strict=True)
    rows = [(estimate.stamp_ns / NS, *place) for estimate, place in places if place]
    return np.array(rows, dtype=[(name, float) for name in ("t", "latitude", "longitude")])


@pytest.mark.parametrize("gyro", [True, False])
@pytest.mark.parametrize("name", SPEEDS)
def test_beats_robot_localizations_default(score, name, gyro):
    result, health = score(name, design("vehicle", settings(name, gyro=gyro) | SPEEDS[name]))
    error, outage = DRIVES[name].default if gyro else DRIVES[name].default_without_gyro
    assert result["outage"] < outage
    assert error is None or result["error"] < error
    assert name == "smartloc_berlin" or health.periodic_share >= 0.8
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


def test_two_commands_beat_a_tuned_robot_localization_on_slow_sensors(score, mrkf, tmp_path):
    assert mrkf("inspect", SHARED / "drives/nclt", "-o", tmp_path / "my.yaml")[0] == 0
    made = design_filter(load_config(tmp_path / "my.yaml", {"model.max_speed": 2.5}))
    result, health = score("nclt", made, every=30.0)
    assert result["outage"] < 4.57
    assert result["error"] < 5.78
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
