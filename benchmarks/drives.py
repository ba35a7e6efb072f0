"""Accuracy on recorded drives, on the designed gains and on the exact recursion alone."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import MRKF, NO_RECORDINGS, RECORDINGS, recorded
from benchmarks.scoring import Runs, score
from mrkf_ros import design_filter, load_config


class Drive(NamedTuple):
    """A drive's sensors, and robot_localization's (error, outage) on it."""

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
# Seconds between the starts of outages.
EVERY = {
    "comma2k19": 10,
    "husky": 10,
    "smartloc_berlin": 10,
    "kingston": 30,
    "nclt": 30,
    "pichi": 10,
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


def scored(folder, config, every):
    design = design_filter(config)
    ours, exact = Runs(folder, design), Runs(folder, design, periodic=False)
    return (
        f"{score(ours, every)}; exact recursion alone {score(exact, every)}; designed gains on "
        f"{ours.health.overall_share:.0%} of moving steps and {ours.share_of_fixes:.0%} of fixes; "
        f"proved on {ours.health.proved_share:.0%}"
    )


def inspected(name, *, variances=True):
    """Scores a drive on the config that `mrkf inspect` writes without seeing the reference."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, config = Path(scratch, name), Path(scratch, "config.yaml")
        folder.mkdir()
        files = list((RECORDINGS / name).glob("*.csv"))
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
        title = f"{name}{' without variances' * (not variances)}, inspected"
        yield f"{title}: {scored(folder, load_config(config), EVERY[name])}"
        words = [*MRKF, "replay", folder, "--config", config, "--json", "--report", folder / "r"]
        for kind, more in (("live", []), ("smoothed", ["--smooth"])):
            if (folder / "truth.csv").exists():
                report = subprocess.check_output([*words, *more], stderr=subprocess.DEVNULL)
                yield f"  {kind}: {json.loads(report)['accuracy'][1]}"


def run():
    if not recorded(EVERY):
        yield NO_RECORDINGS
    for name in recorded(EVERY):
        yield from inspected(name)
        if name == "kingston":
            yield from inspected(name, variances=False)
    for name in recorded(DRIVES):
        drive = DRIVES[name]
        for gyro, peer in ((True, drive.default), (False, drive.default_without_gyro)):
            config = load_config("vehicle", settings(name, gyro=gyro))
            ours = scored(RECORDINGS / name, config, EVERY[name])
            yield f"{name}{', no gyro' * (not gyro)}: {ours}; robot_localization {peer}"
