"""`mrkf replay` and `mrkf inspect` on long drives: GPS at 1 Hz, wheel speed and gyro at 50 Hz."""

import subprocess
import tempfile
import time
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import MRKF
from mrkf_ros import load_config
from mrkf_ros.geodesy import MapFrame
from mrkf_ros.recordings.drive import Drive
from mrkf_ros.recordings.messages import encode, usual_type
from mrkf_ros.recordings.new_bag import blank_message

RATES = ["-p", "sensors.wheel.rate:=50"]


def write_drive(folder, hours):
    rng, t = np.random.default_rng(0), np.arange(0, 3600 * hours, 0.02)
    speed, yaw_rate = 13 + 5 * np.sin(t / 60), 0.02 + 0.1 * np.sin(t / 7)
    path = np.cumsum(0.02 * speed * np.exp(0.02j * np.cumsum(yaw_rate)))[::50]
    east, north = (axis + rng.normal(0, 1, len(path)) for axis in (path.real, path.imag))
    tables = {
        "gps": ("t,latitude,longitude", t[::50], *MapFrame(48.1, 11.5).unproject(east, north)),
        "wheel": ("t,speed", t, speed + rng.normal(0, 0.1, len(t))),
        "imu": ("t,yaw_rate", t, yaw_rate + rng.normal(0, 0.01, len(t))),
    }
    folder.mkdir()
    for name, (header, times, *columns) in tables.items():
        rows = np.column_stack([times + 1000, *columns])
        np.savetxt(folder / f"{name}.csv", rows, "%.8f", ",", header=header, comments="")
    return folder


def write_bag(path, folder):
    from rosbags.rosbag2 import StoragePlugin, Writer
    from rosbags.typesys import Stores, get_typestore

    store, sources = get_typestore(Stores.LATEST), load_config("vehicle").sources
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as bag:
        outlets = {
            s.name: (
                s,
                bag.add_connection(f"/{s.topic}", kind, typestore=store),
                blank_message(store, kind),
            )
            for s, kind in zip(sources, map(usual_type, sources), strict=True)
        }
        for sample in Drive(folder).measurements(sources)[1]:
            source, connection, message = outlets[sample.sensor]
            encode(source, connection.msgtype, sample, message, "")
            bag.write(connection, sample.stamp_ns, store.serialize_cdr(message, connection.msgtype))
    return path


def write_forms(scratch, folder):
    """Returns the same drive as PlotJuggler's export, and as a logger's table of held values."""
    gps, wheel, imu = (
        np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1)
        for name in ("gps", "wheel", "imu")
    )
    paths = Path(scratch, "export.csv"), Path(scratch, "log.csv")
    with paths[0].open("w") as export, paths[1].open("w") as log:
        print(
            "__time,/fix/latitude,/fix/longitude,/odom/twist/twist/linear/x", end=",", file=export
        )
        print("/imu/angular_velocity/z", file=export)
        print("Date,Time,GPS lat,GPS lon,Wheel speed,Yaw rate", file=log)
        for row, ((t, speed), (_, yaw_rate)) in enumerate(zip(wheel, imu, strict=True)):
            fix, rates = "{1},{2}".format(*gps[row // 50]), f"{speed},{yaw_rate}"
            print(f"{t},{',' if row % 50 else fix},{rates}", file=export)
            moment = datetime.fromtimestamp(t, timezone.utc)
            print(f"{moment:%Y-%m-%d,%H:%M:%S.%f},{fix},{rates}", file=log)
    return paths


def timed(recording, hours, *words):
    return measured(hours, "replay", recording, "-o", recording.parent / "out.csv", *RATES, *words)


def measured(hours, *words):
    start, peak, command = time.perf_counter(), 0, [*MRKF, *words]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            # A long bag is decoded in a child, which shares most of its pages.
            own = sum(child.memory_full_info().uss for child in process.children())
            peak = max(peak, process.memory_info().rss + own)
        time.sleep(0.05)
    assert process.returncode == 0
    seconds = time.perf_counter() - start
    speed = 3600 * hours / seconds
    return f"{hours} h in {seconds:.1f} s, {speed:.0f}× real time, {peak / 1e6:.0f} MB"


def run():
    with tempfile.TemporaryDirectory() as scratch:
        saved = Path(scratch, "design.json")
        subprocess.check_output([*MRKF, "design", "vehicle", "-o", saved, *RATES])
        loading = ["--config", "vehicle", "-p", f"design.file:={saved}"]
        for hours in (1, 10):
            drive = write_drive(Path(scratch, f"{hours}h"), hours)
            yield f"vehicle, CSV: {timed(drive, hours, '--config', 'vehicle')}"
            yield f"vehicle, CSV, saved design: {timed(drive, hours, *loading)}"
            for form in write_forms(scratch, drive):
                yield f"vehicle, {form.name}, saved design: {timed(form, hours, *loading)}"
                figures = measured(hours, "inspect", form, "-o", form.with_suffix(".yaml"))
                yield f"inspect, {form.name}: {figures}"
        bag = write_bag(Path(scratch, "bag"), Path(scratch, "1h"))
        yield f"vehicle, mcap, saved design: {timed(bag, 1, *loading)}"
        hour = Path(scratch, "1h")
        yield f"smoothed: {timed(hour, 1, *loading, '--smooth')}"
        yield f"smoothed: {timed(write_drive(Path(scratch, '2h'), 2), 2, *loading, '--smooth')}"
        yield f"with a report: {timed(hour, 1, *loading, '--report', Path(scratch, 'r.html'))}"
        for name, recording in (("CSV", hour), ("mcap", bag)):
            config = Path(scratch, f"{name}.yaml")
            yield f"inspect, {name}: {measured(1, 'inspect', recording, '-o', config)}"
