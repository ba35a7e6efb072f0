"""The figures of a replay's report."""

import math
from typing import Any

import numpy as np

from mrkf_ros.reports.accuracy import SETTLING_SECONDS
from mrkf_ros.reports.log import RunLog
from mrkf_ros.reports.plots import BLUE, GREEN, GREY, RED, draw_band, new_figure
from mrkf_ros.reports.reference import Comparison
from mrkf_ros.sensors.health import Health

_MOST_POINTS = 10_000
# A step whose position is this many times less certain than usual has had no fix yet.
_UNPLACED = 100
# A sensor is drawn as silent after this many of its intervals.
_SILENT = 3


def track(log: RunLog) -> Any:
    """Return the track over the fixes; for one axis, position against time."""
    times, estimates, stds = log.estimates()
    size = len(log.axes)
    figure, ((axes,),) = new_figure(1, 1, 6 if log.planar else 4)
    for index, channel in enumerate(log.config.channels):
        is_in_map = not log.config.values.get(f"{channel.sensor.source.key}.learn_frame")
        if is_in_map and channel.kind.quantities[:size] == ("x", "y")[:size]:
            when, _, rejected, values = log.samples(index)
            x, y = values.T[:2] if log.planar else (when - times[0], values[:, 0])
            name = channel.sensor.name
            axes.plot(
                x[~rejected], y[~rejected], ".", color=GREY, ms=4, alpha=0.6, label=f"{name} fixes"
            )
            if rejected.any():
                axes.plot(
                    x[rejected],
                    y[rejected],
                    "x",
                    color=RED,
                    label=f"{name}, not used ({rejected.sum()})",
                )
    placed = stds[:, log.axes[0]] <= _UNPLACED * np.median(stds[:, log.axes[0]])
    placed |= not log.config.positions
    columns = estimates[placed][:, log.axes].T
    x, y = columns if log.planar else (times[placed] - times[0], columns[0])
    axes.plot(x, y, color=BLUE, lw=1.2, label="estimate")
    axes.plot(x[0], y[0], "o", color=GREEN, ms=11, mec="white", label="start")
    axes.plot(x[-1], y[-1], "s", color="black", ms=8, mec="white", label="end")
    labels = (
        ("x in odom (m)", "y in odom (m)") if log.config.is_local else ("east (m)", "north (m)")
    )
    xlabel, ylabel = labels if log.planar else ("time (s)", "position (m)")
    axes.set(xlabel=xlabel, ylabel=ylabel)
    if log.planar:
        axes.set_aspect("equal", adjustable="datalim")
    axes.legend()
    return figure


def error(log: RunLog, compared: Comparison) -> Any:
    """Return the distance from the reference, and the stated one."""
    times, errors = compared.times - log.estimates()[0][0], np.linalg.norm(compared.errors, axis=1)
    figure, ((axes,),) = new_figure(1, 1, 2.6)
    axes.plot(times, errors, color=BLUE, label="error")
    axes.plot(times, compared.stated, "--", color=GREY, label="stated RMS error")
    top = max(errors[times >= min(SETTLING_SECONDS, times.max())].max(), np.median(compared.stated))
    axes.set(xlabel="time (s)", ylabel="distance (m)", ylim=(0, 1.4 * top))
    axes.legend()
    return figure


def timeline(log: RunLog, health: Health) -> Any:
    """Return a bar for each channel: when it reported, and when it was judged wrong."""
    channels = log.config.channels
    figure, ((axes,),) = new_figure(1, 1, 0.6 + 0.35 * len(channels))
    for row, channel in enumerate(channels):
        times, interval = (
            log.heard(row) - health.start,
            max(log.config.dt, channel.sensor.intervals[1]),
        )
        runs = np.split(times, np.flatnonzero(np.abs(np.diff(times)) > _SILENT * interval) + 1)
        heard = [(run[0], run[-1] - run[0] + interval) for run in runs if len(run)]
        wrong = [
            (fault.start - health.start, max(fault.end - fault.start, interval))
            for fault in health.faults.all
            if (fault.sensor, fault.measures) == (channel.sensor.name, channel.kind.name)
        ]
        for spans, colour, label in ((heard, BLUE, "reporting"), (wrong, RED, "judged wrong")):
            axes.broken_barh(spans, (row - 0.3, 0.6), color=colour, label=None if row else label)
    axes.set_yticks(range(len(channels)), [channel.label for channel in channels])
    axes.set(xlabel="time (s)", ylim=(len(channels) - 0.5, -0.5))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=2, frameon=False)
    return figure


def consistency(log: RunLog) -> Any:
    """Return each channel's normalised innovations."""
    start = log.estimates()[0][0]
    figure, grid = new_figure(len(log.config.channels), 1, 1.8, sharex=True)
    for index, (channel, (axes,)) in enumerate(zip(log.config.channels, grid, strict=True)):
        times, nis, rejected, _ = log.samples(index)
        times, nis = times - start, np.clip(nis, 1e-3, 1e3)
        every = 1 + len(times) // _MOST_POINTS
        axes.semilogy(times[::every], nis[::every], ".", color=BLUE, ms=3, alpha=0.4)
        axes.semilogy(times[rejected], nis[rejected], "x", color=RED)
        axes.axhline(1, color=GREY)
        axes.set(ylabel=f"{channel.label} (ratio)", ylim=(5e-4, 2e3))
    grid[0, 0].set_title("squared innovation over its predicted variance (red: rejected)")
    grid[-1, 0].set_xlabel("time (s)")
    return figure


def states(log: RunLog) -> Any:
    """Return each state in its band of error."""
    times, values, stds = (rows[:: 1 + len(rows) // _MOST_POINTS] for rows in log.estimates())
    labels = log.config.model.labels()
    figure, grid = new_figure(math.ceil(len(labels) / 2), 2, 1.9)
    for axes in grid.flat[len(labels) :]:
        axes.remove()
    for index, (label, axes) in enumerate(zip(labels, grid.flat, strict=False)):
        draw_band(axes, times - times[0], values[:, index], stds[:, index])
        axes.plot(times - times[0], values[:, index], color=BLUE, lw=1)
        axes.set_ylabel(label)
    figure.supxlabel("time (s)", size="medium")
    return figure
