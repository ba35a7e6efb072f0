"""A receiver's NMEA 0183 log, as a table with a row for each epoch."""

import csv
import re
from collections.abc import Iterator
from contextlib import closing
from datetime import date, time
from itertools import islice
from pathlib import Path
from typing import Any

from mrkf_ros.files import read_lines

# A logger may put its own words before a sentence. A cut one has no checksum.
_SENTENCE = re.compile(r"\$[A-Z]{2}(GGA|RMC|GST|HDT),[ -~]*?\*[0-9A-Fa-f]{2}")
_FIRST_LINES, _DAY = 200, 86400
_COLUMNS = {
    "GGA": ("altitude",),
    "GST": ("var_east", "var_north", "var_up"),
    "RMC": ("speed (kn)", "bearing_deg"),
    "HDT": ("heading_deg",),
}
# NavSatStatus by GGA's quality. Dead reckoning and manual input are no fix.
_STATUS = {1: 0, 2: 1, 3: 0, 4: 2, 5: 2, 8: 0, 9: 1}


def is_nmea(path: Path) -> bool:
    """Whether a file's first lines hold a sentence that is read."""
    with closing(read_lines(path)) as lines:
        return any(map(_SENTENCE.search, islice(lines, _FIRST_LINES)))


def write_table(log: Path, table: Path) -> str:
    """Write the epochs as CSV. Return what the user should know of that, if anything."""
    damaged: list[str] = []
    present = {found[1] for line in read_lines(log) for found in _SENTENCE.finditer(line)}
    columns = ["t", "latitude", "longitude", "status"]
    columns += [column for name in _COLUMNS if name in present for column in _COLUMNS[name]]
    day = next((_midnight(m) for m in _sentences(log, []) if _midnight(m)), None)
    with table.open("w", newline="") as file:
        writer = csv.DictWriter(file, columns, restval="nan")
        writer.writeheader()
        writer.writerows(_epochs(_sentences(log, damaged), day))
    doubts = ["it has no RMC sentence with a date, so its times count from midnight"] * (not day)
    return "; ".join(
        doubts + [f"sentences that are damaged are left out: {len(damaged)}"] * bool(damaged)
    )


def _sentences(log: Path, damaged: list[str]) -> Iterator[Any]:
    from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

    for line in read_lines(log):
        for found in _SENTENCE.finditer(line):
            try:
                yield NMEAReader.parse(found[0])
            except (NMEAMessageError, NMEAParseError, NMEATypeError):
                damaged.append(found[1])


def _of_day(message: Any) -> float | None:
    moment = getattr(message, "time", None)
    if not isinstance(moment, time):
        return None
    return (moment.hour * 60 + moment.minute) * 60 + moment.second + moment.microsecond / 1e6


def _midnight(message: Any) -> float | None:
    """Return the time of a valid RMC since 1970. One without a fix may have any date."""
    day, seconds = getattr(message, "date", None), _of_day(message)
    if not isinstance(day, date) or seconds is None or message.status != "A":
        return None
    return (day - date(1970, 1, 1)).days * _DAY + seconds


def _epochs(sentences: Iterator[Any], start: float | None) -> Iterator[dict[str, Any]]:
    """A sentence without a date is on the day that puts it nearest to the one before."""
    row: dict[str, Any] = {}
    for message in sentences:
        if (seconds := _of_day(message)) is not None:
            near = _midnight(message) or row.get("t", start) or seconds
            seconds = round(seconds + _DAY * round((near - seconds) / _DAY), 6)
            if seconds != row.get("t"):
                yield from [row] * ("status" in row)
                row = {"t": seconds}
        values = {key: value for key, value in _values(message).items() if value != ""}
        # GGA says more of a fix than RMC does.
        row = row | values if message.msgID == "GGA" else values | row
    yield from [row] * ("status" in row)


def _values(message: Any) -> dict[str, Any]:
    def field(name: str) -> Any:
        return getattr(message, name, "")

    if message.msgID == "HDT":
        return {"heading_deg": field("headingT")}
    if message.msgID == "GST":
        stds = {
            "var_east": field("stdLong"),
            "var_north": field("stdLat"),
            "var_up": field("stdAlt"),
        }
        return {column: std * std for column, std in stds.items() if std != ""}
    place = {"latitude": field("lat"), "longitude": field("lon")}
    if message.msgID == "RMC":
        # At rest many receivers leave the course blank.
        motion = {"speed (kn)": field("spd"), "bearing_deg": field("cog") or 0.0}
        return {**place, **motion, "status": 0 if field("status") == "A" else -1}
    # Above the ellipsoid, as in a NavSatFix.
    altitude = "" if field("alt") == "" else field("alt") + (field("sep") or 0.0)
    return {**place, "altitude": altitude, "status": _STATUS.get(field("quality"), -1)}
