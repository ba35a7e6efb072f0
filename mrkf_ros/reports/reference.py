"""A reference track, and the estimate's error against it."""

import math
from pathlib import Path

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


def reference_error(log: RunLog, reference: Array) -> tuple[Array, Array, Array] | None:
    """Return times, distances from the reference and the stated RMS errors, where they overlap.

    A one-axis model is measured along its track.
    """
    times, states, stds = log.estimates()
    reference = reference[(reference[:, 0] >= times.min()) & (reference[:, 0] <= times.max())]
    if log.frame is None or not len(reference):
        return None
    reference = reference[:: math.ceil(len(reference) / 5000)]
    places = np.array(
        [log.frame.project(latitude, longitude) for _, latitude, longitude in reference]
    )
    if not log.planar:
        places = places @ np.array(log.frame.along_track(1.0))[:, None]
    indices, order = log.config.indices, np.argsort(times)
    axes = [indices[axis] for axis in "xy"[: places.shape[1]]]
    at_reference = [
        np.column_stack(
            [np.interp(reference[:, 0], times[order], rows[order, axis]) for axis in axes]
        )
        for rows in (states, stds)
    ]
    errors, stated = at_reference[0] - places, at_reference[1]
    return reference[:, 0], np.linalg.norm(errors, axis=1), np.linalg.norm(stated, axis=1)
