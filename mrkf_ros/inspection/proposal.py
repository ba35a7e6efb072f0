"""Writes a vehicle config for the streams of a recording."""

import json
import math
import re
from typing import Any

import numpy as np

from mrkf_ros.config.building import build_config
from mrkf_ros.errors import MrkfError
from mrkf_ros.geodesy import MapFrame
from mrkf_ros.inspection.calibration import Series, course_rate, find_up, fit_path, white_variance
from mrkf_ros.inspection.survey import Stream
from mrkf_ros.sensors.fields import ODOMETRY
from mrkf_ros.sensors.fixes import fault_of_fix
from mrkf_ros.sensors.measurement import STATUS_UNKNOWN, Measurement

# A parameter's value, and the comment beside it.
Entries = dict[str, tuple[Any, str]]

_FEWEST_SAMPLES = 5
_DERIVED = re.compile(r"filtered|cmd|command|truth|reference|teleop|joy|target|setpoint")
_WHEELS = re.compile(r"wheel|encoder|controller|vehicle|drive|can")
# Differences between samples miss slow errors, so quiet sensors get these variances.
_LEAST_GPS, _LEAST_WHEEL, _LEAST_GYRO = 0.02**2, 0.03**2, 0.003**2


def propose_config(streams: list[Stream]) -> str:
    """Return commented YAML that has been checked as a config."""
    gps, wheel, imu = (_choose(streams, kind) for kind in ("gps", "wheel", "imu"))
    if gps is None or wheel is None:
        raise MrkfError(
            f"The recording has no usable {'GPS fixes' if gps is None else 'wheel speed'}. The "
            "vehicle needs a NavSatFix and an Odometry or Twist topic, or gps.csv and wheel.csv. "
            "For other sensors, write a config by hand: see docs/linear.md."
        )
    chosen = {"gps": gps, "wheel": wheel, **({"imu": imu} if imu else {})}
    sensors = {name: _timing(stream, streams, wheel) for name, stream in chosen.items()}
    fixes, speed = _fixes(gps), Series(wheel.times, wheel.values[:, 0]).finite()
    fixes = Series(fixes.times - sensors["gps"].get("latency", (0,))[0], fixes.values)
    wheel_turns = Series(wheel.times, wheel.values[:, -1] * (wheel.values.shape[1] > 1)).finite()
    yaw_rate = wheel_turns if wheel_turns.values.any() else None
    top: Entries = {"dt": (_step(wheel.rate), "s between estimates"), "model.type": ("vehicle", "")}
    if imu:
        yaw_rate = _gyro(imu, yaw_rate or course_rate(fixes), sensors["imu"])
        if (bias := abs(float(np.median(yaw_rate.values)))) > 0.01:
            top["model.gyro_bias_std"] = (
                _rounded(bias),
                "rad/s; the gyro's usual reading is this large",
            )
    elif yaw_rate:
        top["model.heading_noise"] = (0.02, "rad/√s; wheels slip in turns")
    fit = fit_path(fixes, speed, yaw_rate)
    sensors["wheel"].update(_wheel(speed, None if imu else yaw_rate, fit.scale))
    sensors["gps"].update(_gps_noise(gps, fit.variance))
    if (delay := max(np.nan_to_num([s.latency - wheel.latency for s in chosen.values()]))) > 1:
        top["filter.history"] = (min(math.ceil(2 * delay), 20), "s; a sensor arrives late")
    top["sensors.names"] = (list(chosen), "")
    entries = {**top, **{f"sensors.{n}.{k}": e for n in sensors for k, e in sensors[n].items()}}
    build_config({key: value for key, (value, _) in entries.items()})
    return _yaml(entries)


def _choose(streams: list[Stream], kind: str) -> Stream | None:
    def merit(stream: Stream) -> tuple[bool, ...]:
        name = stream.source.topic.lower()
        moves = bool(np.nan_to_num(stream.values[:, 0]).any())
        return (
            not _DERIVED.search(name),
            moves,
            bool(_WHEELS.search(name)),
            stream.source.type == ODOMETRY,
        )

    def usable(stream: Stream) -> int:
        if kind == "gps":
            return int(_good_fixes(stream).sum())
        return int(np.isfinite(stream.values[:, : 3 if kind == "imu" else 1]).any(axis=1).sum())

    candidates = [
        s for s in streams if s.kind == kind and s.rate > 0 and usable(s) >= _FEWEST_SAMPLES
    ]
    return max(candidates, key=lambda stream: (merit(stream), usable(stream)), default=None)


def _timing(stream: Stream, streams: list[Stream], wheel: Stream) -> Entries:
    entries: Entries = {}
    if stream.source.type:
        others = [s.source.topic for s in streams if s.kind == stream.kind and s is not stream]
        entries["topic"] = (
            stream.source.topic,
            f"chosen over {', '.join(others)}" if others else "",
        )
        entries["type"] = (stream.source.type, "")
    # A receiver's nominal rate keeps the frame short.
    rate = min((0.2, 0.5, 1.0, 2.0, 2.5, 4.0, 5.0, 10.0), key=lambda r: abs(r / stream.rate - 1))
    if abs(rate / stream.rate - 1) > (0.04 if stream.kind == "gps" else 0.005):
        rate = float(f"{stream.rate:.3g}")
    entries["rate"] = (rate, f"Hz; measured {stream.rate:.4g}")
    lead = wheel.latency - stream.latency
    if lead > 1 or lead < -10:
        entries["latency"] = (round(lead, 1), "s; its clock is off from the wheels' by this much")
    return entries


def _step(wheel_rate: float) -> float:
    return next((dt for dt in (0.1, 0.2, 0.25) if wheel_rate * dt > 0.7), 0.5)


def _good_fixes(gps: Stream) -> Any:
    if gps.values.shape[1] != 5:
        return np.zeros(len(gps.times), dtype=bool)
    fixes = (
        Measurement("", 0, tuple(row[:3]), fix_status=int(row[3])) for row in gps.values.tolist()
    )
    return np.array([not fault_of_fix(f, accept_unknown=True, needs_altitude=False) for f in fixes])


def _fixes(gps: Stream) -> Series:
    good = _good_fixes(gps) & (np.diff(gps.times, prepend=-math.inf) > 0)
    places = gps.values[good, :2].tolist()
    frame = MapFrame(*places[0])
    return Series(gps.times[good], np.array([complex(*frame.project(*place)) for place in places]))


def _gyro(imu: Stream, turning: Series, entries: Entries) -> Series:
    rates = imu.values[:, 0]
    if imu.values.shape[1] > 1:
        up, evidence = find_up(imu.times, imu.values, turning)
        rates = imu.values[:, :3][:, up != 0] @ up[up != 0]
        mounting = [
            round(angle, 4) + 0.0
            for angle in (math.atan2(up[1] + 0.0, up[2]), -math.asin(up[0]), 0)
        ]
        axis = int(np.abs(up).argmax())
        comment = f"roll, pitch, yaw; yaw rate is about {'+-'[int(up[axis] < 0)]}{'xyz'[axis]}"
        entries["mounting"] = (mounting, f"{comment}, from {evidence}")
    yaw_rate = Series(imu.times, rates).finite()
    entries["R"] = (_variance(yaw_rate, _LEAST_GYRO), "(rad/s)², from the scatter of the samples")
    return yaw_rate


def _wheel(speed: Series, yaw_rate: Series | None, scale: float) -> Entries:
    entries: Entries = {}
    if 0.8 < scale < 1.25:
        scale = 1.0  # The filter learns so small an error.
    else:
        scale = float(f"{scale:.3g}")
        entries["scale"] = ([scale, 1.0] if yaw_rate else scale, "m/s for each unit, by the fixes")
    variance = _variance(Series(speed.times, scale * speed.values), _LEAST_WHEEL)
    entries["R"] = (variance, "(m/s)², from the scatter of the samples")
    if yaw_rate:
        entries["measures"] = (["speed", "yaw_rate"], "there is no gyro")
        entries["R"] = ([variance, _variance(yaw_rate, 0.03**2)], "(m/s)² and (rad/s)²")
    return entries


def _gps_noise(gps: Stream, scatter: float) -> Entries:
    status, reported = gps.values[_good_fixes(gps), 3:].T
    reported = reported[(reported > 0) & (reported < 1e6)]
    claim = float(np.median(reported)) if reported.size else 0.0
    # The fit absorbs slow bias, which is taken to be as large as the scatter. A receiver that
    # makes no claim may smooth its fixes, and hide a bias of metres.
    variance = max(2 * scatter, claim or 1.5**2, _LEAST_GPS)
    basis = f"m²; scatter {_rounded(scatter):g}" + (
        f", the receiver reports {claim:.2g}" if claim else ""
    )
    entries: Entries = {
        "R": (_rounded(variance), basis),
        "lever_arm": ([0.0, 0.0], "m from base_link to the antenna: forward, left. Measure it"),
    }
    if (status == STATUS_UNKNOWN).mean() > 0.5:
        entries["accept_unknown_status"] = (True, "the driver never sets the status")
    return entries


def _variance(series: Series, least: float) -> float:
    return _rounded(max(white_variance(series.values), least))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _yaml(entries: Entries) -> str:
    lines = [
        "# Written by mrkf inspect. docs/parameters.md lists every setting.",
        "/**:",
        "  ros__parameters:",
    ]
    section: list[str] = []
    for key, (value, comment) in entries.items():
        *parents, name = key.split(".")
        for depth, parent in enumerate(parents):
            if section[: depth + 1] != parents[: depth + 1]:
                lines.append(f"{'  ' * (depth + 2)}{parent}:")
        section = parents
        text = (
            np.format_float_positional(value, trim="0")
            if isinstance(value, float)
            else json.dumps(value)
        )
        line = f"{'  ' * (len(parents) + 2)}{name}: {text}"
        lines.append(f"{line:<42} # {' '.join(comment.split())}" if comment else line)
    return "\n".join(lines) + "\n"
