"""Settings for fixes, velocities and headings. The last two are tested against the fixes."""

import math
import re

import numpy as np

from mrkf_ros.geodesy import MapFrame
from mrkf_ros.inspection.choice import good_fixes
from mrkf_ros.inspection.config_text import Entries, rounded
from mrkf_ros.inspection.motion_sensors import Receiver, series_of
from mrkf_ros.inspection.signals import Series, chords, white_variance
from mrkf_ros.inspection.stream import Stream
from mrkf_ros.recordings.signals import UNITS
from mrkf_ros.sensors.measurement import STATUS_UNKNOWN

# Differences between samples miss slow errors.
_LEAST_VELOCITY, _LEAST_HEADING = 0.1**2, 0.01**2
# In m²: what motion capture or a total station is good to.
_SURVEYED = 0.01**2
# In m². Larger reported variances stand for "unknown".
_LARGEST_CLAIM = 1e6
# A velocity whose sum misses more than this share of the fixes' travel is something else.
_MOST_ERROR = 0.4
# Fewer stretches of travel do not test a heading.
_FEWEST_CHORDS = 5
# A chord counts once it is this many times the fixes' noise, so its direction is good to 0.1 rad.
_CHORD_SIGMAS = 14.0
# In rad: a reading that scatters more about the direction of travel is no heading.
_MOST_SCATTER = 0.3
# In rad: declination and a crooked mounting stay within this.
_USUAL_OFFSET = 0.35


def receiver_of(gps: Stream) -> Receiver:
    """Return the usable fixes in metres. One that is published again counts once."""
    rows = gps.values["position"]
    good = good_fixes(gps) & (np.diff(gps.times, prepend=-math.inf) > 0)
    new = good & np.diff(rows[:, :2], axis=0, prepend=math.inf).any(axis=1)
    good = new if new.sum() >= _FEWEST_CHORDS else good
    rows, middle = rows[good], np.median(rows[good, :2], axis=0)
    if gps.in_metres:
        places = (rows[:, :2] - middle) @ [1, 1j]
    else:
        frame = MapFrame(*middle.tolist())
        places = np.array([complex(*frame.project(*place)) for place in rows[:, :2].tolist()])
    is_claim = (rows[:, 4] > 0) & (rows[:, 4] < _LARGEST_CLAIM)
    unclaimed = _SURVEYED if is_surveyed(gps) else 0.0
    return Receiver(Series(gps.times[good], places), np.where(is_claim, rows[:, 4], unclaimed))


def is_surveyed(stream: Stream) -> bool:
    """Whether a position is in metres, and from something without a receiver's slow errors."""
    return stream.in_metres and not re.search("gps|gnss", stream.source.topic.lower())


def status_entries(gps: Stream) -> Entries:
    """Return what a receiver's status and unit call for."""
    if gps.degrees != 1:
        return {"scale": (gps.degrees, "to degrees")}
    if (gps.values["position"][good_fixes(gps), 3] == STATUS_UNKNOWN).mean() > 0.5:
        return {"accept_unknown_status": (True, "the driver never sets the status")}
    return {}


def velocity_entries(stream: Stream, fixes: Series) -> Entries | None:
    """Return the settings of a velocity in east and north, if the fixes show that it is one."""
    velocity = Series(stream.times, stream.values["velocity"] @ [1, 1j]).finite()
    times, travel = chords(fixes)
    if not velocity.values.imag.any() or not travel.any():
        return None
    summed, sizes = np.diff(velocity.integral_at(times)), np.abs(travel)
    errors = {
        unit: np.median(np.abs(UNITS[unit] * summed - travel) / np.maximum(sizes, sizes.mean()))
        for unit in (("m/s",) if stream.source.type else ("m/s", "km/h", "mph", "knots"))
    }
    if not errors[unit := min(errors, key=errors.__getitem__)] <= _MOST_ERROR:
        return None
    variance = max(white_variance(UNITS[unit] * velocity.values), _LEAST_VELOCITY)
    # What the fixes' own noise does not explain lasts about as long as a chord.
    missed = np.mean(np.abs(UNITS[unit] * summed - travel) ** 2) / 2
    slow = max(0.0, missed - 2 * white_variance(fixes.values)) / np.median(np.diff(times))
    variance += float(slow) * stream.rate
    entries: Entries = {"R": (rounded(variance), "(m/s)², by its scatter and by the fixes")}
    if unit != "m/s":
        entries["scale"] = (rounded(UNITS[unit], 4), f"the fixes show that it is in {unit}")
    return entries


def heading_entries(
    stream: Stream, fixes: Series, variance: float, *, needs_proof: bool
) -> Entries | None:
    """Return a heading's settings. With `needs_proof`, motion must show that it knows north."""
    raw = series_of(stream, "heading")
    times, travel = chords(fixes, _CHORD_SIGMAS * math.sqrt(variance))
    if len(travel) < _FEWEST_CHORDS:
        stream.reasons["heading"] = "too little travel shows whether it knows north"
        return None if needs_proof else _untested_heading(raw)
    fits = []
    for scale in (1.0, -1.0, *(() if stream.is_rotation else (math.pi / 180, -math.pi / 180))):
        pointing = Series(raw.times, np.exp(1j * scale * raw.values))
        turns = travel * np.diff(pointing.integral_at(times)).conj()
        # Doubled angles make reversing count as driving forwards.
        axis = np.angle(np.exp(2j * np.angle(turns)).sum()) / 2
        offset = (
            axis
            if np.cos(np.angle(turns) - axis).sum() > 0
            else axis - math.copysign(math.pi, axis)
        )
        errors = np.angle(np.exp(2j * (np.angle(turns) - offset))) / 2
        fits.append((float(np.sqrt(np.mean(errors**2))), scale, float(offset)))
    # On a straight road all fit, and the plainest reading is kept.
    least = min(scatter for scatter, _, _ in fits)
    scatter, scale, offset = next(fit for fit in fits if fit[0] < 1.5 * least + 0.02)
    # A yaw that is only integrated starts anywhere. One that knows north counts from an axis.
    off_axis = abs(math.remainder(offset, math.pi / 2 if scale < 0 else math.tau))
    if not scatter <= _MOST_SCATTER or (needs_proof and off_axis > _USUAL_OFFSET):
        stream.reasons["heading"] = (
            f"it counts from {math.degrees(offset):.0f}° off east, so it may not know north"
            if scatter <= _MOST_SCATTER
            else f"it does not follow the motion, by {math.degrees(scatter):.0f}°"
        )
        return None
    # What the fixes' own noise does not explain lasts about as long as a chord.
    slow = (
        max(0.0, scatter**2 - 2 / _CHORD_SIGMAS**2) * stream.rate * float(np.median(np.diff(times)))
    )
    noise = max(white_variance(np.unwrap(scale * raw.values)), _LEAST_HEADING)
    entries: Entries = {
        "R": (rounded(noise + slow), f"rad²; it is {scatter:.2g} rad off the direction of travel"),
        "heading_offset": (round(offset, 3), "rad, by the direction of travel"),
        "learn_heading_offset": (True, ""),
    }
    if scale != 1:
        whole = scale * stream.units.get("heading", 1.0)
        entries["scale"] = (rounded(whole, 6), "to radians counter-clockwise")
    return entries


def _untested_heading(raw: Series) -> Entries:
    # Even an angle that is never wrapped starts within one turn.
    scale = math.pi / 180 if abs(raw.values[0]) > math.tau else 1.0
    noise = max(white_variance(np.unwrap(scale * raw.values)), _LEAST_HEADING)
    entries: Entries = {
        "R": (rounded(noise), "rad²; too little travel to test its sign and offset")
    }
    if scale != 1:
        entries["scale"] = (rounded(scale, 6), "it seems to be in degrees; negate it if clockwise")
    return entries
