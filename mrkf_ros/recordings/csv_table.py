"""Reads a CSV file of samples as people, loggers and spreadsheets save it."""

import copy
import csv
import math
import re
import reprlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.errors import MrkfError
from mrkf_ros.files import read_lines
from mrkf_ros.recordings.signals import DEGREES, UNITS, Signals, split_unit, unit_of, words_of
from mrkf_ros.recordings.sorted_rows import CHUNK, SortedRows
from mrkf_ros.recordings.table_clock import TIME_NAMES, TimeHint, choose_clock, time_columns

_MISSING = ("", "na", "n/a", "#n/a", "null", "none", "-")
# The header lies within the first lines, and the next show the form of the time.
_TITLE_LINES, _FIRST_LINES, _LONGEST_HEADER = 50, 300, 100_000
_RATES = frozenset(("speed", "vx", "yaw_rate", "gyro_z"))


class CsvTable:
    """A file, or one device's part of it. `names` are as `plain_name` gives them.

    `signals` gives further names to its columns. In a file of several devices, the `keys` are the
    columns that show when this one has a sample. `label` and `doubt` are for the user.
    """

    def __init__(self, path: Path, hint: TimeHint | None = None) -> None:
        self.path, self.label, self.hint = path, path.name, hint or TimeHint()
        self.doubt = ""
        self.device: str | None = None
        self.signals: Signals = {}
        self.keys: list[int] = []
        with closing(read_lines(path)) as file:
            first = islice(file, _FIRST_LINES)
            lines = [line[:_LONGEST_HEADER].replace("\0", "") for line in first]
        if not (self._has_header(lines, is_usual=True) or self._has_header(lines, is_usual=False)):
            raise MrkfError(
                f"{path} has no header row with a time column. Name the columns in the first row, "
                f"and call the time one of: {', '.join(TIME_NAMES)}; or set table.time_column."
            )
        self._first_names = self.names[:2]
        rows = (self._cells(line) for line in lines[self._header_line :])
        self._first_rows = [row for row in rows if len(row) >= len(self.names)]
        self.clock = choose_clock(self.headers, self._first_rows, self.hint, has_rates=False)

    def part(self, columns: Sequence[int], signals: Signals) -> "CsvTable":
        """Return the table as if it had these columns alone, with a clock from among them."""
        part, own = copy.copy(self), set(columns)
        part.headers, part.names = (
            [name * (column in own) for column, name in enumerate(names)]
            for names in (self.headers, self.names)
        )
        part.signals = signals
        part.clock = choose_clock(
            part.headers, self._first_rows, self.hint, has_rates=part.has_rates
        )
        return part

    def sampled_by(self, names: Sequence[str]) -> "CsvTable":
        """Return the table of a sensor that reads these columns."""
        own, found = copy.copy(self), [self.find([plain_name(name)]) for name in names]
        if self.keys and self.keys[0] not in found:
            own.keys = [column for column in found if column is not None][:2]
        return own

    def find(self, names: Sequence[str]) -> int | None:
        """Return the column with the first of these names that is present, or else its signal."""
        name = next((name for name in names if name in self.names), None)
        if name is None:
            return next((self.signals[name] for name in names if name in self.signals), None)
        if self.names.count(name) > 1:
            raise MrkfError(f"{self.path} has two columns named {name}. Rename or remove one.")
        return self.names.index(name)

    @property
    def has_rates(self) -> bool:
        """Whether it has a speed or a turn, and is no receiver's. Those come often."""
        return not _RATES.isdisjoint(self.signals) and "latitude" not in self.signals

    @property
    def data_columns(self) -> list[int]:
        """The named columns other than the time."""
        return [i for i, name in enumerate(self.names) if name and i not in self.clock.columns]

    def has_time(self, name: str) -> bool:
        """Whether its time is in the column of this name."""
        return words_of(split_unit(self.headers[self.clock.column])[0]) == words_of(
            split_unit(name)[0]
        )

    def is_southern_or_western(self) -> bool:
        """Whether a column of letters says so of its first fix."""
        cells = {cell.strip() for row in self._first_rows[:1] for cell in row}
        return (
            "latitude" in self.signals and not cells.isdisjoint("SW") and not cells.isdisjoint("EW")
        )

    def is_numeric(self, column: int) -> bool:
        """Whether a column starts empty, or has a number in its first rows."""
        cells = [cell for row in self._first_rows if (cell := row[column].strip())]
        for cell in cells:
            with suppress(ValueError):
                self._number(cell)
                return True
        return not cells

    def unit_factor(self, column: int, *, angle: bool = False) -> float:
        """Return the factor to SI units for a header such as "speed (km/h)"."""
        unit = unit_of(self.headers[column])
        return math.pi / 180 if angle and unit in DEGREES else UNITS.get(unit, 1.0)

    def load(self, columns: Sequence[int]) -> SortedRows:
        """Check the whole file, and return these columns in order of time."""
        rows = SortedRows(len(columns), len(self.keys))
        for chunk in self._chunks([*columns, *self.keys]):
            sampled = chunk[~np.isnan(chunk[:, -1])] if self.keys else chunk
            if len(sampled):
                rows.append(self.clock.nanoseconds(sampled[:, 0]), sampled[:, 1:])
        if rows.count > 2 and rows.first == rows.last:
            raise MrkfError(f"{self.path}: every row has the same time. Save it with more digits.")
        return rows

    def _has_header(self, lines: list[str], *, is_usual: bool) -> bool:
        """A row is taken for it at once if it has a usual name for the time between delimiters."""
        for self._header_line, line in enumerate(lines[:_TITLE_LINES], 1):
            for self._delimiter in ",;\t| ":
                self.headers = self._cells(line)
                self.names = [plain_name(cell) for cell in self.headers]
                has_usual = not set(TIME_NAMES).isdisjoint(self.names)
                if len(self.names) < 2 or (is_usual and not has_usual):
                    continue
                is_sure = is_usual and self._delimiter != " "
                if is_sure or (time_columns(self.headers, self.hint) and self._has_numbers(lines)):
                    return True
        return False

    def _reader(self, lines: Any) -> Any:
        return csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)

    def _cells(self, line: str) -> list[str]:
        return next(self._reader([line]), [])

    def _has_numbers(self, lines: list[str]) -> bool:
        """Whether the next line is a row of data, and this one is not."""
        following = "".join(lines[self._header_line : self._header_line + 1]).strip()
        cells = self._cells(following)
        is_data = [re.match(r"-?\d", cell) for cell in self.headers]
        fits = len(cells) >= len(list(filter(None, self.names)))
        return fits and not any(is_data) and any(cell[:1].isdigit() for cell in cells)

    def _chunks(self, columns: list[int]) -> Iterator[Array]:
        """Yield rows of the time and these columns."""
        # With one index alone, itemgetter would give no tuple.
        pick, width = itemgetter(self.clock.column, *columns, self.clock.column), len(self.names)
        key = self.keys[0] if self.keys else None
        time_of, is_plain = self.clock.reader(self._number), self.clock.is_plain
        with closing(read_lines(self.path)) as file:
            reader = self._reader(islice(file, self._header_line, None))
            chunk: list[Any] = []
            try:
                for cells in reader:
                    try:
                        if len(cells) != width:
                            raise ValueError
                        if key is not None and not cells[key]:
                            continue
                        row = pick(cells)[:-1] if is_plain else (time_of(cells), *pick(cells)[1:-1])
                        chunk.append(tuple(map(float, row)))
                    except ValueError:
                        line = self._header_line + reader.line_num
                        chunk += self._untidy_row(cells, columns, time_of, line)
                    if len(chunk) >= CHUNK:
                        yield np.array(chunk)
                        chunk = []
            except csv.Error as error:
                line = self._header_line + reader.line_num
                raise MrkfError(f"{self.path}, line {line}: {error}. Check its quotes.") from None
            if chunk:
                yield np.array(chunk)

    def _untidy_row(
        self, cells: list[str], columns: list[int], time_of: Callable[[list[str]], float], line: int
    ) -> list[list[float]]:
        cells = [cell.strip().strip("\x1a") for cell in cells]
        first = self._first_names
        if not any(cells) or cells[0].startswith("#") or list(map(plain_name, cells[:2])) == first:
            return []
        if len(cells) <= max(self.clock.columns) + 1 < len(self.names):
            return []  # It was cut off, perhaps within its time.
        if any(cells[len(self.names) :]):
            raise MrkfError(
                f"{self.path}, line {line} has more cells than the header. "
                "With decimal commas, separate the cells with semicolons."
            )
        cells += [""] * len(self.names)
        column = self.clock.column
        try:
            row = [time_of(cells)]
            for column in columns:
                row.append(self._number(cells[column]))
        except ValueError:
            if column == self.clock.column and self.clock.unit == "text":
                text = " ".join(cells[own] for own in sorted(self.clock.columns))
                raise MrkfError(
                    f"{self.path}, line {line}: {reprlib.repr(text)} is no time. "
                    "Write it like 2024-01-31 13:45:00.5."
                ) from None
            raise MrkfError(
                f"{self.path}, line {line}: {reprlib.repr(cells[column])} in column "
                f"{self.names[column]} is not a plain number. Write it like 1234.5, or leave the "
                "cell empty."
            ) from None
        return [row]

    def _number(self, cell: str) -> float:
        try:
            return float(cell)
        except ValueError:
            if cell.lower() in _MISSING:
                return math.nan
        text = re.sub("[\u00a0\u202f]", "", cell).replace("−", "-")
        if "," in text and "." in text:
            text = text.replace(min(",.", key=text.rindex), "")
        elif self._delimiter == "," and re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
            raise ValueError("a thousand, or a decimal comma")
        return float(text.replace(",", "."))


def plain_name(header: str) -> str:
    """Return a column's name as it is compared: in lower case, with _ for spaces, and no unit."""
    return re.sub(r"[\s-]+", "_", split_unit(header)[0]).lower()
