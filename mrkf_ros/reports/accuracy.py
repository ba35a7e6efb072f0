"""How good a replay is, in a few plain sentences."""

import math

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.filter.gate import chi_square_limit
from mrkf_ros.reports.log import RunLog
from mrkf_ros.reports.outages import OUTAGE_SECONDS
from mrkf_ros.reports.reference import Comparison

SETTLING_SECONDS = 15.0


def accuracy(
    log: RunLog, travels: Array, compared: Comparison | None, *, smoothed: bool
) -> list[str]:
    """Return the stated accuracy, the error against any reference, and the drift in an outage."""
    times, _, stds = log.estimates()
    indices, who = log.config.indices, "The smoother" if smoothed else "The filter"
    settled = times >= min(times[0] + SETTLING_SECONDS, times.max())
    if not (axes := log.axes):
        pairs = zip(log.config.states, np.median(stds[settled], axis=0), strict=True)
        return [f"{who} states: " + ", ".join(f"{n} ± {_plain(s)}" for n, s in pairs) + "."]
    stated = np.linalg.norm(stds[settled][:, axes], axis=1)
    text = f"{who} states its position to {_plain(np.median(stated))} m RMS"
    if "yaw" in indices:
        heading = math.degrees(np.median(stds[settled, indices["yaw"]]))
        text += f" and its heading to {_plain(heading)}°"
    lines = [f"{text} (medians); at worst {_plain(stated.max())} m."]
    if log.config.model.ground and not log.config.positions:
        lines = [_of_dead_reckoning(log, who)]
        lines += ["The reference is moved to the start, and turned about it to fit."] * bool(
            compared
        )
    if compared:
        lines.append(_against_reference(compared, times[0]))
    return lines + (_drift(log, travels, compared) if log.has_receiver else [])


def _of_dead_reckoning(log: RunLog, who: str) -> str:
    times, states, stds = log.estimates()
    travel = np.linalg.norm(np.diff(states[:, log.axes], axis=0), axis=1).sum()
    position, heading = np.linalg.norm(stds[-1, log.axes]), stds[-1, log.config.indices["yaw"]]
    return (
        f"No sensor gives a position, so the error grows. {who} states {_plain(float(position))} m "
        f"RMS and {_plain(math.degrees(heading))}° at the end, after {_plain(travel)} m in "
        f"{times[-1] - times[0]:.0f} s."
    )


def _against_reference(compared: Comparison, start: float) -> str:
    settled = compared.times - start >= min(SETTLING_SECONDS, compared.times.max() - start)
    errors, inside = compared.errors[settled], compared.distances[settled]
    share = np.mean(inside < chi_square_limit(0.95, errors.shape[1]))
    return (
        f"Against the reference it is {_rms(errors):.2f} m RMS off, from {SETTLING_SECONDS:g} s "
        f"in, and within its own 95% bound {share:.0%} of the time."
    )


def _drift(log: RunLog, travels: Array, compared: Comparison | None) -> list[str]:
    (spans, coasted, true), against = (
        np.split(travels, [2, 2 + len(log.axes)], axis=1),
        "the track that had fixes",
    )
    if compared:
        times, order, against = compared.times, np.argsort(compared.times), "the reference"
        within = (spans[:, 0] >= times.min()) & (spans[:, 1] <= times.max())
        ends = [np.interp(spans[within], times[order], axis[order]) for axis in compared.places.T]
        coasted, true = coasted[within], np.hstack([np.diff(own) for own in ends])
    if not len(drifts := coasted - true):
        return ["The drift in an outage is not measured: that takes a minute with fixes."]
    worst = np.linalg.norm(drifts, axis=1).max()
    return [
        f"With the fixes withheld for {OUTAGE_SECONDS:g} s the filter drifts "
        f"{_plain(_rms(drifts))} m RMS from {against}; at worst {_plain(worst)} m, "
        f"of {len(drifts)} tried."
    ]


def _rms(vectors: Array) -> float:
    return math.sqrt(np.square(vectors).sum(axis=1).mean())


def _plain(value: float) -> str:
    """Return two digits, without an exponent."""
    return np.format_float_positional(value, 2, fractional=False, trim="-")
