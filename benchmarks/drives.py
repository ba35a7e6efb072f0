"""Accuracy on recorded drives, by the scorer that comes with them."""

import json
import shlex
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


def run():
    if not (SHARED / "score_drive.py").exists():
        yield "skipped: the recordings in ../shared are absent"
        return
    for gyro in (True, False):
        for name, drive in DRIVES.items():
            with tempfile.TemporaryDirectory() as scratch:
                saved, folder = Path(scratch, "design.json"), SHARED / "drives" / name
                words = [
                    w for k, v in settings(name, gyro=gyro).items() for w in ("-p", f"{k}:={v}")
                ]
                subprocess.check_output([*MRKF, "design", "vehicle", "-o", saved, *words])
                words += ["--config", "vehicle", "-p", f"design.file:={saved}"]
                command = shlex.join([*MRKF, "replay", "{drive}", "-o", "{out}", *words])
                scorer = [sys.executable, SHARED / "score_drive.py", folder, command]
                score = json.loads(subprocess.check_output(scorer + ["--no-imu"] * (not gyro)))
                summary = subprocess.check_output(
                    [*MRKF, "replay", folder, *words], text=True, stderr=subprocess.DEVNULL
                )
            theirs = (
                f"default {drive.default}, tuned {drive.tuned}"
                if gyro
                else f"default {drive.default_without_gyro}"
            )
            ours = (score.get("error"), score["outage"])
            yield f"{name}{', no gyro' * (not gyro)}: {ours}; {theirs}; {summary.split('; ')[1]}"
