"""The report of a replay: one self-contained page."""

import base64
import io
import math
from collections.abc import Sequence
from html import escape
from typing import Any

import yaml

from mrkf_ros.config.parameters import parameters_for
from mrkf_ros.config.settings import Config
from mrkf_ros.models.outputs import Learned
from mrkf_ros.reports import run_figures
from mrkf_ros.reports.advice import noise_ratio, remarks
from mrkf_ros.reports.log import RunLog
from mrkf_ros.reports.reference import Comparison
from mrkf_ros.reports.summary import Verdict, counts, overview, span
from mrkf_ros.sensors.health import Health

# The settings of a sensor that are its calibration, with their units.
_CALIBRATION = {"latency": "s", "scale": "", "lever_arm": "m", "heading_offset": "rad", "R": ""}
_STYLE = (
    "body{font:16px/1.5 system-ui,sans-serif;max-width:1000px;margin:2em auto;padding:0 1em;"
    "color:#222;background:#fff}img{max-width:100%}table{border-collapse:collapse;display:block;"
    "overflow-x:auto;margin:1em 0}h1,li{overflow-wrap:anywhere}td,th{text-align:left;"
    "vertical-align:top;padding:.2em 1.5em .2em 0;border-bottom:1px solid #ddd}"
    "pre{background:#f4f4f4;padding:1em;overflow-x:auto}"
)


def html_report(
    title: str,
    log: RunLog,
    health: Health,
    learned: list[Learned],
    verdict: Verdict,
    compared: Comparison | None,
) -> str:
    """Return the page."""
    config = log.config
    parts = [
        f"<h1>{escape(title)}</h1><h2>How good it is</h2>{_list(verdict.accuracy)}",
        f"<h2>What to change</h2>{_list(verdict.changes)}",
        _calibration(config, learned),
        _faults(log, health),
        _section("Track", run_figures.track(log)) if log.axes else "",
        _section("Error against the reference", run_figures.error(log, compared))
        if compared
        else "",
        _sensors(log, health),
        _section("States, with ±2σ", run_figures.states(log)),
        "<h2>Config</h2><p>All that differs from the defaults.</p>",
        f"<pre>{escape(_as_yaml(config))}</pre>",
    ]
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><meta name="viewport" '
        f'content="width=device-width"><title>{escape(title)}</title><style>{_STYLE}</style></head>'
        f"<body>{''.join(parts)}</body></html>\n"
    )


def _calibration(config: Config, learned: list[Learned]) -> str:
    keys = {
        name: unit
        for name, unit in _CALIBRATION.items()
        if any(config.values.get(f"{s.source.key}.{name}") is not None for s in config.sensors)
    }
    header = ["sensor", *(f"{name} ({unit})" if unit else name for name, unit in keys.items())]
    rows = [
        [sensor.name, *(_numbers(config[f"{sensor.source.key}.{name}"]) for name in keys)]
        for sensor in config.sensors
    ]
    found = [(item.label, _uncertain(item.value, item.std), item.unit) for item in learned]
    text = f"<h2>Calibration</h2><p>As configured:</p>{_table(header, rows)}"
    if found:
        text += "<p>As the filter had learned it by the end:</p>"
        text += _table(("what", "value", "unit"), found)
    return text


def _faults(log: RunLog, health: Health) -> str:
    rows = [
        (f.sensor, span(f, health), f"Its {f.measures} {f.cause}", f.remedy)
        for f in health.faults.all
    ]
    table = _table(("sensor", "seconds", "likely cause", "remedy"), rows)
    timeline = _image(run_figures.timeline(log, health), "When each sensor was used, and wrong")
    return f"<h2>Faults</h2>{timeline}{table if rows else '<p>No sensor was judged wrong.</p>'}"


def _sensors(log: RunLog, health: Health) -> str:
    rows = [
        (
            channel.label,
            health.sensors[channel.sensor.name].received,
            f"{noise_ratio(log, index):.2g}".replace("nan", "too few"),
            counts(health, channel.sensor.name),
        )
        for index, channel in enumerate(log.config.channels)
    ]
    text = " ".join([f"{overview(log.config, health)}.", *remarks(health)])
    return (
        f"<h2>Sensors</h2><p>{escape(text)}</p>"
        "<p>Consistency is the innovations' variance over the predicted one. Well above 1 the "
        "filter is overconfident. Below 1 is usual for a receiver, which smooths its fixes.</p>"
        + _table(("sensor", "samples", "consistency", "events"), rows)
        + _image(run_figures.consistency(log), "Innovation consistency of each sensor")
    )


def _as_yaml(config: Config) -> str:
    known = parameters_for(config["model.type"], config["sensors.names"])
    changed = {k: v for k, v in config.values.items() if v != known[k].read(k, None)}
    plain = {key: _listed(value) for key, value in changed.items()}
    return yaml.safe_dump(
        {"/**": {"ros__parameters": plain}},
        sort_keys=False,
        default_flow_style=None,
        allow_unicode=True,
    )


def _listed(value: Any) -> Any:
    """Return a value as a parameter file holds it. A matrix's rows follow each other."""
    if not isinstance(value, tuple):
        return value
    return [item for part in value for item in (part if isinstance(part, tuple) else (part,))]


def _numbers(value: Any) -> str:
    numbers = _listed(value if isinstance(value, tuple) else (value,))
    return "–" if value is None else ", ".join(f"{number:.4g}" for number in numbers)


def _uncertain(value: float, std: float) -> str:
    """Return both, to the first digit of the deviation."""
    digits = max(0, -math.floor(math.log10(std))) if std > 0 else 4
    return f"{value:.{digits}f} ± {std:.{digits}f}"


def _list(lines: Sequence[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def _table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    def row(tag: str, cells: Sequence[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{row('th', header)}{''.join(row('td', cells) for cells in rows)}</table>"


def _section(title: str, figure: Any) -> str:
    return f"<h2>{title}</h2>{_image(figure, title)}"


def _image(figure: Any, description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100, metadata={"Software": None})
    data = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'
