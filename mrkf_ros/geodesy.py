"""A local east-north plane. Unlike UTM it has no zones, so a track never breaks at a border."""

import math
from dataclasses import dataclass
from functools import cached_property
from operator import sub
from typing import Any

import pymap3d
import pymap3d.rcurve

# In metres from the datum: there the plane is 0.3% too short.
FARTHEST = 500e3


@dataclass(frozen=True)
class MapFrame:
    """The plane tangent to WGS84 at a datum. `bearing` is a one-axis track's, in radians."""

    latitude: float
    longitude: float
    altitude: float = 0.0
    bearing: float = 0.0

    def project(self, latitude: float, longitude: float) -> tuple[float, float]:
        """Return east and north. The datum's altitude is used, so a fix needs none."""
        point = pymap3d.geodetic2ecef(latitude, longitude, self.altitude)
        u, v, w = map(sub, point, self._centre)
        east, north, _ = pymap3d.uvw2enu(u, v, w, self.latitude, self.longitude)
        return float(east), float(north)

    def distance_to(self, latitude: float, longitude: float) -> float:
        """Return the straight distance from the datum, which also holds on the far side."""
        return math.hypot(*pymap3d.geodetic2enu(latitude, longitude, self.altitude, *self._datum))

    def unproject(self, east: Any, north: Any) -> tuple[Any, Any]:
        """Return latitude and longitude for numbers or arrays: the inverse of `project`."""
        # The ground falls away below the plane, by 196 m at 50 km.
        drop = east**2 / (2 * self._radii[0]) + north**2 / (2 * self._radii[1])
        latitude, longitude, _ = pymap3d.enu2geodetic(east, north, -drop, *self._datum)
        return latitude, longitude

    def along_track(self, distance: float) -> tuple[float, float]:
        """Return east and north of a point on the track."""
        return distance * math.sin(self.bearing), distance * math.cos(self.bearing)

    @property
    def _datum(self) -> tuple[float, float, float]:
        return self.latitude, self.longitude, self.altitude

    @cached_property
    def _centre(self) -> tuple[float, ...]:
        return tuple(pymap3d.geodetic2ecef(*self._datum))

    @cached_property
    def _radii(self) -> tuple[float, float]:
        return pymap3d.rcurve.transverse(self.latitude), pymap3d.rcurve.meridian(self.latitude)
