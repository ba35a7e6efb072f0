"""mrkf simulate --output."""

from itertools import islice

import numpy as np
import pytest
from support.common import NS, flags, read_csv, rms, saved

from mrkf_ros import load_config
from mrkf_ros.recordings.recording import open_recording
from mrkf_ros.simulation.sensors import Truth, simulate

JOINTS = {
    "sensors.wheel.type": "sensor_msgs/msg/JointState",
    "sensors.wheel.wheel_radius": 0.2,
}
ARRAY = {"sensors.wheel.type": "std_msgs/msg/Float64MultiArray"}


def test_a_newcomer_can_inspect_and_replay_it(mrkf, tmp_path):
    bag, config, track = (tmp_path / name for name in ("sample.mcap", "my.yaml", "track.csv"))
    datum = ["-p", "datum:=[48.1, 11.5]"]
    assert mrkf("simulate", "vehicle", "-o", bag, "--steps", 900, *datum)[0] == 0
    assert mrkf("inspect", bag, "-o", config)[0] == 0
    rates = [load_config(config)[f"sensors.{name}.rate"] for name in ("gps", "wheel", "imu")]
    assert rates == [1, 10, 50]
    stock = flags(saved(tmp_path, "vehicle"))
    code, _, errors = mrkf("replay", bag, "--config", "vehicle", "-o", track, *stock, *datum)
    assert (code, "warning" in errors) == (0, False)
    rows, run = read_csv(track), simulate(load_config("vehicle"), 0)
    truth = np.array(list(islice((t.state for _, t in run if isinstance(t, Truth)), len(rows))))
    misses = np.hypot(rows["x"] - truth[:, 0], rows["y"] - truth[:, 1])
    assert rms(misses[150:]) < 4
    assert np.isnan(rows["latitude"][150:]).sum() == 0


@pytest.mark.parametrize(
    ("config", "name", "changes"),
    [
        ("vehicle", "s.mcap", {}),
        ("vehicle", "s.db3", JOINTS),
        ("car", "folder", ARRAY),
        ("oven", "s.mcap", {}),
    ],
)
def test_it_holds_what_the_simulator_made(mrkf, tmp_path, config, name, changes):
    words = ["-o", tmp_path / name, "--steps", 40, "--seed", 3, *flags(changes)]
    assert mrkf("simulate", config, *words)[0] == 0
    loaded = load_config(config, changes)
    with open_recording(tmp_path / name, pytest.fail) as bag:
        read = list(bag.measurements(loaded.sources)[1])
    made = (item for _, item in simulate(loaded, 3) if not isinstance(item, Truth))
    assert read[-1].receipt_ns - read[0].receipt_ns > 38 * loaded.dt * NS
    for source in loaded.sources:
        assert any(sample.sensor == source.name for sample in read)
    for ours, theirs in zip(read, made, strict=False):
        assert ours.sensor == theirs.sensor
        if ours.fix_status is None:
            assert ours.values == pytest.approx(theirs.values)


@pytest.mark.parametrize(
    ("name", "words", "cause"),
    [
        ("s.csv", [], "end the name with .mcap"),
        ("s.mcap", ["--runs", 3], "Drop --runs"),
        ("s.mcap", ["--steps", 10**9], "--steps is 1,000,000,000"),
        ("s.mcap", flags({"sensors.imu.topic": "gps/fix"}), "sensors.imu.topic"),
        (
            "s.mcap",
            flags({"sensors.wheel.type": "a/msg/B", "sensors.wheel.fields": ["v"]}),
            "a/msg/B",
        ),
        ("s.mcap", flags({"simulator.duration": 1e9}), "simulator.duration"),
        ("", [], "exists"),
    ],
)
def test_a_bad_request_writes_nothing(mrkf, tmp_path, name, words, cause):
    code, _, errors = mrkf("simulate", "vehicle", "-o", tmp_path / name, *words)
    assert (code, cause in errors, list(tmp_path.iterdir())) == (2, True, [])


def test_a_compass_does_not_pass_for_a_dead_gyro(mrkf, tmp_path):
    changes = {"sensors.imu.measures": ["heading"], "simulator.duration": 2}
    assert mrkf("simulate", "vehicle", "-o", tmp_path / "s.mcap", *flags(changes))[0] == 0
    with open_recording(tmp_path / "s.mcap", pytest.fail) as bag:
        messages = list(bag.decoded("/imu/data"))
    marks = {(m.angular_velocity_covariance[0], m.orientation_covariance[0]) for m in messages}
    assert (len(messages), marks) == (100, {(-1, 0)})
