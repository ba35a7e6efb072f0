"""Turns fixes into metres, and learns the datum and a track's bearing where they are not given."""

import math
from dataclasses import replace
from typing import NamedTuple

from mrkf_ros.config.settings import Config
from mrkf_ros.geodesy import FARTHEST, MapFrame

# Metres of travel from which a track's sign is told from noise, and its bearing is final.
_SHORTEST_BASELINE, _FULL_BASELINE = 10.0, 200.0
# Metres: more than lies between two fixes in a row.
_PLAUSIBLE_MOVE = 20e3
# No ground is higher.
HIGHEST = 1e4


class Fix(NamedTuple):
    """A fix as it came, with its east + i north and its height above the datum."""

    values: tuple[float, ...]
    place: complex
    height: float


class Projection:
    """`frame` is None until the first good fix, unless a whole one is given."""

    def __init__(self, config: Config, frame: MapFrame | None = None) -> None:
        self._datum, self._bearing = config["datum"], config.values.get("track_bearing")
        self.frame, self._is_used = frame, False
        if frame:
            self._datum = (frame.latitude, frame.longitude)
        # The last that a fix gave.
        self.altitude = frame.altitude if frame else 0.0
        self.last: Fix | None = None
        self.is_confirmed = self._datum is not None
        self._baseline = 0.0 if self._bearing is None else math.inf

    @property
    def given(self) -> MapFrame | None:
        """The frame of a given datum, as far as it is known before a fix tells the altitude."""
        return MapFrame(*self._datum[:2]) if self._datum else None

    def misses_datum(self, fix: tuple[float, ...]) -> float | None:
        """Return how far a first fix is from the given datum, if that is too far for a plane."""
        if self._is_used or not self._datum:
            return None
        distance = MapFrame(*self._datum[:2]).distance_to(*fix[:2])
        return distance if distance > FARTHEST else None

    def to_metres(self, rows: int, fix: tuple[float, ...]) -> tuple[float, ...]:
        """Return distance along the track for one row, else east, north and up."""
        latitude, longitude, altitude = fix
        if abs(altitude) < HIGHEST:
            self.altitude = altitude
        if self.frame and not self.is_confirmed:
            # A learned datum stands once a second fix is near it, since the first may be wild.
            self.is_confirmed = self.frame.distance_to(latitude, longitude) < _PLAUSIBLE_MOVE
        if self.frame is None or not self.is_confirmed:
            origin = self._datum or fix
            bearing = math.radians(self._bearing or 0.0)
            self.frame = MapFrame(origin[0], origin[1], self.altitude, bearing)
        east, north = self.frame.project(latitude, longitude)
        self._is_used = True
        self.last = Fix(fix, complex(east, north), self.altitude - self.frame.altitude)
        if rows > 1:
            return (east, north, altitude - self.frame.altitude)[:rows]
        return (self._along_track(self.frame, east, north),)

    def above_datum(
        self, quantities: tuple[str | None, ...], values: tuple[float, ...]
    ) -> tuple[float, ...]:
        """Return the values that came with a fix, with any altitude as a height."""
        level = self.frame.altitude if self.frame else 0.0
        return tuple(v - level if q == "z" else v for q, v in zip(quantities, values, strict=True))

    def _along_track(self, frame: MapFrame, east: float, north: float) -> float:
        distance = math.hypot(east, north)
        along = east * math.sin(frame.bearing) + north * math.cos(frame.bearing)
        if self._baseline >= _FULL_BASELINE:
            return along
        # The first motion is forwards. Later, the side of the origin gives the sign.
        sign = -1.0 if self._baseline >= _SHORTEST_BASELINE and along < 0 else 1.0
        if distance > self._baseline:
            self.frame = replace(frame, bearing=math.atan2(sign * east, sign * north))
            self._baseline = distance
        return sign * distance
