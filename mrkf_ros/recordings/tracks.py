"""Writes the track for map tools, as GeoJSON (RFC 7946) or GPX 1.1."""

from datetime import datetime, timezone
from typing import TextIO

from mrkf_ros.sensors.measurement import NS

# A stamp in nanoseconds, and latitude and longitude in degrees.
Point = tuple[int, float, float]
# In seconds: the year 2000. Earlier stamps count from a boot or a simulation's start.
_EARLIEST_DATE, _LATEST_DATE = 946_684_800, 2**32


class GeoJsonTrack:
    """A collection with a line for each unbroken part. Its properties hold the first stamp."""

    def __init__(self, file: TextIO) -> None:
        self._file, self._parts = file, 0
        file.write('{"type": "FeatureCollection", "features": [')

    def begin(self, point: Point) -> None:
        """Start a part. A line needs two points, so its first is given twice."""
        self._file.write(
            f'{"]}}," * bool(self._parts)}\n{{"type": "Feature", "properties": '
            f'{{"start": {point[0] / NS:.3f}}}, "geometry": {{"type": "LineString", '
            f'"coordinates": [\n[{point[2]:.8f}, {point[1]:.8f}]'
        )
        self._parts += 1

    def add(self, point: Point) -> None:
        """Go on to a point."""
        self._file.write(f",\n[{point[2]:.8f}, {point[1]:.8f}]")

    def close(self) -> None:
        """End the file."""
        self._file.write("]}}" * bool(self._parts) + "\n]}\n")


class GpxTrack:
    """A segment for each unbroken part. Points have times if their stamps are dates."""

    def __init__(self, file: TextIO) -> None:
        self._file, self._parts = file, 0
        file.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n<gpx version="1.1" creator="mrkf_ros" '
            'xmlns="http://www.topografix.com/GPX/1/1">\n<trk>\n'
        )

    def begin(self, point: Point) -> None:
        """Start a part."""
        self._file.write("</trkseg>\n" * bool(self._parts) + "<trkseg>\n")
        self._parts += 1

    def add(self, point: Point) -> None:
        """Go on to a point."""
        seconds, time = point[0] / NS, ""
        if _EARLIEST_DATE <= seconds < _LATEST_DATE:
            date = datetime.fromtimestamp(round(seconds, 3), timezone.utc)
            time = f"<time>{date.isoformat(timespec='milliseconds').replace('+00:00', 'Z')}</time>"
        self._file.write(f'<trkpt lat="{point[1]:.8f}" lon="{point[2]:.8f}">{time}</trkpt>\n')

    def close(self) -> None:
        """End the file."""
        self._file.write("</trkseg>\n" * bool(self._parts) + "</trk>\n</gpx>\n")


TRACKS: dict[str, type[GeoJsonTrack | GpxTrack]] = {".geojson": GeoJsonTrack, ".gpx": GpxTrack}


def breaks(previous: Point | None, point: Point, dt: float) -> bool:
    """Whether a point starts a part: after a gap or a step back in time, or across 180°."""
    if previous is None:
        return True
    return not 0 < point[0] - previous[0] < 1.5 * dt * NS or abs(point[2] - previous[2]) > 180
