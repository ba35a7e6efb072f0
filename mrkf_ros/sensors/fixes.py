"""Fixes: positions in degrees, which become metres only once there is a datum."""

import math
from collections.abc import Sequence

from mrkf_ros.errors import MrkfError
from mrkf_ros.sensors.measurement import STATUS_UNKNOWN, Measurement
from mrkf_ros.sensors.sensor import Source

# Latitude, longitude and altitude. The sensor's other kinds follow them in a measurement.
FIX_SIZE = 3
LATITUDE, LONGITUDE = ("latitude", "lat"), ("longitude", "lon", "lng", "long")
# In degrees: a decimetre from (0, 0), where receivers without a position claim to be.
_NULL_ISLAND = 1e-6
# In metres: beyond the orbits in which a receiver works.
_HIGHEST = 1e7
# A scale above this turns degrees into metres by hand. Smaller ones turn counts into degrees.
_METRES_A_DEGREE = 1e3


def fault_of_fix(fix: Measurement, *, accept_unknown: bool, needs_altitude: bool) -> str | None:
    """Return the reason to drop a fix, if there is one."""
    latitude, longitude, altitude = fix.values[:FIX_SIZE]
    status = fix.fix_status or 0
    if (status < 0 and status != STATUS_UNKNOWN) or (abs(latitude) < _NULL_ISLAND > abs(longitude)):
        return "no_fix"
    if not math.isfinite(latitude + longitude + (altitude if needs_altitude else 0)):
        return "not_finite"
    if abs(latitude) > 90 or abs(longitude) > 360 or (needs_altitude and abs(altitude) > _HIGHEST):
        return "out_of_range"
    return "unknown_status" if status == STATUS_UNKNOWN and not accept_unknown else None


def fix_variances(source: Source, east: float, north: float, up: float) -> tuple[float, ...]:
    """Return a fix's variance for each row. A track, which may point anywhere, takes the mean."""
    rows = len(source.kinds[0].quantities)
    return (east, north, up)[:rows] if rows > 1 else ((east + north) / 2,)


def degree_rows(source: Source, parameter: str, names: Sequence[str]) -> tuple[int, int] | None:
    """Return the rows of latitude and longitude, if the user named them for a position."""
    kind = source.kinds[0]
    rows = range(min(2, len(kind.quantities)) if kind.is_position else 0)
    leaves = {row: names[row].rpartition(".")[2].lower() for row in rows}
    found = [
        [row for row in rows if leaves[row] in known and abs(source.scale[row]) < _METRES_A_DEGREE]
        for known in (LATITUDE, LONGITUDE)
    ]
    if not any(found):
        return None
    if not all(found) or not kind.takes_fix:
        raise MrkfError(
            f"{source.key}.{parameter} would fuse degrees as metres. Remove it, or give both "
            "latitude and longitude for rows that measure east and north."
        )
    return found[0][0], found[1][0]
