"""Scores a design on a folder of CSV files. docs/benchmarks.md defines the figures."""

import copy

import numpy as np
from pymap3d import geodetic2enu

from mrkf_ros.fusion.engine import Engine
from mrkf_ros.recordings.drive import Drive
from mrkf_ros.recordings.writers import geodetic_columns
from mrkf_ros.sensors.measurement import NS

# Seconds: left out at the start, before the first outage, and of an outage.
SETTLING, FIRST_OUTAGE, OUTAGE = 15, 25, 30


class Runs:
    """A drive, whole or with an outage. Outages, in order of time, branch off one run."""

    def __init__(self, folder, design, change=lambda sample: sample, *, periodic=True):
        self.folder, self._config = folder, design.config
        self._samples = list(map(change, Drive(folder).measurements(design.config.sources)[1]))
        self._times = np.array([sample.stamp_ns for sample in self._samples]) / NS
        self._trunk, self._fed, self._on_gains = Engine(design, periodic=periodic), 0, []
        engine = Engine(design, periodic=periodic, observer=self._note)
        self.whole, self.health = _track(engine.run_through(self._samples)), engine.health

    @property
    def share_of_fixes(self):
        """Of all steps with a fix, those at rest too, the share that used the designed gains."""
        return float(np.mean(self._on_gains))

    def without_fixes(self, start, end):
        """Returns the track around an outage."""
        fork, stop = np.searchsorted(self._times, [start - 3, end + 3])
        for sample in self._samples[self._fed : fork]:
            self._trunk.add(sample)
        self._fed = fork
        kept = [
            sample
            for sample, t in zip(self._samples[fork:stop], self._times[fork:stop], strict=True)
            if sample.sensor != "gps" or not start < t <= end
        ]
        unchanging = {id(part): part for part in (self._config, self._trunk._monitor)}
        return _track(copy.deepcopy(self._trunk, unchanging).run_through(kept))

    def _note(self, step):
        if any(self._config.channels[c].kind.is_position for c in step.readings.offsets):
            self._on_gains.append(step.outcome.periodic)


def score(runs, every):
    """Returns the error, or None without a reference, and the drift over an outage."""
    fixes, truth = read(runs.folder / "gps.csv"), runs.folder / "truth.csv"
    reference = read(truth) if truth.exists() else fixes
    first, last = fixes["t"][0], min(fixes["t"][-1], reference["t"][-1]) - 1

    def misses(track, start, end):
        return offsets(track, reference[(start <= reference["t"]) & (reference["t"] <= end)])

    drifts = []
    for start in np.arange(first + FIRST_OUTAGE, last - OUTAGE, every):
        # Half a second more, so that the fix at its very end cannot mend the last estimate.
        during = misses(runs.without_fixes(start, start + OUTAGE + 0.5), start, start + OUTAGE)
        drifts.append(during[-1] - during[0])
    error = _rms(misses(runs.whole, first + SETTLING, last)) if truth.exists() else None
    return error, _rms(drifts)


def read(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def offsets(track, reference):
    """Returns east + i north from the reference to the track, at the reference's times."""
    track = track[np.isfinite(track["latitude"])]
    places = [np.interp(reference["t"], track["t"], track[n]) for n in ("latitude", "longitude")]
    east, north, _ = geodetic2enu(*places, 0, reference["latitude"], reference["longitude"], 0)
    return east + 1j * north


def _track(estimates):
    estimates = list(estimates)
    places = zip(estimates, geodetic_columns(estimates), strict=True)
    rows = [(estimate.stamp_ns / NS, *place) for estimate, place in places if place]
    return np.array(rows, dtype=[(name, float) for name in ("t", "latitude", "longitude")])


def _rms(values):
    return round(float(np.sqrt(np.mean(np.abs(values) ** 2))), 2)
