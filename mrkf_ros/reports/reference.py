"""A reference track, and the estimate's error against it."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError
from mrkf_ros.geodesy import MapFrame
from mrkf_ros.recordings.drive import Drive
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


class Reference(NamedTuple):
    """Rows of seconds with latitude and longitude, or with x and y in metres."""

    rows: Array
    in_degrees: bool


def read_reference(recording: Recording, name: str | None, config: Config) -> Reference | None:
    """Read a CSV file, a topic or truth.csv. Metres serve only where there is no position."""
    if name is None and isinstance(recording, Drive) and "truth" in recording.named:
        name = str(recording.named["truth"])
    if name is None:
        return None
    source = plain_source(name, None, Rows(("x", "y")))
    from_file = isinstance(recording, Drive) or name.lower().endswith(".csv")
    if from_file:
        if not (file := Path(name)).exists():
            raise MrkfError(f"--reference {name} does not exist. Give a CSV file.")
        recording, source = Drive(file), replace(source, file=file.name)
    _, samples = recording.measurements([source])
    rows, in_degrees = [], False
    for sample in samples:
        is_usable = not config.positions and len(sample.values) == 2
        if in_degrees := sample.fix_status is not None:
            is_usable = not fault_of_fix(sample, accept_unknown=True, needs_altitude=False)
        if is_usable and sample.stamp_ns is not None and math.isfinite(sum(sample.values[:2])):
            rows.append((sample.stamp_ns / NS, *sample.values[:2]))
    if not rows:
        raise MrkfError(
            f"The reference {name} has no latitude and longitude. Give --reference another."
        )
    return Reference(np.array(rows), in_degrees)


def compare(log: RunLog, reference: Reference, warn: Callable[[str], object]) -> Comparison | None:
    """Compare them where they overlap. A one-axis model is measured along its track."""
    times, states, _ = log.estimates()
    rows = reference.rows
    rows = rows[(rows[:, 0] >= times.min()) & (rows[:, 0] <= times.max())]
    is_reckoned = log.planar and not log.config.positions
    if not len(rows) or not (log.frame or is_reckoned):
        warn("The reference and the estimate share no time with a position, so it is not used.")
        return None
    rows = rows[:: math.ceil(len(rows) / _MOST_POINTS)]
    when, places, order = rows[:, 0], rows[:, 1:], np.argsort(times)
    if reference.in_degrees:
        frame = log.frame or MapFrame(*places[0])
        places = np.array([frame.project(*place) for place in places])
        if not log.planar:
            places = places @ np.array(frame.along_track(1.0))[:, None]
    estimated = np.transpose([np.interp(when, times[order], states[order, a]) for a in log.axes])
    if is_reckoned:
        places = _aligned(places, estimated)
    errors = estimated - places
    P = log.position_covariances()[order[np.searchsorted(times[order], when)]]
    distances = np.einsum("ki,kij,kj->k", errors, np.linalg.pinv(P), errors)
    return Comparison(when, places, errors, np.sqrt(np.trace(P, axis1=1, axis2=2)), distances)


def _aligned(places: Array, estimated: Array) -> Array:
    """Return a reference that starts where dead reckoning does, and is turned to fit it best."""
    theirs, ours = ((track - track[0]) @ [1, 1j] for track in (places, estimated))
    turned = theirs * np.exp(1j * np.angle(np.vdot(theirs, ours)))
    return np.asarray(estimated[0] + np.column_stack([turned.real, turned.imag]))
