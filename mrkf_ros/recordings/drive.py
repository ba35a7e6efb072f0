"""A drive: a folder of tables and NMEA logs, or one such file."""

import heapq
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from operator import itemgetter
from pathlib import Path

from mrkf_ros.errors import MrkfError
from mrkf_ros.recordings import nmea
from mrkf_ros.recordings.csv_table import CsvTable, plain_name
from mrkf_ros.recordings.signals import DERIVED, IMU, RECEIVER, WHEELS
from mrkf_ros.recordings.table_clock import NO_TIME, TimeHint
from mrkf_ros.recordings.table_parts import parts_of, whole
from mrkf_ros.recordings.table_samples import has_columns, read_table
from mrkf_ros.sensors.measurement import Measurement
from mrkf_ros.sensors.sensor import INPUT, Source

_TEXT = (".csv", ".tsv", ".txt", ".log", ".dat", ".nmea", ".nma", ".gps", ".ubx", "")
# Whose a sensor's first quantity is. A receiver's speed does not stand in for the wheels.
_DEVICES = {"x": RECEIVER, "vx": WHEELS, "yaw_rate": IMU}


class Drive:
    """Its samples come in order of stamp, and have no time of receipt.

    `parts` has each file's tables, and `problems` says why a file has none.
    """

    def __init__(self, path: Path, hint: TimeHint | None = None) -> None:
        self.path, self._hint = path, hint
        found = sorted(path.iterdir()) if path.is_dir() else [path]
        self.files = [file for file in found if not file.name.startswith(".") and not file.is_dir()]
        self.named = {f.stem.lower(): f for f in self.files if f.suffix.lower() == ".csv"}
        self.parts: dict[Path, list[CsvTable]] = {}
        self.problems: dict[Path, str] = {}
        self._wholes: dict[Path, CsvTable] = {}
        for file in self.files:
            try:
                table = self._open(file)
                self.parts[file] = parts_of(table)
                self._wholes[file] = whole(table, self.parts[file])
            except MrkfError as error:
                self.problems[file] = str(error)
        self._share_units()
        if hint and hint.column and not any(t.has_time(hint.column) for t in self._wholes.values()):
            raise MrkfError(f"No table in {path} has {hint.column}. Correct table.time_column.")

    @property
    def tables(self) -> list[CsvTable]:
        """The parts of all files."""
        return [part for parts in self.parts.values() for part in parts]

    def inputs(self, sources: Sequence[Source]) -> list[Path]:
        """Return the files that an output must not replace: all but an earlier replay's."""
        outputs = [file for file, table in self._wholes.items() if is_output(table)]
        kept = [file for file in self._wholes if file not in outputs]
        names = [source.name.lower() for source in sources]
        return kept + [file for name, file in self.named.items() if name in names]

    def has(self, source: Source) -> bool:
        """Whether there is a table for this source."""
        with suppress(MrkfError):
            return bool(source.name.lower() in self.named or self.table_of(source))
        return False

    def table_of(self, source: Source) -> CsvTable:
        """Return the table that `file` names; else NAME.csv; else the one that holds its kinds."""
        table = self._located(source)
        return table.sampled_by(source.columns) if source.columns else table

    def is_derived(self, table: CsvTable) -> bool:
        """Whether its name says that it is no sensor. A file that is given alone is one."""
        return table.label != self.path.name and bool(DERIVED.search(table.label.lower()))

    def _located(self, source: Source) -> CsvTable:
        if source.file:
            labelled = [table for table in self.tables if table.label == source.file]
            file = next((f for f in self.files if f.name == source.file), None)
            if not (labelled or file):
                raise MrkfError(
                    f"{self.path} has no {source.file}. Set {source.key}.file to one of: "
                    f"{_labels(self.tables)}."
                )
            return self._within(file, source) if file else _fitting(labelled, source, labelled)[0]
        if file := self.named.get(source.name.lower()):
            return self._within(file, source)
        offered = [t for t in self.tables if not (is_output(t) or self.is_derived(t))]
        found = _fitting(offered, source, []) if source.name != INPUT else []
        if len({table.label for table in found}) > 1:
            raise MrkfError(
                f"{self.path} has several tables for {source.name}. Set {source.key}.file to one "
                f"of: {_labels(found)}."
            )
        if not found:
            raise MrkfError(
                f"{self.path} has no {source.name}.csv, and no other table with its columns; it "
                f"holds {', '.join(file.name for file in self.files)}. Set {source.key}.file and "
                f"{source.key}.columns, or leave {source.name} out of sensors.names."
            )
        return found[0]

    def measurements(self, sources: Sequence[Source]) -> tuple[int, Iterator[Measurement]]:
        """Check the files, and return how many samples there are at most, and a stream of them."""
        tables = [self.table_of(source) for source in sources]
        users: dict[tuple[object, ...], Source] = {}
        for source, table in zip(sources, tables, strict=True):
            first = users.setdefault((table.label, source.quantities, source.columns), source)
            if first is not source:
                raise MrkfError(
                    f"{first.name} and {source.name} would both read {table.label}. Add a "
                    "file, set each one's file or columns, or leave one out of sensors.names."
                )
        counts, streams = zip(*map(read_table, tables, sources), strict=True)
        merged = heapq.merge(*streams, key=itemgetter(1))
        return sum(counts), (m if m[1] != NO_TIME else m._replace(stamp_ns=None) for m in merged)

    def _within(self, file: Path, source: Source) -> CsvTable:
        """Return the part of a file that has all of a source's columns, or else the whole."""
        if file in self.problems:
            raise MrkfError(self.problems[file])
        parts = self.parts[file]
        holding = [part for part in parts if _holds(part, source)]
        only = parts if len(parts) == 1 else [self._wholes[file]]
        return _fitting(parts, source, holding or only)[0]

    def _open(self, file: Path) -> CsvTable:
        if file.suffix.lower() not in _TEXT:
            raise MrkfError(f"{file} is not named like a table or an NMEA log.")
        if file.suffix.lower() == ".csv":  # A table may keep the raw sentences in a column.
            with suppress(MrkfError):
                return CsvTable(file, self._hint)
        if not nmea.is_nmea(file):
            return CsvTable(file, self._hint)
        folder = tempfile.mkdtemp()
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        doubt = nmea.write_table(file, copy := Path(folder, "nmea.csv"))
        table = CsvTable(copy)
        table.label, table.doubt = file.name, doubt
        return table

    def _share_units(self) -> None:
        """One logger counts alike in all its files, and only its slower sensors show in what."""
        tables = [*self.tables, *self._wholes.values()]
        guessed = {t.names[t.clock.column]: t.clock for t in tables if t.clock.is_guessed}
        for table in tables:
            if table.clock.is_whole and (clock := guessed.get(table.names[table.clock.column])):
                table.clock = replace(clock, column=table.clock.column)


def is_output(table: CsvTable) -> bool:
    """Whether a table is the track of a replay."""
    return "periodic" in table.names


def _holds(table: CsvTable, source: Source) -> bool:
    if source.columns:
        return all(table.find([plain_name(name)]) is not None for name in source.columns)
    return all(has_columns(table, kind) for kind in source.kinds)


def _fitting(tables: list[CsvTable], source: Source, otherwise: list[CsvTable]) -> list[CsvTable]:
    """Return the tables of the source's device that have its columns."""
    device = _DEVICES.get(source.quantities[0] or "") if not source.columns else None
    return [t for t in tables if device in (None, t.device) and _holds(t, source)] or otherwise


def _labels(tables: list[CsvTable]) -> str:
    return ", ".join(dict.fromkeys(table.label for table in tables))
