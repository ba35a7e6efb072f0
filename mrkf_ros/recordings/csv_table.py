"""Reads a CSV file of samples as people and spreadsheets save it."""

import csv
import math
import re
import reprlib
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import datetime, timezone
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.errors import MrkfError
from mrkf_ros.files import read_lines

TIME_NAMES = ("t", "time", "timestamp", "stamp", "time_stamp", "seconds", "time_s")
NO_TIME = -(2**62)
_MISSING = ("", "na", "n/a", "#n/a", "null", "none", "-")
_WITH_UNIT = re.compile(r"([^(\[]*)[(\[](.*)[)\]]")
_TIME_UNITS = {"s": 1e9, "ms": 1e6, "us": 1e3, "µs": 1e3, "ns": 1.0}
_UNITS = {
    "km/h": 1 / 3.6,
    "kph": 1 / 3.6,
    "mph": 0.44704,
    "deg/s": math.pi / 180,
    "°/s": math.pi / 180,
}
_DEGREES = ("deg", "degree", "degrees", "°")
_CHUNK = 8192


class CsvTable:
    """A file's header. `names` are in lower case, with _ for spaces and without units."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with closing(read_lines(path)) as file:
            lines = [line.replace("\0", "") for line in islice(file, 50)]
        for self._header_line, line in enumerate(lines, 1):
            for self._delimiter in ",;\t| ":
                cells: list[str] = next(self._reader([line[:10_000]]), [])
                self.names = [plain_name(cell) for cell in cells]
                if len(cells) > 1 and (time := self.find(TIME_NAMES)) is not None:
                    if self._delimiter == " " and not self._has_numbers(lines):
                        continue
                    self._time, self._units = time, [_unit(cell) for cell in cells]
                    return
        raise MrkfError(
            f"{path} has no header row with a time column. "
            f"Name the columns in the first row, and call the time one of: {', '.join(TIME_NAMES)}."
        )

    def find(self, names: Sequence[str]) -> int | None:
        """Return the column with the first of these names that is present."""
        name = next((name for name in names if name in self.names), None)
        if name is not None and self.names.count(name) > 1:
            raise MrkfError(f"{self.path} has two columns named {name}. Rename or remove one.")
        return None if name is None else self.names.index(name)

    @property
    def data_columns(self) -> list[int]:
        """The named columns other than the time."""
        return [i for i, name in enumerate(self.names) if name and i != self._time]

    def unit_factor(self, column: int, *, angle: bool = False) -> float:
        """Return the factor to SI units for a header such as "speed (km/h)"."""
        if angle and (self._units[column] in _DEGREES or self.names[column].endswith("_deg")):
            return math.pi / 180
        return _UNITS.get(self._units[column], 1.0)

    def load(self, columns: Sequence[int]) -> "SortedRows":
        """Check the whole file, and return these columns in order of time."""
        rows = SortedRows(len(columns))
        for chunk in self._chunks([self._time, *columns]):
            rows.append(self._nanoseconds(chunk[:, 0]), chunk[:, 1:])
        if rows.count > 2 and rows.first == rows.last:
            raise MrkfError(f"{self.path}: every row has the same time. Save it with more digits.")
        return rows

    def _reader(self, lines: Any) -> Any:
        return csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)

    def _has_numbers(self, lines: list[str]) -> bool:
        following = "".join(lines[self._header_line : self._header_line + 1]).split()
        return len(following) == len(self.names) and following[0][-1].isdigit()

    def _chunks(self, columns: list[int]) -> Iterator[Array]:
        pick, width = itemgetter(*columns), len(self.names)
        with closing(read_lines(self.path)) as file:
            reader = self._reader(islice(file, self._header_line, None))
            chunk: list[Any] = []
            try:
                for cells in reader:
                    try:
                        if len(cells) != width:
                            raise ValueError
                        chunk.append(tuple(map(float, pick(cells))))
                    except ValueError:
                        chunk += self._untidy_row(
                            cells, columns, self._header_line + reader.line_num
                        )
                    if len(chunk) >= _CHUNK:
                        yield np.array(chunk)
                        chunk = []
            except csv.Error as error:
                line = self._header_line + reader.line_num
                raise MrkfError(f"{self.path}, line {line}: {error}. Check its quotes.") from None
            if chunk:
                yield np.array(chunk)

    def _untidy_row(self, cells: list[str], columns: list[int], line: int) -> list[list[float]]:
        cells = [cell.strip().strip("\x1a") for cell in cells]
        repeats_header = [plain_name(cell) for cell in cells[:2]] == self.names[:2]
        if not any(cells) or cells[0].startswith("#") or repeats_header:
            return []
        if any(cells[len(self.names) :]):
            raise MrkfError(
                f"{self.path}, line {line} has more cells than the header. "
                "With decimal commas, separate the cells with semicolons."
            )
        cells += [""] * len(self.names)
        return [[self._number(cells[column], column, line) for column in columns]]

    def _number(self, cell: str, column: int, line: int) -> float:
        if cell.lower() in _MISSING:
            return math.nan
        text = re.sub("[\u00a0\u202f]", "", cell).replace("−", "-")
        if "," in text and "." in text:
            text = text.replace(min(",.", key=text.rindex), "")
        elif self._delimiter == "," and re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
            text = "ambiguous"
        try:
            return float(text.replace(",", "."))
        except ValueError:
            if column == self._time and (seconds := _iso_time(cell)) is not None:
                return seconds
        raise MrkfError(
            f"{self.path}, line {line}: {reprlib.repr(cell)} in column {self.names[column]} is "
            "not a plain number. Write it like 1234.5, or leave the cell empty."
        )

    def _nanoseconds(self, times: Array) -> Array:
        # No date is 1e11 s after 1970, so larger numbers are its milli-, micro- or nanoseconds.
        size = np.abs(times)
        guess = np.select([size < 1e11, size < 1e14, size < 1e17], [1e9, 1e6, 1e3], 1.0)
        unit = _TIME_UNITS.get(self._units[self._time], guess)
        valid = size * unit < 4e18
        times = np.where(valid, times, 0.0)
        whole = np.floor(times)
        stamps = whole.astype(np.int64) * np.asarray(unit, dtype=np.int64)
        stamps += np.round((times - whole) * unit).astype(np.int64)
        # A float holds a date only to about 0.2 µs, and the rest is rounding noise.
        stamps = np.where(np.abs(stamps) > 1e15, (stamps + 500) // 1000 * 1000, stamps)
        return np.where(valid, stamps, NO_TIME)


class SortedRows:
    """Rows kept on disk, so that memory stays flat. Only an unsorted file is held whole."""

    def __init__(self, width: int) -> None:
        self._type = np.dtype([("stamp", np.int64), ("values", float, (width,))])
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._ordered = True
        self.count, self.first, self.last = 0, -NO_TIME, NO_TIME

    def append(self, stamps: Array, values: Array) -> None:
        """Add rows."""
        self._ordered &= bool(stamps[0] >= self.last and (np.diff(stamps) >= 0).all())
        self.first, self.last = (
            min(self.first, int(stamps.min())),
            max(self.last, int(stamps.max())),
        )
        records = np.empty(len(stamps), self._type)
        records["stamp"], records["values"] = stamps, values
        self._file.write(records.tobytes())
        self.count += len(stamps)

    def chunks(self) -> Iterator[tuple[list[int], Array]]:
        """Yield stamps and values in order of time, once."""
        with self._file as file:
            file.seek(0)
            while data := file.read(_CHUNK * self._type.itemsize if self._ordered else -1):
                records = np.frombuffer(data, self._type)
                order = np.argsort(records["stamp"], kind="stable")
                for start in range(0, len(order), _CHUNK):
                    part = records[order[start : start + _CHUNK]]
                    yield part["stamp"].tolist(), part["values"]


def plain_name(header: str) -> str:
    """Return a column's name as it is compared."""
    name = header.strip().strip("#%\ufeff").strip()
    found = _WITH_UNIT.fullmatch(name)
    return re.sub(r"[\s-]+", "_", found[1].rstrip() if found else name).lower()


def _unit(header: str) -> str:
    found = _WITH_UNIT.fullmatch(header.strip())
    return found[2].strip().lower() if found else ""


def _iso_time(cell: str) -> float | None:
    try:
        moment = datetime.fromisoformat(cell.replace("Z", "+00:00"))
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
