"""What the filter has learned of its sensors, and whether the config should say so."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.outputs import Learned
from mrkf_ros.models.vehicle.layout import SCALE
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind
from mrkf_ros.models.vehicle.state import Latency, Shown
from mrkf_ros.sensors.sensor import Channel

# A change is advised from this many deviations. Real errors have longer tails than the filter's.
_CERTAIN = 4.0
# Seconds. A smaller latency is learned soon enough.
_WORTH_SETTING = 0.1
# Seconds. A longer latency is the offset of a clock, which needs no history.
_A_CLOCK = 10.0
# A scale is worth setting from this many of its typical errors.
_UNUSUAL = 2.0


def learned(
    pairs: Sequence[tuple[Channel, VehicleKind]],
    state: list[float],
    P: Array,
    latency: Latency,
    units: Mapping[str, float],
) -> Iterator[Learned]:
    """`units` holds, by sensor, the factor that a table's header gives where its scale is 1."""
    rolling = [pair for pair in pairs if Shown.ROLLING in pair[1].shows]
    for channel, kind in rolling[:1] if any(k.is_position for _, k in pairs) else ():
        scale, std = state[SCALE], math.sqrt(P[SCALE, SCALE])
        usual, advice = kind.setup.values["model.wheel_scale_std"], ""
        if abs(scale - 1) > max(_UNUSUAL * usual, _CERTAIN * std):
            factors = list(channel.sensor.source.scale)
            given = factors[channel.own.start]
            factors[channel.own.start] = scale * (
                units.get(channel.sensor.name, 1.0) if given == 1 else given
            )
            setting = ", ".join(
                np.format_float_positional(f, 4, False, False, "0") for f in factors
            )
            advice = (
                f"The vehicle moves {scale:.3f}× as far as its wheels say: "
                f"set {kind.setup.key}.scale: [{setting}]"
            )
        yield Learned(f"{channel.sensor.name} scale", scale, std, "× its config's", advice)
        yield from _latency(
            [c for c, k in pairs if k.is_position],
            channel,
            latency,
            kind.setup.values["filter.history"],
        )
    for channel, kind in pairs:
        if kind.bias is not None and not kind.from_receiver:
            label, unit = ("offset", "rad") if kind.is_angle else ("bias", "rad/s")
            unit *= kind.is_angle or Shown.YAW_RATE in kind.shows
            std = math.sqrt(P[kind.bias, kind.bias])
            yield Learned(f"{channel.sensor.name} {label}", state[kind.bias], std, unit)


def _latency(
    receivers: list[Channel], wheels: Channel, latency: Latency, history: float
) -> Iterator[Learned]:
    seconds, std = latency.seconds, math.sqrt(latency.variance)
    # With no model.latency_std, the evidence alone tells more.
    if not latency.basis[0]:
        if latency.information * _WORTH_SETTING**2 < 1:
            return
        seconds, std = latency.score / latency.information, latency.information**-0.5
    advice = ""
    if abs(seconds) > max(_WORTH_SETTING, _CERTAIN * std):
        # No sample is stamped before it is taken, so early fixes mean late wheels.
        is_of_fixes = seconds > 0 or all(c.sensor.latency + seconds >= 0 for c in receivers)
        settings = ", and ".join(
            f"set {c.sensor.source.key}.latency: {c.sensor.latency + change:.2f}"
            for c, change in (
                [(c, seconds) for c in receivers] if is_of_fixes else [(wheels, -seconds)]
            )
        )
        longest = abs(seconds) + max(
            c.sensor.latency for c in (receivers if is_of_fixes else [wheels])
        )
        if history / 2 < longest < _A_CLOCK:
            settings += f", and set filter.history: {math.ceil(2 * longest)}"
        side = "later" if seconds > 0 else "earlier"
        advice = f"The fixes are {abs(seconds):.2f} s {side} than the wheels: {settings}"
    yield Learned("latency of the fixes", seconds, std, "s beyond its config's", advice)
