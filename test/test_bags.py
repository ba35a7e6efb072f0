import shutil
import sqlite3

import numpy as np
import pytest
import yaml
from rosbags.highlevel import AnyReader
from support.bags import write_bag, write_drive
from support.common import SHARED, flags, needs_recordings, read_csv, saved
from support.scenario import Drive

from mrkf_ros import MrkfError
from mrkf_ros.recordings.bag import _blaming
from mrkf_ros.recordings.recording import open_recording

FORMATS = [
    *("v4_mcap_split", "v4_sqlite3", "v4_sqlite3_empty", "v4_zstd_file", "v4_zstd_message"),
    *("v5_sqlite3", "v6_mcap", "v7_mcap", "v7_sqlite3", "v8_mcap", "v8_sqlite3"),
]


def messages(path, warnings=None):
    with open_recording(path, (warnings if warnings is not None else []).append) as bag:
        return list(bag.raw_messages(bag.topics))


@pytest.fixture
def replay(mrkf, tmp_path):
    def run(recording, output="out.csv", **changes):
        settings = flags({**saved(tmp_path, "vehicle"), **changes})
        return mrkf("replay", recording, "--config", "vehicle", "-o", tmp_path / output, *settings)

    return run


@needs_recordings
@pytest.mark.parametrize("name", FORMATS)
def test_every_format_is_read_in_full_with_or_without_metadata(tmp_path, mrkf, name):
    folder = SHARED / "bags/formats" / name
    metadata = yaml.safe_load((folder / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    whole = messages(folder)
    assert len(whole) == metadata["message_count"]
    assert [receipt for _, receipt, _ in whole] == sorted(receipt for _, receipt, _ in whole)
    assert all(data[0] == 0 for _, _, data in whole), "not CDR"
    for file in folder.glob("*_*" if len(list(folder.iterdir())) > 2 else "[!m]*"):
        shutil.copyfile(file, tmp_path / file.name)
    assert messages(tmp_path) == whole
    assert mrkf("inspect", folder)[0] == 0


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_bag_gives_what_its_samples_give(tmp_path, replay, storage):
    drive = Drive("vehicle", 20).edit(
        "gps", lambda s: s._replace(receipt_ns=s.receipt_ns + 300_000_000)
    )
    bag = (
        write_bag(tmp_path / "odd name #1?", drive.samples, "mcap", prefix="/rover")
        if storage == "mcap"
        else write_bag(tmp_path / "bag", drive.samples, storage).rename(tmp_path / "odd #1?")
    )
    for recording in (bag, next(f for f in bag.iterdir() if f.suffix != ".yaml")):
        assert replay(recording)[0] == 0
        np.testing.assert_allclose(
            read_csv(tmp_path / "out.csv")["x"], drive.run().states[:, 0], atol=1e-6
        )


def test_an_mcap_cut_short_by_a_crash(tmp_path):
    file = write_bag(tmp_path / "bag", Drive("vehicle", 150).samples) / "bag.mcap"
    whole, warnings = messages(file), []
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    rescued = messages(file, warnings)
    assert len(rescued) > len(whole) / 4
    assert rescued == whole[: len(rescued)]
    assert "not closed properly" in warnings[0]


def test_messages_left_in_the_sqlite_log_by_a_crash(tmp_path):
    file = write_bag(tmp_path / "bag", Drive("vehicle", 2).samples, "sqlite3") / "bag.db3"
    count, database = len(messages(file)), sqlite3.connect(file, isolation_level=None)
    database.execute("PRAGMA journal_mode=WAL")
    database.execute(
        "INSERT INTO messages (topic_id, timestamp, data) "
        "SELECT topic_id, timestamp + 1, data FROM messages"
    )
    assert len(messages(file)) == 2 * count
    database.close()


@pytest.mark.parametrize("name", ["a.bag", "a.db3", "a.mcap", "a.db3.zstd"])
def test_a_file_that_is_no_bag_is_named(tmp_path, name):
    (tmp_path / name).write_text("not a bag at all" * 9)
    with pytest.raises(MrkfError, match=name):
        messages(tmp_path / name)


def test_a_missing_topic_lists_those_present(tmp_path, replay):
    code, _, errors = replay(
        write_bag(tmp_path / "bag", Drive("vehicle", 2).samples), **{"sensors.gps.topic": "/nope"}
    )
    assert code == 2
    assert all(word in errors for word in ("sensors.gps.topic", "/gps/fix", "/imu/data"))
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize("name", ["result", "result.mcap", "result.db3"])
def test_the_output_bag_holds_the_estimates(tmp_path, replay, name):
    drive = write_drive(tmp_path / "drive", Drive("vehicle", 10).samples)
    assert replay(drive)[0] == replay(drive, name)[0] == 0
    found = {}
    with AnyReader([tmp_path / name]) as bag:
        for connection, _, data in bag.messages():
            found.setdefault(connection.topic, []).append(bag.deserialize(data, connection.msgtype))
    table = read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(
        [m.pose.pose.position.y for m in found["/odometry/filtered"]], table["y"], atol=1e-6
    )
    np.testing.assert_allclose(
        [m.pose.covariance[35] for m in found["/odometry/filtered"]],
        table["heading_std"] ** 2,
        rtol=1e-3,
    )
    np.testing.assert_allclose(
        [m.latitude for m in found["/gps/filtered"]], table["latitude"], atol=1e-9
    )


def test_inputs_are_never_overwritten(tmp_path, replay):
    samples = Drive("vehicle", 2).samples
    bag, drive = write_bag(tmp_path / "bag", samples), write_drive(tmp_path / "drive", samples)
    (tmp_path / "link.csv").symlink_to(drive / "gps.csv")
    before = [file.read_bytes() for file in (bag / "bag.mcap", drive / "gps.csv")]
    for recording, output in [
        (bag, "bag"),
        (bag, "bag/bag.mcap"),
        (drive, "drive/gps.csv"),
        (drive, "link.csv"),
    ]:
        assert replay(recording, output)[0] == 2
    assert [file.read_bytes() for file in (bag / "bag.mcap", drive / "gps.csv")] == before


def test_a_failure_leaves_the_old_output_and_nothing_else(tmp_path, replay):
    drive = write_drive(
        tmp_path / "drive",
        [s._replace(values=(np.nan,) * len(s.values)) for s in Drive("vehicle", 2).samples],
    )
    (tmp_path / "out.csv").write_text("old")
    assert replay(drive)[0] == 2
    assert (tmp_path / "out.csv").read_text() == "old"
    assert {file.name for file in tmp_path.iterdir()} == {"drive", "out.csv", "design.json"}


def test_an_error_without_text_is_named_by_its_type(tmp_path):
    with pytest.raises(MrkfError, match=r"a\.mcap: EOFError"), _blaming(tmp_path / "a.mcap"):
        raise EOFError


def test_rows_before_the_first_fix_have_no_latitude(mrkf, tmp_path):
    drive = write_drive(tmp_path / "drive", Drive("car", 5).drop("gps", 0, 0.5).samples)
    assert mrkf("replay", drive, "--config", "car", "-o", tmp_path / "out.csv")[0] == 0
    placed = np.isfinite(read_csv(tmp_path / "out.csv")["latitude"])
    assert (placed[:10].any(), placed[10:].all()) == (False, True)
