"""Reads a sensor's measurements from a table."""

from collections.abc import Callable, Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.errors import MrkfError
from mrkf_ros.recordings.csv_table import CsvTable, plain_name
from mrkf_ros.recordings.sorted_rows import SortedRows
from mrkf_ros.sensors.carriers import Columns
from mrkf_ros.sensors.fixes import LATITUDE, LONGITUDE, degree_rows, fix_variances
from mrkf_ros.sensors.kind import Kind
from mrkf_ros.sensors.measurement import ABSENT, Measurement
from mrkf_ros.sensors.sensor import Source

_FIX_EXTRAS = (("altitude", "alt"), ("status",), ("var_east",), ("var_north",), ("var_up",))
# A NavSatStatus is one byte. Any other number in the column counts as a plain fix.
_LARGEST_STATUS = 100


class _Part(NamedTuple):
    """The columns of one kind, their factors to SI units, and what makes its rows of them."""

    columns: list[int]
    units: list[float]
    convert: Callable[[Array], Array] | None = None


def read_table(table: CsvTable, source: Source) -> tuple[int, Iterator[Measurement]]:
    """Return how many samples a table has at most, and a stream of them."""
    fix, parts = _layout(table, source)
    columns = [column for part in parts for column in part.columns]
    extras = _fix_extras(table) if fix else []
    rows = table.load([*columns, *fix, *(column for column in extras if column is not None)])
    if fix:
        present = [column is not None for column in (*fix, *extras)]
        return rows.count, _fixes(source, rows, parts, present, list(fix.values()))
    return rows.count, _samples(source.name, rows, parts)


def columns_of(table: CsvTable, source: Source) -> list[list[int]]:
    """Return the columns that each of a source's kinds is read from."""
    fix, parts = _layout(table, source) if source.kinds else ({}, [])
    whole = [*fix, *(column for column in _fix_extras(table) if column is not None)]
    return [whole] * bool(fix) + [part.columns for part in parts]


def has_columns(table: CsvTable, kind: Kind) -> bool:
    """Whether a table names the columns of a kind."""
    is_fix = kind.takes_fix and None not in (table.find(LATITUDE), table.find(LONGITUDE))
    return is_fix or _find(table, kind.columns()) is not None


def header_unit(table: CsvTable, kind: Kind) -> float:
    """Return the factor that a kind's column gets from its header. A `scale` replaces it."""
    columns, choice = _find(table, kind.columns()) or (table.data_columns, kind.columns()[0])
    is_plain = len(columns) == 1 and not choice.convert
    return table.unit_factor(columns[0], angle=kind.is_angle) if is_plain else 1.0


def _layout(table: CsvTable, source: Source) -> tuple[dict[int, float], list[_Part]]:
    fix = _fix_columns(table, source)
    return fix, [_part(table, source, *part) for part in list(source.parts())[bool(fix) :]]


def _fix_extras(table: CsvTable) -> list[int | None]:
    found = (table.find(names) for names in _FIX_EXTRAS)
    return [column if column is not None and table.is_numeric(column) else None for column in found]


def _fix_columns(table: CsvTable, source: Source) -> dict[int, float]:
    """Return the columns of latitude and longitude with their factors, or nothing."""
    names: list[tuple[str, ...]]
    if source.columns is None:
        names, scale = [LATITUDE, LONGITUDE] if source.kinds[0].takes_fix else [], [1.0, 1.0]
    else:
        given = [plain_name(name) for name in source.columns]
        signals: dict[int | None, str] = {column: own for own, column in table.signals.items()}
        meant = [signals.get(table.find([name]), name) for name in given]
        rows = degree_rows(source, "columns", meant) or ()
        names, scale = [(given[row],) for row in rows], [source.scale[row] for row in rows]
    columns = [column for column in map(table.find, names) if column is not None]
    return dict(zip(columns, scale, strict=True)) if len(columns) == len(scale) else {}


def _find(table: CsvTable, choices: list[Columns]) -> tuple[list[int], Columns] | None:
    for choice in choices:
        found = [column for column in map(table.find, choice.names) if column is not None]
        if len(found) == len(choice.names):
            return found, choice
    return None


def _part(table: CsvTable, source: Source, kind: Kind, own: slice) -> _Part:
    given = [Columns(tuple((plain_name(name),) for name in (source.columns or ())[own]))]
    choices, scale = given if source.columns else kind.columns(), source.scale[own]
    columns, choice = _find(table, choices) or (
        _unnamed(table, source, kind, own, choices[0]),
        choices[0],
    )
    if convert := choice.convert:
        units = [table.unit_factor(c, angle=choice.has_angles) for c in columns]
        return _Part(columns, units, lambda values: convert(values) * scale)
    pairs = zip(scale, columns, strict=True)
    return _Part(
        columns, [s if s != 1 else table.unit_factor(c, angle=kind.is_angle) for s, c in pairs]
    )


def _unnamed(table: CsvTable, source: Source, kind: Kind, own: slice, wanted: Columns) -> list[int]:
    """Return a kind's columns by their order, if the table has as many as the source has rows."""
    named = (_find(table, other.columns()) for other in source.kinds)
    taken = {column for found in named if found for column in found[0]}
    names = [table.names[column] for column in table.data_columns]
    half_a_fix = set(names) & {*LATITUDE, *LONGITUDE}
    fits = len(names) == len(source.quantities) and taken.isdisjoint(table.data_columns[own])
    if fits and not source.columns and not half_a_fix:
        return table.data_columns[own]
    expected = " and ".join(names[0] for names in wanted.names if names) or "the values"
    if expected.startswith("x") and not source.columns:
        expected = f"latitude and longitude, or {expected}"
    raise MrkfError(
        f"{table.path} has no column for {expected}; it has {', '.join(names)}. "
        f"Rename a column, or set {source.key}.columns{kind.other_columns}."
    )


def _converted(values: Array, parts: list[_Part]) -> Array:
    """Return the parts' rows, from the first columns."""
    rows = [values[:, :0]]
    for columns, units, convert in parts:
        own, values = values[:, : len(columns)] * units, values[:, len(columns) :]
        with np.errstate(all="ignore"):
            rows.append(convert(own) if convert else own)
    return np.hstack(rows)


def _samples(name: str, rows: SortedRows, parts: list[_Part]) -> Iterator[Measurement]:
    for stamps, values in rows.chunks():
        converted = map(tuple, _converted(values, parts).tolist())
        yield from map(Measurement, repeat(name), stamps, converted)


def _fixes(
    source: Source, rows: SortedRows, parts: list[_Part], present: list[bool], scale: list[float]
) -> Iterator[Measurement]:
    rows_of_fix = len(source.kinds[0].quantities)
    heights = [quantity == "z" and present[-1] for quantity in source.quantities[rows_of_fix:]]
    for stamps, values in rows.chunks():
        others, full = _converted(values, parts), np.full((len(stamps), len(present)), np.nan)
        full[:, present] = values[:, -sum(present) :]
        full[:, :2] *= scale
        for stamp, row, rest in zip(stamps, full.tolist(), others.tolist(), strict=True):
            *place, status, east, north, up = row
            variances = (
                *fix_variances(source, east, north, up),
                *[up if z else ABSENT for z in heights],
            )
            known = int(status) if abs(status) < _LARGEST_STATUS else 0
            yield Measurement(
                source.name, stamp, (*place, *rest), variances if present[4] else None, None, known
            )
