"""A drive: a folder with one NAME.csv for each sensor."""

import heapq
from collections.abc import Iterator, Sequence
from itertools import repeat
from operator import itemgetter
from pathlib import Path

import numpy as np

from mrkf_ros.config.sensors import INPUT
from mrkf_ros.config.settings import Source
from mrkf_ros.errors import MrkfError
from mrkf_ros.models.quantities import NAMES_OF
from mrkf_ros.recordings.csv_table import NO_TIME, CsvTable, SortedRows, plain_name
from mrkf_ros.recordings.messages import fix_variances
from mrkf_ros.sensors.measurement import Measurement

_LATITUDE, _LONGITUDE = ("latitude", "lat"), ("longitude", "lon", "lng", "long")
_FIX_EXTRAS = (("altitude", "alt"), ("status",), ("var_east",), ("var_north",), ("var_up",))
_YAW_RATE = (*NAMES_OF["yaw_rate"], "odom_yaw_rate", "gyro_z", "gyro")
_COLUMNS: dict[str | None, tuple[str, ...]] = {"yaw_rate": _YAW_RATE, "gyro": _YAW_RATE}


class Drive:
    """Its samples come in order of stamp, and have no time of receipt."""

    def __init__(self, folder: Path) -> None:
        self.path = folder
        self.tables = {
            f.stem.lower(): f for f in sorted(folder.iterdir()) if f.suffix.lower() == ".csv"
        }

    def inputs(self, sources: Sequence[Source]) -> list[Path]:
        """Return the files that an output must not replace."""
        names = [source.name.lower() for source in sources] + ["truth"]
        return [path for name, path in self.tables.items() if name in names]

    def has(self, source: Source) -> bool:
        """Whether there is a file for this source."""
        return source.name.lower() in self.tables

    def measurements(self, sources: Sequence[Source]) -> tuple[int, Iterator[Measurement]]:
        """Check the files, and return how many samples there are and a stream of them."""
        for source in sources:
            if not self.has(source):
                present = ", ".join(path.name for path in self.tables.values())
                raise MrkfError(
                    f"{self.path} has no {source.name}.csv; it holds {present}. "
                    f"Add the file, or leave {source.name} out of sensors.names."
                )
        counts, streams = zip(
            *(read_csv(self.tables[s.name.lower()], s) for s in sources), strict=True
        )
        merged = heapq.merge(*streams, key=itemgetter(1))
        return sum(counts), (m if m[1] != NO_TIME else m._replace(stamp_ns=None) for m in merged)


def read_csv(path: Path, source: Source) -> tuple[int, Iterator[Measurement]]:
    """Return how many samples a file has, and a stream of them."""
    table = CsvTable(path)
    latitude, longitude = table.find(_LATITUDE), table.find(_LONGITUDE)
    may_be_fix = source.quantities[0] in ("x", None) and source.name != INPUT and not source.columns
    if may_be_fix and latitude is not None and longitude is not None:
        extras = [table.find(names) for names in _FIX_EXTRAS]
        rows = table.load([latitude, longitude, *(c for c in extras if c is not None)])
        return rows.count, _fixes(source, rows, [True, True, *(c is not None for c in extras)])
    columns = _columns(table, source)
    scale = [
        s if s != 1 else table.unit_factor(c) for s, c in zip(source.scale, columns, strict=True)
    ]
    rows = table.load(columns)
    return rows.count, _samples(source.name, rows, scale)


def _columns(table: CsvTable, source: Source) -> list[int]:
    wanted: list[tuple[str, ...]] = [(plain_name(name),) for name in source.columns or ()] or [
        _COLUMNS.get(quantity) or NAMES_OF.get(quantity or "", ()) for quantity in source.quantities
    ]
    found = [column for column in map(table.find, wanted) if column is not None]
    if len(found) == len(wanted):
        return found
    names = [table.names[column] for column in table.data_columns]
    half_a_fix = set(names) & {*_LATITUDE, *_LONGITUDE}
    if not source.columns and not half_a_fix and len(names) == len(wanted):
        return table.data_columns
    expected = " and ".join(names[0] for names in wanted if names) or "the values"
    if source.quantities[0] == "x" and not source.columns:
        expected = f"latitude and longitude, or {expected}"
    raise MrkfError(
        f"{table.path} has no column for {expected}; it has {', '.join(names)}. "
        f"Rename a column, or set {source.key}.columns."
    )


def _samples(name: str, rows: SortedRows, scale: list[float]) -> Iterator[Measurement]:
    for stamps, values in rows.chunks():
        scaled = zip(*(values * scale).T.tolist(), strict=True)
        yield from map(Measurement, repeat(name), stamps, scaled)


def _fixes(source: Source, rows: SortedRows, present: list[bool]) -> Iterator[Measurement]:
    for stamps, values in rows.chunks():
        full = np.full((len(stamps), len(present)), np.nan)
        full[:, present] = values
        for stamp, (*place, status, east, north, up) in zip(stamps, full.tolist(), strict=True):
            variances = fix_variances(source, east, north, up) if present[4] else None
            known = int(status) if abs(status) < 100 else 0
            yield Measurement(source.name, stamp, tuple(place), variances, None, known)
