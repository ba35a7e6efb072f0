"""Writes a vehicle config for the streams of a recording."""

import math

import numpy as np

from mrkf_ros.config.building import build_config
from mrkf_ros.errors import MrkfError
from mrkf_ros.inspection.absolute_sensors import (
    fixes_of,
    heading_entries,
    position_entries,
    velocity_entries,
)
from mrkf_ros.inspection.calibration import Fit, Series, course_rate, fit_path, white_variance
from mrkf_ros.inspection.choice import is_derived, offering, receivers, unsure_receivers
from mrkf_ros.inspection.config_text import Entries, as_yaml, rounded
from mrkf_ros.inspection.motion_sensors import (
    gyro_entries,
    series_of,
    turn_factor,
    wheel_entries,
    wheel_turns,
)
from mrkf_ros.inspection.survey import Stream
from mrkf_ros.models.vehicle.kinds import KINDS
from mrkf_ros.sensors.fields import IMU, POSES

# A receiver's nominal rate keeps the frame short, so a measured one this near it is rounded.
_NOMINAL_RATES, _NEAR_FOR_FIXES, _NEAR = (0.2, 0.5, 1.0, 2.0, 2.5, 4.0, 5.0, 10.0), 0.04, 0.005
# Seconds by which the node itself takes a clock to be ahead, or behind.
_AHEAD, _BEHIND = 1.0, 10.0
# The steps to choose from. The wheels must report in most of them.
_STEPS, _MOST_STEPS_HEARD = (0.1, 0.2, 0.25, 0.5), 0.7
# In rad/s: twice the default gyro_bias_std.
_LARGE_BIAS = 0.01
# Seconds: half the default history, and the most that is proposed.
_LATE, _LONGEST_HISTORY = 1.0, 20


class _Proposal:
    """The sensors so far: each a stream, with the settings of each kind that it gives."""

    def __init__(self, streams: list[Stream], clock: Stream) -> None:
        self.top: Entries = {}
        self._streams, self._clock = streams, clock
        self._sensors: dict[str, tuple[Stream, dict[str, Entries]]] = {}

    def add(self, name: str, stream: Stream, kind: str, entries: Entries) -> None:
        """Add a kind to the sensor of this stream. A CSV file's sensor has the file's name."""
        known = (name for name, (other, _) in self._sensors.items() if other is stream)
        name = next(known, name if stream.source.type else stream.source.name)
        self._sensors.setdefault(name, (stream, {}))[1][kind] = entries

    def on_the_clock(self, stream: Stream, series: Series) -> Series:
        """Return a stream's series with any offset of its clock taken off."""
        return Series(series.times - self._latency(stream), series.values)

    def entries(self) -> Entries:
        """Return all parameters."""
        delays = [stream.latency - self._clock.latency for stream, _ in self._sensors.values()]
        entries = dict(self.top)
        if (delay := max(np.nan_to_num(delays))) > _LATE:
            history = min(math.ceil(2 * delay), _LONGEST_HISTORY)
            entries["filter.history"] = (history, "s; a sensor arrives late")
        unsure = ", ".join(unsure_receivers(self._streams))
        hint = unsure and f"left out: the fixes of {unsure}. For a receiver, see docs/sensors.md"
        entries["sensors.names"] = (list(self._sensors), hint)
        for name, (stream, kinds) in self._sensors.items():
            settings = {**self._timing(stream, next(iter(kinds))), **_joined(name, kinds)}
            entries |= {f"sensors.{name}.{key}": entry for key, entry in settings.items()}
        return entries

    def _latency(self, stream: Stream) -> float:
        lead = self._clock.latency - stream.latency
        return round(lead, 1) if lead > _AHEAD or lead < -_BEHIND else 0.0

    def _timing(self, stream: Stream, kind: str) -> Entries:
        entries: Entries = {}
        if stream.source.type:
            used = [other for other, _ in self._sensors.values()]
            rivals = offering(self._streams, kind)
            others = ", ".join(s.source.topic for s in rivals if all(s is not u for u in used))
            entries["topic"] = (stream.source.topic, others and f"chosen over {others}")
            entries["type"] = (stream.source.type, "")
        rate = min(_NOMINAL_RATES, key=lambda nominal: abs(nominal / stream.rate - 1))
        if abs(rate / stream.rate - 1) > (_NEAR_FOR_FIXES if kind == "position" else _NEAR):
            rate = rounded(stream.rate, 3)
        entries["rate"] = (rate, f"Hz; measured {stream.rate:.4g}")
        if latency := self._latency(stream):
            entries["latency"] = (latency, "s; its clock is off from the others' by this much")
        return entries


def propose_config(streams: list[Stream]) -> str:
    """Return commented YAML that has been checked as a config."""
    if not (antennas := receivers(streams)):
        raise MrkfError(
            "The recording has no usable GPS fixes. The vehicle needs a NavSatFix or GPSFix topic, "
            "or gps.csv. For other sensors, write a config by hand: see docs/vehicle.md."
        )
    sensed = [stream for stream in streams if not is_derived(stream)]
    velocities = [
        (stream, entries)
        for stream in offering(sensed, "velocity")
        if (entries := velocity_entries(stream, fixes_of(antennas[0])))
    ]
    rest = [stream for stream in streams if all(stream is not other for other, _ in velocities)]
    wheel = next(
        (s for s in offering(rest, "speed") if s.source.type or s.source.name == "wheel"), None
    )
    imu = next(
        (s for s in offering(rest, "gyro") if s.source.type == IMU or s.source.name == "imu"), None
    )
    proposal = _Proposal(streams, wheel or imu or antennas[0])
    rate = wheel.rate if wheel else math.inf
    dt = next((dt for dt in _STEPS if rate * dt > _MOST_STEPS_HEARD), _STEPS[-1])
    proposal.top |= {"dt": (dt, "s between estimates"), "model.type": ("vehicle", "")}
    fixes = [proposal.on_the_clock(stream, fixes_of(stream)) for stream in antennas]
    variance = _add_motion(proposal, antennas, fixes, wheel, imu)
    # Receivers smooth and delay their velocity, which would pass for an error of the wheels.
    if velocities and not wheel:
        stream, entries = min(velocities, key=lambda pair: pair[0] is not antennas[0])
        proposal.add("velocity", stream, "velocity", entries)
    for stream in offering(sensed, "heading"):
        # The pose of an odometry is dead reckoning, and so may be an IMU's beside its gyro.
        if (
            stream.source.type not in POSES
            and stream is not wheel
            and (
                found := heading_entries(
                    stream,
                    fixes[0],
                    variance,
                    needs_proof=stream is imu and bool(stream.source.type),
                )
            )
        ):
            proposal.add("compass", stream, "heading", found)
            break
    entries = proposal.entries()
    build_config({key: value for key, (value, _) in entries.items()})
    return as_yaml(entries)


def _add_motion(
    proposal: _Proposal,
    antennas: list[Stream],
    fixes: list[Series],
    wheel: Stream | None,
    imu: Stream | None,
) -> float:
    """Add the receivers, wheels and gyro. Return the scatter of the first receiver."""
    turning, turns = course_rate(fixes[0]), wheel_turns(wheel) if wheel else None
    factor = turn_factor(wheel, turning) if wheel else None
    yaw_rate = turns.times_by(factor) if turns and factor else None
    if imu:
        of_gyro, yaw_rate = gyro_entries(imu, yaw_rate or turning)
        if (bias := abs(float(np.median(yaw_rate.values)))) > _LARGE_BIAS:
            why = "rad/s; the gyro's usual reading is this large"
            proposal.top["model.gyro_bias_std"] = (rounded(bias), why)
    elif yaw_rate:
        proposal.top["model.heading_noise"] = (0.02, "rad/√s; wheels slip in turns")
    fits = [
        fit_path(own, series_of(wheel, "speed"), yaw_rate)
        if wheel
        else Fit(white_variance(own.values), 1.0)
        for own in fixes
    ]
    for number, (stream, fit) in enumerate(zip(antennas, fits, strict=True), 1):
        name = f"gps{number}" if number > 1 else "gps"
        proposal.add(name, stream, "position", position_entries(stream, fit.variance))
    if wheel:
        proposal.add(
            "wheel", wheel, "speed", wheel_entries(wheel, fits[0].scale, None if imu else factor)
        )
    if imu:
        proposal.add("imu", imu, "gyro", of_gyro)
    return fits[0].variance


def _joined(name: str, kinds: dict[str, Entries]) -> Entries:
    """Return the settings of one sensor that gives these kinds."""
    entries = {key: entry for own in kinds.values() for key, entry in own.items()}
    if len(kinds) > 1:
        variances, comments = zip(*(own["R"] for own in kinds.values()), strict=True)
        entries["R"] = (list(variances), ". ".join(comments))
    if len(kinds) > 1 and "scale" in entries:
        rows = {kind.name: len(kind.quantities) for kind in KINDS}
        scales = [own.get("scale", (1.0,))[0] for k, own in kinds.items() for _ in range(rows[k])]
        entries["scale"] = (scales, entries["scale"][1])
    by_default = [kind.name for kind in KINDS if name in kind.sensor_names]
    return entries if list(kinds) == by_default else {"measures": (list(kinds), ""), **entries}
