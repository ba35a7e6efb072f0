"""Reads the streams of a drive: one for each device in each table."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrkf_ros.errors import MrkfError
from mrkf_ros.inspection.probes import ACCEL_AXES, GYRO_AXES, Named, probes
from mrkf_ros.inspection.stream import FIX_WIDTH, IMU_AXES, PLACE, Stream
from mrkf_ros.recordings.csv_table import CsvTable
from mrkf_ros.recordings.drive import Drive, is_output
from mrkf_ros.recordings.signals import IMU, RECEIVER, WHEELS, is_known, unit_of
from mrkf_ros.recordings.table_clock import NO_TIME, time_columns
from mrkf_ros.recordings.table_samples import columns_of, has_columns, header_unit, read_table
from mrkf_ros.sensors.kind import Kind
from mrkf_ros.sensors.measurement import NS
from mrkf_ros.sensors.sensor import Source, plain_source

# These files hold this, whatever their columns are called.
_CSV_KINDS = {RECEIVER: "position", WHEELS: "speed", IMU: "gyro", "compass": "heading"}
_TILTS = ("tilt", "tilt_rate")


def survey_drive(drive: Drive, wishes: Sequence[Source]) -> list[Stream]:
    """Return a stream for each table, each wish, and each file that cannot be read."""
    wished = [(source, drive.table_of(source)) for source in wishes]
    streams = [_read(table, source) for source, table in wished]
    for stream, (source, _) in zip(streams, wished, strict=True):
        stream.wish = (source.name, tuple(kind.name for kind in source.kinds))
        stream.are_needed, stream.is_fixed = bool(source.columns), source.kinds[0].is_position
    for file in drive.files:
        name = file.stem.lower()
        try:
            if file in drive.problems:
                raise MrkfError(drive.problems[file])
            parts = [part for part in drive.parts[file] if all(part is not t for _, t in wished)]
            streams += [_stream(part, name, len(drive.parts[file]) == 1) for part in parts]
        except MrkfError as error:
            if name in _CSV_KINDS and drive.named.get(name) == file:
                raise
            streams.append(_unread(file, str(error)))
    for stream in streams:
        stream.is_sensor = stream.source.topic == drive.path.name
        alike = [s for s in streams if s.device == stream.device and s.samples]
        is_named = drive.named.get(stream.source.name.lower()) is not None
        if not is_named and (len(alike) > 1 or stream.wish) and stream.samples:
            stream.settings["file"] = stream.source.topic
    return streams


def _unread(file: Path, error: str) -> Stream:
    stream = Stream(plain_source(file.name, None))
    stream.reasons[None] = error.removeprefix(str(file)).lstrip(":, ").removesuffix(".")
    stream.reasons[None] = f"it {stream.reasons[None]}".replace("it line", "line")
    return stream


def _stream(table: CsvTable, stem: str, is_alone: bool) -> Stream:
    device = stem if is_alone and stem in (RECEIVER, WHEELS, IMU) else table.device
    kinds = [] if is_output(table) else _kinds(table)
    kinds = kinds or [kind for kind in probes() if kind.name == _CSV_KINDS.get(stem)]
    # A second receiver or a compass goes by its file's name.
    is_own = is_alone and stem.isidentifier() and stem.isascii() and table.path.suffix == ".csv"
    has_rates = any(kind.name in ("gyro", "speed") for kind in kinds) and device != RECEIVER
    name = stem if is_own and table.path.name == table.label and not has_rates else device or ""
    stream = _read(table, plain_source(name, None, *kinds))
    stream.device, stream.is_fixed = device, device == RECEIVER
    if is_output(table):
        stream.reasons[None] = "it is the track of a replay"
    if table.is_southern_or_western():
        stream.doubts.append(
            "a column of S or W is not applied. Set the receiver's columns, and a scale with -1"
        )
    return stream


def _kinds(table: CsvTable) -> list[Kind]:
    """Return a table's kinds. A tilt needs the vehicle's axes, which only our names promise."""
    kinds = [kind for kind in probes() if has_columns(table, kind)]
    is_placeless = table.device == IMU or (table.device == WHEELS and "x" not in table.signals)
    kinds = [kind for kind in kinds if not (kind.is_position and is_placeless)]
    kinds = [kind for kind in kinds if kind.name not in _TILTS or "accel_x" in table.names]
    if table.find(["yaw_rate"]) is None and has_columns(table, Named("", GYRO_AXES)):
        has_gravity = has_columns(table, Named("", ACCEL_AXES))
        kinds.append(Named(IMU_AXES, GYRO_AXES + ACCEL_AXES * has_gravity))
    return kinds


def _read(table: CsvTable, source: Source) -> Stream:
    """Read all kinds in one pass."""
    label = replace(plain_source(source.name, None), topic=table.label)
    stream, keyed = (
        Stream(label, device=table.device),
        replace(source, key=f"sensors.{source.name}"),
    )
    stamps, values, is_fix = array("d"), array("d"), False
    for chunk, _ in () if source.kinds else table.load([]).chunks():
        stamps.extend(stamp / NS for stamp in chunk if stamp != NO_TIME)
    for _, stamp, row, variances, _, status in read_table(table, keyed)[1] if source.kinds else ():
        if stamp is not None and stamp != NO_TIME:
            stamps.append(stamp / NS)
            if is_fix := status is not None:
                row = (*row[:3], status or 0, max(variances or [math.nan]), *row[3:])
            values.extend(row)
    stream.stamps, rows, first = (
        stamps,
        np.asarray(values).reshape(len(stamps), -1 if values else 0),
        0,
    )
    used: set[int] = set()
    for (kind, _), columns in zip(source.parts(), columns_of(table, keyed), strict=True):
        width = FIX_WIDTH if is_fix and not first else len(kind.quantities)
        name = PLACE if kind.is_position and not is_fix else kind.name
        stream.samples[name], first = rows[:, first : first + width], first + width
        stream.names[kind.name] = [table.headers[column].strip() for column in columns]
        stream.units[kind.name] = header_unit(table, kind) if not source.columns else 1.0
        used.update(columns)
    if (axes := stream.samples.get(IMU_AXES)) is not None and np.shape(axes)[1] == len(GYRO_AXES):
        stream.samples[IMU_AXES] = np.hstack([axes, np.zeros_like(axes)])
    stream.is_rotation = len(stream.names.get("heading", ())) > 1
    clocks = time_columns(table.headers, table.hint)
    stream.others = [
        table.headers[c].strip() for c in table.data_columns if c not in {*used, *clocks}
    ]
    units = {
        table.headers[column].strip(): unit_of(table.headers[column]) for column in sorted(used)
    }
    stream.doubts = [doubt for doubt in (table.doubt, table.clock.doubt) if doubt] + [
        f"the unit of {header} is not known, and is taken as SI. A sensor's scale converts it"
        for header, unit in units.items()
        if not is_known(unit)
    ]
    return stream
