"""A reference track, and the estimate's error against it."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.errors import MrkfError
from mrkf_ros.recordings.drive import Drive, read_csv
from mrkf_ros.recordings.recording import Recording
from mrkf_ros.reports.log import RunLog
from mrkf_ros.sensors.fixes import fault_of_fix
from mrkf_ros.sensors.measurement import NS
from mrkf_ros.sensors.rows import Rows
from mrkf_ros.sensors.sensor import plain_source

_MOST_POINTS = 20_000


class Comparison(NamedTuple):
    """At the reference's times: its places, the errors, their stated RMS size, and their squares
    in units of the stated covariance."""

    times: Array
    places: Array
    errors: Array
    stated: Array
    distances: Array


def read_reference(recording: Recording, name: str | None) -> Array | None:
    """Return rows of seconds, latitude and longitude from a CSV file, a topic or truth.csv."""
    if name is None and isinstance(recording, Drive) and "truth" in recording.tables:
        name = str(recording.tables["truth"])
    if name is None:
        return None
    source = plain_source(name, None, Rows(("x", "y")))
    from_file = isinstance(recording, Drive) or name.lower().endswith(".csv")
    _, samples = read_csv(Path(name), source) if from_file else recording.measurements([source])
    rows = [
        (sample.stamp_ns / NS, *sample.values[:2])
        for sample in samples
        if sample.stamp_ns is not None
        and sample.fix_status is not None
        and not fault_of_fix(sample, accept_unknown=True, needs_altitude=False)
    ]
    if not rows:
        raise MrkfError(
            f"The reference {name} has no latitude and longitude. Give --reference another."
        )
    return np.array(rows)


def compare(log: RunLog, reference: Array, warn: Callable[[str], object]) -> Comparison | None:
    """Compare them where they overlap. A one-axis model is measured along its track."""
    times, states, _ = log.estimates()
    reference = reference[(reference[:, 0] >= times.min()) & (reference[:, 0] <= times.max())]
    if log.frame is None or not len(reference):
        warn("The reference and the estimate share no time with a position, so it is not used.")
        return None
    when, *degrees = reference[:: math.ceil(len(reference) / _MOST_POINTS)].T
    places = np.array([log.frame.project(*place) for place in zip(*degrees, strict=True)])
    if not log.planar:
        places = places @ np.array(log.frame.along_track(1.0))[:, None]
    order = np.argsort(times)
    estimated = [np.interp(when, times[order], states[order, axis]) for axis in log.axes]
    errors = np.column_stack(estimated) - places
    P = log.position_covariances()[order[np.searchsorted(times[order], when)]]
    distances = np.einsum("ki,kij,kj->k", errors, np.linalg.pinv(P), errors)
    return Comparison(when, places, errors, np.sqrt(np.trace(P, axis1=1, axis2=2)), distances)
