"""The summary of a replay: a few lines of text, or one self-contained page."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import asdict
from html import escape
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.config.settings import Config
from mrkf_ros.reports.advice import advice, noise_ratio
from mrkf_ros.reports.log import RunLog
from mrkf_ros.reports.plots import BLUE, GREY, RED, draw_band, new_figure
from mrkf_ros.reports.reference import reference_error
from mrkf_ros.sensors.faults import Fault
from mrkf_ros.sensors.health import Health

_SETTLING_SECONDS = 15.0
_MOST_POINTS = 10_000
_STYLE = (
    "body{font:16px/1.5 system-ui,sans-serif;max-width:1000px;margin:2em auto;padding:0 1em;"
    "color:#222;background:#fff}img{max-width:100%}table{border-collapse:collapse}h1{overflow-wrap:"
    "anywhere}td,th{text-align:left;padding:.2em 1.5em .2em 0;border-bottom:1px solid #ddd}"
)


def text_summary(config: Config, health: Health) -> str:
    """Return the share of steps on L_k, and each sensor's counts."""
    lines = [_overview(config, health)]
    for name, sensor in health.sensors.items():
        if sensor.received or name != "input":
            lines.append(f"{name}: {sensor.received} samples; {_counts(health, name)}")
    lines += [f"{f.sensor}, from {_span(f, health)} s: {f.text}." for f in health.faults.all]
    return "\n".join(lines)


def json_summary(config: Config, health: Health) -> dict[str, Any]:
    """Return the same as plain data. docs/formats.md describes it."""
    return {
        "steps": health.steps,
        "start": health.start,
        "seconds": round(health.steps * config.dt, 6),
        "periodic_share": health.periodic_share,
        "resets": health.resets,
        "sensors": {
            sensor.name: {"samples": record.received, "counts": dict(record.counts)}
            for sensor in config.sensors
            for record in [health.sensors[sensor.name]]
        },
        "faults": [asdict(fault) for fault in health.faults.all],
    }


def html_report(title: str, log: RunLog, health: Health, reference: Array | None) -> str:
    """Return the page."""
    config = log.config
    rows = [
        (
            channel.label,
            health.sensors[channel.sensor.name].received,
            f"{noise_ratio(log, index):.2g}",
            _counts(health, channel.sensor.name),
        )
        for index, channel in enumerate(config.channels)
    ]
    parts = [
        f"<h1>{escape(title)}</h1><p>{escape(_overview(config, health))}</p><h2>Advice</h2><ul>",
        *(f"<li>{escape(line)}</li>" for line in advice(log, health)),
        "</ul>",
        _faults(health),
        _track(log),
        _error(log, reference) if reference is not None else "",
        "<h2>Sensors</h2><p>Consistency is the innovations' variance over the predicted one. "
        "Near 1 the stated accuracy is right; well above 1 the filter is overconfident.</p>",
        _table(("sensor", "samples", "consistency", "events"), rows),
        _consistency(log),
        _states(log),
    ]
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><meta name="viewport" '
        f'content="width=device-width"><title>{escape(title)}</title><style>{_STYLE}</style></head>'
        f"<body>{''.join(parts)}</body></html>\n"
    )


def _track_figure(log: RunLog) -> Any:
    """Return the track over the fixes; for one axis, position against time."""
    times, states, stds = log.estimates()
    indices = log.config.indices
    figure, ((axes,),) = new_figure(1, 1, 6 if log.planar else 4)
    for index, channel in enumerate(log.config.channels):
        if channel.kind.quantities[: 1 + log.planar] == ("x", "y")[: 1 + log.planar]:
            when, _, rejected, values = log.samples(index)
            x, y = values.T[:2] if log.planar else (when - times[0], values[:, 0])
            axes.plot(
                x[~rejected],
                y[~rejected],
                ".",
                color=GREY,
                ms=4,
                alpha=0.6,
                label=f"{channel.sensor.name} fixes",
            )
            axes.plot(
                x[rejected], y[rejected], "x", color=RED, label=f"rejected ({rejected.sum()})"
            )
    placed = stds[:, indices["x"]] < 100 * np.median(stds[:, indices["x"]])
    x, y = (
        (states[:, indices["x"]], states[:, indices["y"]])
        if log.planar
        else (times - times[0], states[:, indices["x"]])
    )
    axes.plot(x[placed], y[placed], color=BLUE, lw=1.2, label="estimate")
    axes.set(
        xlabel="east (m)" if log.planar else "time (s)",
        ylabel="north (m)" if log.planar else "position",
    )
    if log.planar:
        axes.set_aspect("equal", adjustable="datalim")
    axes.legend()
    return figure


def _overview(config: Config, health: Health) -> str:
    moving = "moving " * bool(config.model.ground)
    share = "L_k was never used"
    if health.periodic_steps:
        share = (
            f"start-up took {health.startup_steps * config.dt:.1f} s, and then "
            f"{health.periodic_share:.1%} of {moving}steps used L_k"
        )
    seconds = health.steps * config.dt
    return f"{health.steps} steps over {seconds:.1f} s; {share}; {health.resets} resets"


def _counts(health: Health, name: str) -> str:
    counts = [f"{count} {reason}" for reason, count in health.sensors[name].counts.most_common()]
    seconds, reached = 0.0, -math.inf
    # The episodes of a sensor's kinds overlap.
    for start, end in sorted((f.start, f.end) for f in health.faults.all if f.sensor == name):
        seconds, reached = seconds + max(0.0, end - max(start, reached)), max(reached, end)
    if seconds:
        counts.insert(0, f"judged wrong for {seconds:.0f} s")
    return ", ".join(counts) or "no faults"


def _table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    def row(tag: str, cells: Sequence[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{row('th', header)}{''.join(row('td', cells) for cells in rows)}</table>"


def _image(figure: Any, description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100, metadata={"Software": None})
    data = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'


def _span(fault: Fault, health: Health) -> str:
    return f"{fault.start - health.start:.0f} to {fault.end - health.start:.0f}"


def _faults(health: Health) -> str:
    rows = [
        (f.sensor, _span(f, health), f"Its {f.measures} {f.cause}", f.remedy)
        for f in health.faults.all
    ]
    header = ("sensor", "seconds", "likely cause", "remedy")
    return "<h2>Faults</h2>" + (
        _table(header, rows) if rows else "<p>No sensor was judged wrong.</p>"
    )


def _track(log: RunLog) -> str:
    if "x" not in log.config.indices:
        return ""
    return "<h2>Track</h2>" + _image(_track_figure(log), "The estimate over the fixes")


def _error(log: RunLog, reference: Array) -> str:
    heading = "<h2>Error against the reference</h2>"
    if (found := reference_error(log, reference)) is None:
        return f"{heading}<p>The reference and the estimate share no time with a position.</p>"
    times, errors, stated = found
    times = times - log.estimates()[0][0]
    settled = times >= min(_SETTLING_SECONDS, times[-1])
    figure, ((axes,),) = new_figure(1, 1, 2.6)
    axes.plot(times, errors, color=BLUE, label="error")
    axes.plot(times, stated, "--", color=GREY, label="stated RMS error")
    axes.set(
        xlabel="time (s)", ylabel="m", ylim=(0, 1.4 * max(errors[settled].max(), np.median(stated)))
    )
    axes.legend()
    measured, claimed = (math.sqrt(np.mean(values[settled] ** 2)) for values in (errors, stated))
    text = (
        f"From {_SETTLING_SECONDS:g} s in: {measured:.2f} m RMS, "
        f"where the filter states {claimed:.2f} m."
    )
    return f"{heading}<p>{text}</p>{_image(figure, 'Error over time')}"


def _consistency(log: RunLog) -> str:
    start = log.estimates()[0][0]
    figure, grid = new_figure(len(log.config.channels), 1, 1.8, sharex=True)
    for index, (channel, (axes,)) in enumerate(zip(log.config.channels, grid, strict=True)):
        times, nis, rejected, _ = log.samples(index)
        times, nis = times - start, np.clip(nis, 1e-3, 1e3)
        every = 1 + len(times) // _MOST_POINTS
        axes.semilogy(times[::every], nis[::every], ".", color=BLUE, ms=3, alpha=0.4)
        axes.semilogy(times[rejected], nis[rejected], "x", color=RED)
        axes.axhline(1, color=GREY)
        axes.set(ylabel=channel.label, ylim=(5e-4, 2e3))
    grid[0, 0].set_title("squared innovation over its predicted variance (red: rejected)")
    grid[-1, 0].set_xlabel("time (s)")
    return _image(figure, "Innovation consistency of each sensor")


def _states(log: RunLog) -> str:
    times, states, stds = (rows[:: 1 + len(rows) // _MOST_POINTS] for rows in log.estimates())
    names = log.config.states
    figure, grid = new_figure(math.ceil(len(names) / 2), 2, 1.9)
    for axes in grid.flat[len(names) :]:
        axes.remove()
    for index, (name, axes) in enumerate(zip(names, grid.flat, strict=False)):
        draw_band(axes, times - times[0], states[:, index], stds[:, index])
        axes.plot(times - times[0], states[:, index], color=BLUE, lw=1)
        axes.set_ylabel(name)
    figure.supxlabel("time (s)", size="medium")
    return "<h2>States, with ±2σ</h2>" + _image(figure, "Each state with its error band")
