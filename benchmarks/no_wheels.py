"""The error without wheels, beside that of the raw fixes."""

import tempfile
from pathlib import Path
from subprocess import DEVNULL, check_output

import numpy as np
from pymap3d import geodetic2enu

from benchmarks.common import MRKF, NO_RECORDINGS, RECORDINGS, recorded
from benchmarks.scoring import read

# dt, the gyro's rate, and the fixes' standard deviation. All have a fix a second.
DRIVES = {
    "comma2k19": (0.1, 104, 1.5),
    "kingston": (0.1, 10, 1.5),
    "nclt": (0.1, 1, 5),
    "smartloc_berlin": (0.2, 4.85, 25),
}


def error(track, truth, times):
    ours, true = (
        [np.interp(times, one["t"], one[axis]) for axis in ("latitude", "longitude")]
        for one in (track, truth)
    )
    east, north, _ = geodetic2enu(*ours, 0.0, *true, 0.0)
    return np.sqrt(np.mean(east**2 + north**2))


def replay(folder, changes):
    words = [word for key, value in changes.items() for word in ("-p", f"{key}:={value}")]
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "track.csv")
        command = [*MRKF, "replay", folder, "--config", "vehicle", "-o", out, *words]
        check_output(command, stderr=DEVNULL)
        return read(out)


def run():
    if not recorded(DRIVES):
        yield NO_RECORDINGS
    for name in recorded(DRIVES):
        folder, (dt, gyro_rate, std) = RECORDINGS / name, DRIVES[name]
        fixes, truth = read(folder / "gps.csv"), read(folder / "truth.csv")
        start, end = fixes["t"][0] + 15, min(fixes["t"][-1], truth["t"][-1]) - 1
        at_fixes, at_truth = (t[(t >= start) & (t <= end)] for t in (fixes["t"], truth["t"]))
        changes = {"dt": dt, "sensors.imu.rate": gyro_rate, "sensors.gps.R": std**2}
        alone, with_gyro = (
            error(replay(folder, {**changes, "sensors.names": names}), truth, at_truth)
            for names in (["gps"], ["gps", "imu"])
        )
        raw = error(fixes, truth, at_fixes)
        yield f"{name}: raw fixes {raw:.2f} m; filtered {alone:.2f}; with the gyro {with_gyro:.2f}"
