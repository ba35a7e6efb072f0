"""Turns a calibration into settings, each with its uncertainty or with what would show it."""

import math
from typing import NamedTuple

from mrkf_ros.inspection.calibration import USUAL_GPS, Finding, plain_unit
from mrkf_ros.inspection.config_text import Entries, rounded
from mrkf_ros.inspection.joint_fit import Fit
from mrkf_ros.inspection.likelihood import BLOCK_SECONDS, LASTING_SECONDS
from mrkf_ros.models.vehicle.measurements.building import LEADS

# The largest uncertainties that count as shown: s, m, and a share of a scale.
_SHOWN_LATENCY, _SHOWN_ARM, _SHOWN_SCALE = 0.1, 0.25, 0.03
# In m²: RTK is no better.
_LEAST_GPS = 0.02**2
# Fixes jump as satellites come and go, so some of their error always counts as white.
_LEAST_WHITE, _MOST_SHARE = 0.1, 0.98
# The variance that stays put is at most this many times that which is seen to wander.
_MOST_HIDDEN = 10.0
# Seconds: what a latency may differ by on another day, and the error of one that is not shown.
_LEAST_LATENCY_STD, _USUAL_LATENCY_STD = 0.02, 0.15
# One recording cannot show how load, tyres and temperature vary from day to day.
_LEAST_SCALE_STD, _LEAST_BIAS_STD = 0.01, 0.001
_LEAST_POSITION_NOISE, _LEAST_HEADING_NOISE = 0.02, 0.001
# Seconds: the span over which the filter learns the heading, and then does without fixes.
_OUTAGE = 30.0
_BIAS_TIMES, _SLOW_TIMES = (100.0, 1e5), (5.0, 1000.0)
# Where a mean lies, in intervals before its stamp.
_AVERAGING = {name: 0.5 - lead for name, lead in LEADS.items()}
# Smaller latencies, in seconds, are lost in the step.
_NEGLIGIBLE = 0.02
_CHANGE_SPEED = "not shown. Speed up and brake hard a few times, under an open sky"
_TURN = "not shown. Drive a few tight figures of eight, at two speeds"
_DRIVE = "not shown. Drive for a minute or more under an open sky"


class Timing(NamedTuple):
    """The seconds by which the gyro is late, and the timing settings of the wheels and the gyro."""

    gyro_latency: float
    wheel: Entries
    gyro: Entries


def timing(finding: Finding, wheel_interval: float, gyro_interval: float) -> Timing:
    """Choose the clock. An interval is 0 for a sensor that is not slow.

    The fixes show only differences. The sensors that agree are taken to be on time, and no
    sample is stamped before it is taken.
    """
    fit = finding.fit
    of_fixes, of_wheels = (fit.value.latency, fit.value.wheel_latency) if fit else (0.0, 0.0)
    clock = min(sorted((of_fixes, of_wheels, 0.0))[1], of_fixes)
    if not finding.turns:
        clock = min(of_wheels + wheel_interval / 2, 0.0)
    rates = [_averaged(of_wheels - clock, wheel_interval), _averaged(-clock, gyro_interval)]
    early = min(0.0, *(latency for _, latency in rates))
    stds = (fit.std.wheel_latency, fit.std.latency) if fit else (0.0, 0.0)
    entries: list[Entries] = []
    for (averaging, latency), std in zip(rates, stds, strict=True):
        own: Entries = {"averaging": (averaging, "it is slow, so a sample counts as a mean")}
        entries.append(own if averaging else {})
        if latency - early > _NEGLIGIBLE:
            entries[-1]["latency"] = (round(latency - early, 2), f"s, ± {std:.1g}")
    return Timing(-clock - early, *entries)


def receiver_settings(finding: Finding, claim: float, gyro_latency: float) -> Entries:
    """Return a receiver's noise, latency and lever arm. `claim` is its own variance, or 0."""
    fit, reports = finding.fit, f"; the receiver reports {claim:.2g}" * bool(claim)
    # Without a path to compare with, the slow error is taken to be as large as the scatter.
    variance = max(2 * finding.scatter, claim or USUAL_GPS, _LEAST_GPS)
    entries: Entries = {
        "R": (rounded(variance), f"m²; scatter {finding.scatter:.2g}, slow error assumed{reports}"),
        "latency": (
            None,
            _CHANGE_SPEED if fit else "not shown. It takes wheels, and changes of speed",
        ),
        "lever_arm": (None, "not shown. Measure it: [forward, left] from base_link, in m"),
    }
    if not fit:
        return entries
    std = fit.std.latency if finding.turns else fit.std.wheel_latency
    latency = max(0.0, fit.value.latency + gyro_latency)
    if latency > _NEGLIGIBLE or std < _SHOWN_LATENCY:
        entries["latency"] = (round(latency, 3), f"s, ± {std:.1g}")
    if not finding.turns:
        return entries
    white, slow, _ = _noise_of_fixes(fit, claim)
    uncertainty = 2 * math.hypot(fit.value.white**2 * fit.std.white, slow * fit.std.slow)
    entries["R"] = (rounded(white + slow), f"m², ± {rounded(uncertainty, 1):g}{reports}")
    arm, stds = (fit.value.forward, fit.value.left), (fit.std.forward, fit.std.left)
    if any(arm) or max(stds) < _SHOWN_ARM:
        comment = "m forward and left of base_link, ± {:.1g} and {:.1g}".format(*stds)
        entries["lever_arm"] = ([round(length, 2) + 0.0 for length in arm], comment)
    else:
        entries["lever_arm"] = (None, f"{_TURN}, or measure it: [forward, left] in m")
    return entries


def scale_setting(finding: Finding, name: str) -> tuple[float | None, str]:
    """Return wheel_scale or gyro_scale as a factor on the raw values, with its comment."""
    value: float = getattr(finding, name)
    std: float = getattr(finding.fit.std, name) if finding.fit else 0.0
    plain = plain_unit(value) if name == "gyro_scale" else math.copysign(1.0, value)
    if 0 < std < _SHOWN_SCALE * abs(value):
        return rounded(value, 4), f"± {std:.1g}"
    if abs(value / plain - 1) > 2 * (_SHOWN_SCALE + std / abs(value)):
        return rounded(value, 3), "roughly, by the fixes"
    if plain != 1:
        return rounded(plain, 5), "its sign and unit, by the fixes"
    return None, _TURN if name == "gyro_scale" else _DRIVE


def model_settings(finding: Finding, claim: float, rate_noise: float, *, has_gyro: bool) -> Entries:
    """Return the process noise. `rate_noise` is the walk in heading that the sensor's R gives."""
    if not (fit := finding.fit):
        return {"model.latency_std": (_USUAL_LATENCY_STD, "s; the filter learns the latency")}
    value, std = fit.value, fit.std
    uncertainty = max(
        std.latency if value.latency else 0.0, std.wheel_latency * bool(value.wheel_latency)
    )
    uncertainty = uncertainty or max(
        fit.rms_error.get(name, 0.0) for name in ("latency", "wheel_latency")
    )
    entries: Entries = {
        "latency_std": (
            rounded(min(max(uncertainty, _LEAST_LATENCY_STD), _USUAL_LATENCY_STD)),
            "s; the filter learns what is left of the latency",
        )
    }
    if finding.turns:
        white, slow, lasts = _noise_of_fixes(fit, claim)
        share_std = 2 * white * slow / (white + slow) ** 2 * math.hypot(std.white, std.slow)
        turning = math.sqrt(max(value.heading_noise**2 - rate_noise**2, _LEAST_HEADING_NOISE**2))
        scale = math.hypot(value.scale_wander, std.wheel_scale / value.wheel_scale)
        entries |= {
            "gps_bias_share": (rounded(max(slow / (white + slow), 0.01)), f"± {share_std:.1g}"),
            "gps_bias_time": _size(lasts, std.slow_time, "s"),
            "position_noise": _size(
                max(value.position_noise, _LEAST_POSITION_NOISE), std.position_noise, "m/√s"
            ),
            "heading_noise": _size(turning, std.heading_noise, "rad/√s"),
            "wheel_scale_std": _size(_within(scale, (_LEAST_SCALE_STD, 0.2)), std.scale_wander, ""),
        }
    if finding.turns and has_gyro:
        bias, uncertainty = (
            abs(size * value.gyro_scale) for size in (value.gyro_bias, std.gyro_bias)
        )
        size = _within(math.hypot(bias, uncertainty), (_LEAST_BIAS_STD, 1.0))
        lasts = _within(2 * (size / value.bias_walk) ** 2, _BIAS_TIMES)
        entries["gyro_bias_std"] = (
            rounded(size),
            f"rad/s; here it is {bias:.2g} ± {uncertainty:.1g}",
        )
        entries["gyro_bias_time"] = _size(lasts, 2 * std.bias_walk, "s")
    return {f"model.{name}": entry for name, entry in entries.items()}


def _averaged(latency: float, interval: float) -> tuple[str, float]:
    """Return the kind of mean that explains most of a latency, and what is left."""
    if not interval:
        return "", latency
    name = min(_AVERAGING, key=lambda name: abs(latency - _AVERAGING[name] * interval))
    left = latency - _AVERAGING[name] * interval
    return name, left * (abs(left) > interval / 4)


def _noise_of_fixes(fit: Fit, claim: float) -> tuple[float, float, float]:
    """Return the white and the slow variance, and how long the slow error lasts.

    The filter has one slow error, which changes over an outage as the fit's two do together. What
    changes faster counts as white. A recording cannot show an error that stays, so the receiver's
    claim is a floor.
    """
    white, passing = fit.value.white**2, fit.value.slow**2
    lasting = passing * fit.value.lasting_ratio**2
    hidden = claim - white if claim else min(USUAL_GPS - white, _MOST_HIDDEN * (passing + lasting))
    slow = max(passing + lasting, hidden, _LEAST_GPS - white)

    def change(seconds: float) -> float:
        parts = ((passing, fit.value.slow_time), (lasting, LASTING_SECONDS))
        return sum(size * -math.expm1(-seconds / time) for size, time in parts)

    lasts = _within(-_OUTAGE / math.log1p(-change(_OUTAGE) / slow), _SLOW_TIMES)
    white += max(0.0, change(BLOCK_SECONDS) + slow * math.expm1(-BLOCK_SECONDS / lasts))
    return max(white, _LEAST_WHITE * passing, slow * (1 / _MOST_SHARE - 1)), slow, lasts


def _size(value: float, log_std: float, unit: str) -> tuple[float, str]:
    return rounded(value), f"{unit}{', ' * bool(unit)}within a factor of {math.exp(log_std):.2g}"


def _within(value: float, limits: tuple[float, float]) -> float:
    return min(max(value, limits[0]), limits[1])
