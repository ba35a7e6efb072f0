"""Accuracy on recorded drives, by the scorer that comes with them."""

import json
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import MRKF, SHARED


class Drive(NamedTuple):
    """A drive's sensors, and robot_localization's (error, outage) from the drives' README."""

    dt: float
    rates: tuple[float, float, float]
    gps_std: float
    default: tuple[float | None, float]
    tuned: tuple[float | None, float]
    default_without_gyro: tuple[float | None, float]


DRIVES = {
    "comma2k19": Drive(0.1, (1, 83, 104), 1.5, (2.46, 7.44), (2.93, 7.56), (2.45, 21.56)),
    "husky": Drive(0.1, (2.5, 10, 30), 1.5, (None, 6.92), (None, 3.90), (None, 25.86)),
    "smartloc_berlin": Drive(
        0.2, (1, 4.85, 4.85), 25, (29.71, 40.17), (27.41, 24.55), (39.44, 188.06)
    ),
}


def settings(name, *, gyro=True):
    """Returns all that is changed in config/vehicle.yaml for a drive."""
    drive, names = DRIVES[name], ["gps", "wheel", "imu"]
    return {
        "dt": drive.dt,
        "sensors.names": names[: 2 + gyro],
        "sensors.gps.R": drive.gps_std**2,
        **{f"sensors.{sensor}.rate": rate for sensor, rate in zip(names, drive.rates, strict=True)},
    }


def score(folder, config, changes, *options):
    """Returns the scorer's (error, outage), and what replay says of the share on L_k."""
    with tempfile.TemporaryDirectory() as scratch:
        saved = Path(scratch, "design.json")
        words = [word for key, value in changes.items() for word in ("-p", f"{key}:={value}")]
        subprocess.check_output([*MRKF, "design", config, "-o", saved, *words])
        words += ["--config", str(config), "-p", f"design.file:={saved}"]
        command = shlex.join([*MRKF, "replay", "{drive}", "-o", "{out}", *words])
        scorer = [sys.executable, SHARED / "score_drive.py", folder, command, *options]
        scores = json.loads(subprocess.check_output(scorer))
        summary = subprocess.check_output(
            [*MRKF, "replay", folder, *words], text=True, stderr=subprocess.DEVNULL
        )
    return (scores.get("error"), scores["outage"]), summary.split("; ")[1].splitlines()[0]


def inspected(name, every, *, variances=True):
    """Scores a drive on the config that `mrkf inspect` writes without seeing the reference."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, config = Path(scratch, name), Path(scratch, "config.yaml")
        folder.mkdir()
        files = list((SHARED / "drives" / name).glob("*.csv"))
        for path in files:
            if path.stem != "truth":
                shutil.copyfile(path, folder / path.name)
        if not variances:
            rows = (folder / "gps.csv").read_text().splitlines()
            (folder / "gps.csv").write_text(
                "".join(",".join(r.split(",")[:3]) + "\n" for r in rows)
            )
        subprocess.check_output([*MRKF, "inspect", folder, "-o", config], stderr=subprocess.DEVNULL)
        for path in files:
            if path.stem == "truth":
                shutil.copyfile(path, folder / path.name)
        ours, share = score(folder, config, {}, "--every", str(every))
        words = [
            *MRKF,
            "replay",
            folder,
            "--config",
            config,
            "--json",
            "--report",
            Path(scratch, "r"),
        ]
        reports = (
            subprocess.check_output([*words, *more], stderr=subprocess.DEVNULL)
            for more in ([], ["--smooth"])
        )
        live, smoothed = (json.loads(report)["accuracy"][1] for report in reports)
    title = f"{name}{' without variances' * (not variances)}, inspected"
    return f"{title}: {ours}; {share}\n  live: {live}\n  smoothed: {smoothed}"


def run():
    if not (SHARED / "score_drive.py").exists():
        yield "skipped: the recordings in ../shared are absent"
        return
    yield inspected("kingston", 30, variances=False)
    for name in ("kingston", "nclt", *DRIVES):
        yield inspected(name, 10 if name in DRIVES else 30)
    for name, drive in DRIVES.items():
        ours, share = score(SHARED / "drives" / name, "vehicle", settings(name))
        yield f"{name}: {ours}; default {drive.default}, tuned {drive.tuned}; {share}"
    for name, drive in DRIVES.items():
        ours, share = score(
            SHARED / "drives" / name, "vehicle", settings(name, gyro=False), "--no-imu"
        )
        yield f"{name}, no gyro: {ours}; default {drive.default_without_gyro}; {share}"
