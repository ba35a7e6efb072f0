"""The pitch against the road's grade, and the height through outages, on the drive in Boulder."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import MRKF, NO_RECORDINGS, RECORDINGS, recorded
from mrkf_ros import load_config
from mrkf_ros.design.cache import cached_design
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.recordings.drive import Drive

# The grade is the fixes' climb over this many steps either side, where that is so many metres.
REACH, SHORTEST, OUTAGE = 10, 6.0, 30


class Hills:
    """The reference is the receiver's own RTK altitude."""

    def __init__(self, folder, config):
        self.design = cached_design(load_config(config))
        self.samples = list(Drive(folder).measurements(self.design.config.sources)[1])
        fixes = np.genfromtxt(folder / "gps.csv", delimiter=",", names=True)
        self.height = lambda t: np.interp(t, fixes["t"], fixes["altitude"] - fixes["altitude"][0])

    def estimates(self, start=np.inf):
        """Runs until the end of an outage from `start`."""
        samples = (s for s in self.samples if s.stamp_ns < (start + OUTAGE) * 1e9)
        heard = (s for s in samples if s.sensor != "gps" or s.stamp_ns < start * 1e9)
        return list(Engine(self.design).run_through(heard))

    def slopes(self):
        """Returns the grade and the estimated one, in degrees, from 30 s in."""
        estimates = self.estimates()[300:]
        states, times = (
            np.array([e.state for e in estimates]),
            [e.stamp_ns / 1e9 for e in estimates],
        )
        travel = np.cumsum(np.hypot(*np.diff(states[:, :2], axis=0, prepend=states[:1, :2]).T))
        run, rise = (v[2 * REACH :] - v[: -2 * REACH] for v in (travel, self.height(times)))
        pitch = states[REACH:-REACH, self.design.config.indices["pitch"]]
        return np.degrees([np.arctan2(rise, run), -pitch])[:, run > SHORTEST]

    def outages(self, starts):
        """Returns the height's error at each one's end, its stated deviation, and the climb."""
        z, rows = self.design.config.indices["z"], []
        for start in starts:
            last = self.estimates(start)[-1]
            true = self.height(last.stamp_ns / 1e9)
            rows.append((last.state[z] - true, last.std[z], true - self.height(start)))
        return np.transpose(rows)


def run():
    if not recorded(["boulder"]):
        yield NO_RECORDINGS
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder, config = RECORDINGS / "boulder", Path(scratch, "config.yaml")
        subprocess.run([*MRKF, "inspect", folder, "-o", config], capture_output=True, check=True)
        hills = Hills(folder, config)
    grade, pitch = hills.slopes()
    yield (
        f"the grade varies by {grade.std():.2f}°; the pitch is {np.mean(pitch - grade):.2f}° ± "
        f"{np.std(pitch - grade):.2f}° from it; "
        f"correlation {np.corrcoef(grade, pitch)[0, 1]:.2f}"
    )
    error, stated, climb = np.sqrt(np.mean(hills.outages(range(50, 500, 20)) ** 2, axis=1))
    yield f"after {OUTAGE} s: {error:.1f} m off, stated {stated:.1f} m; a held height {climb:.1f} m"
