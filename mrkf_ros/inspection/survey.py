"""Reads the timing of every stream in a recording, and the values of those that could be fused."""

import math
from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.config.parameters import parameters_for
from mrkf_ros.design.summary import table
from mrkf_ros.errors import MrkfError
from mrkf_ros.models.vehicle.layout import StateLayout
from mrkf_ros.models.vehicle.measurements.catalogue import KINDS
from mrkf_ros.models.vehicle.measurements.height import Height
from mrkf_ros.models.vehicle.measurements.kind import Setup
from mrkf_ros.models.vehicle.measurements.tilt import TiltRate
from mrkf_ros.recordings.bag import Bag
from mrkf_ros.recordings.csv_table import CsvTable
from mrkf_ros.recordings.drive import Drive, has_columns, header_unit, read_csv
from mrkf_ros.recordings.frames import static_topics
from mrkf_ros.recordings.messages import Decoder, make_decoder
from mrkf_ros.recordings.recording import Recording
from mrkf_ros.sensors.fields import FIXES, IMU, POSES
from mrkf_ros.sensors.kind import Kind
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.sensors.rates import rate_of, regular_intervals
from mrkf_ros.sensors.rows import Rows
from mrkf_ros.sensors.sensor import Source, plain_source
from mrkf_ros.sensors.static_tree import Placement, StaticTree, frame_name

Progress = Callable[[Iterable[Any], str, int], Iterable[Any]]
# The three rates and three accelerations of an Imu, which show how it is mounted.
IMU_AXES = "imu_axes"
# An Imu's quaternion.
ORIENTATION = "orientation"
# The x and y of a pose, in whatever frame.
PLACE = "place"
_IMU_FIELDS = tuple(
    f"{v}.{axis}" for v in ("angular_velocity", "linear_acceleration") for axis in "xyz"
)
# These files hold this, whatever their columns are called.
_CSV_KINDS = {"gps": "position", "wheel": "speed", "imu": "gyro", "compass": "heading"}
# Wheels are read with these lengths as 1 m, and the true ones are fitted afterwards.
_GEOMETRY = {"wheel_radius": (1.0,), "wheel_track": 1.0, "wheelbase": 1.0}
# In Hz. Slower fixes fit no frame of the vehicle, and calibrating on them can take hours.
_SLOWEST_FIXES = 0.009


@dataclass
class Stream:
    """A topic or a CSV file, with the samples of each kind of measurement that it could give.

    A fix's columns are latitude, longitude, altitude, status and variance. `units` holds the
    factors that a table's header has already applied, and `placement` the place of its frame on
    the vehicle, by /tf_static.
    """

    source: Source
    units: dict[str, float] = field(default_factory=dict)
    _times: "array[float]" = field(default_factory=lambda: array("d"))
    _latencies: "array[float]" = field(default_factory=lambda: array("d"))
    _values: "dict[str, array[float]]" = field(default_factory=dict)
    placement: Placement | None = None

    def add(self, samples: dict[str, Measurement]) -> None:
        """Keep what one message gives for each kind."""
        _, stamp, _, _, receipt, _ = next(iter(samples.values()))
        if (time := receipt if stamp is None else stamp) is None:
            return
        self._times.append(time / NS)
        if stamp is not None and receipt is not None:
            self._latencies.append((receipt - stamp) / NS)
        for kind, sample in samples.items():
            values = self._values.setdefault(kind, array("d"))
            values.extend(sample.values or [math.nan])
            if sample.fix_status is not None:
                values.extend((sample.fix_status, max(sample.variances or [math.nan])))

    @cached_property
    def times(self) -> Array:
        """The stamps in seconds, in order."""
        return np.sort(np.array(self._times))

    @cached_property
    def values(self) -> dict[str, Array]:
        """For each kind, a row for each of `times`."""
        order = np.argsort(np.array(self._times), kind="stable")
        return {k: np.array(v).reshape(len(order), -1)[order] for k, v in self._values.items() if k}

    @cached_property
    def rate(self) -> float:
        """Samples a second while the stream flows."""
        return rate_of(self.times)

    def increments(self) -> "Stream | None":
        """Return the speed and the yaw rate between its poses, if it has poses that move."""
        place = self.values.get(PLACE, self.values.get("position", np.zeros((0, 0))))
        if place.shape[1] != 2 or "heading" not in self.values:
            return None
        heading, seconds = self.values["heading"][:, 0], np.diff(self.times)
        with np.errstate(all="ignore"):
            turns = np.angle(np.exp(1j * np.diff(heading)))
            ahead = (np.diff(place @ [1, 1j]) * np.exp(-1j * (heading[:-1] + turns / 2))).real
            rows = np.column_stack([self.times[1:], ahead / seconds, turns / seconds])
        rows = rows[np.isfinite(rows).all(axis=1)]
        values = {"speed": array("d", rows[:, 1]), "yaw_rate": array("d", rows[:, 2])}
        stream = Stream(self.source, {}, array("d", rows[:, 0]), self._latencies, values)
        return stream if rows[:, 1].any() else None

    @property
    def latency(self) -> float:
        """The usual seconds from stamp to receipt."""
        return float(np.median(self._latencies)) if self._latencies else math.nan


def survey(recording: Recording, progress: Progress) -> list[Stream]:
    """Return every stream of a recording."""
    return (
        _survey_bag(recording, progress) if isinstance(recording, Bag) else _survey_drive(recording)
    )


def survey_table(streams: list[Stream]) -> str:
    """Return the streams' timing, for people."""
    rows = []
    for stream in streams:
        intervals, regular = np.diff(stream.times), regular_intervals(stream.times)
        jitter, longest = (
            (1e3 * regular.std(), intervals.max()) if regular.size else (math.nan,) * 2
        )
        figures = (
            stream.rate,
            round(jitter, 2),
            len(intervals) - len(regular),
            longest,
            1e3 * stream.latency,
        )
        cells = ["-" if math.isnan(figure) else figure for figure in figures]
        rows.append((stream.source.topic, stream.source.type or "CSV", len(stream.times), *cells))
    return table(
        ("topic", "type", "count", "Hz", "jitter ms", "gaps", "longest s", "latency ms"), rows
    )


def refuse_sparse(receivers: list[Stream]) -> None:
    """Raise if a receiver reports too seldom for any config."""
    for stream in receivers:
        if stream.rate < _SLOWEST_FIXES:
            raise MrkfError(
                f"{stream.source.topic} has a fix every {1 / stream.rate:.4g} s, and the vehicle "
                f"needs one in {1 / _SLOWEST_FIXES:.0f} s. Check the unit of its times: "
                "a CSV column of milliseconds is named t (ms)."
            )


def _probes(**geometry: Any) -> list[Kind]:
    """Return every kind of the vehicle, with default settings."""
    values = {key: p.default for key, p in parameters_for("vehicle", ("probe",)).items()}
    values |= {f"sensors.probe.{name}": value for name, value in geometry.items()}
    # A height comes with the fix.
    kinds = [kind for kind in KINDS if kind is not Height] + [TiltRate]
    return [kind(Setup("probe", 1.0, values, StateLayout(values))) for kind in kinds]


def _survey_bag(bag: Bag, progress: Progress) -> list[Stream]:
    streams = {name: Stream(plain_source(name, topic.type)) for name, topic in bag.topics.items()}
    sources = {name: _bag_sources(name, topic.type) for name, topic in bag.topics.items()}
    decoders: dict[str, dict[str, Decoder]] = {}
    count = sum(topic.messages for topic in bag.topics.values())
    for name, receipt, data in progress(bag.raw_messages(streams), "messages", count):
        if not sources[name]:
            streams[name].add({"": Measurement(name, None, (), None, receipt)})
        elif (message := bag.decode(name, data)) is not None:
            if name not in decoders:
                decoders[name] = {
                    kind: make_decoder(source, bag.topics[name].type, message)
                    for kind, source in sources[name].items()
                }
            streams[name].add({k: read(message, receipt) for k, read in decoders[name].items()})
    _place(bag, {name: streams[name] for name in decoders})
    return list(streams.values())


def _place(bag: Bag, streams: dict[str, Stream]) -> None:
    """Give the IMUs and the antennas their places, in the frame that the wheels name."""
    tree, firsts = StaticTree(), {name: next(bag.decoded(name)) for name in streams}
    for static in (message for topic in static_topics(bag) for message in bag.decoded(topic)):
        for link in static.transforms:
            tree.add(link)
    children = (frame_name(getattr(message, "child_frame_id", "")) for message in firsts.values())
    base = next(filter(None, children), "base_link")
    for name, stream in streams.items():
        if stream.source.type in (IMU, *FIXES):
            stream.placement = tree.placement(frame_name(firsts[name].header.frame_id), base)


def _bag_sources(topic: str, message_type: str) -> dict[str, Source]:
    # A position in metres is in some frame of its own, so only fixes are proposed.
    sources = {
        kind.name: plain_source(topic, message_type, kind)
        for kind in _probes(**_GEOMETRY)
        if (message_type in FIXES if kind.takes_fix else kind.carrier(message_type))
        and kind.name not in ("tilt", "tilt_rate")  # These need the mounting first.
    }
    if message_type in POSES:
        sources[PLACE] = plain_source(topic, message_type, Rows(("x", "y")))
    if message_type == IMU:
        axes = plain_source(topic, IMU, Rows((None,) * len(_IMU_FIELDS)))
        sources[IMU_AXES] = replace(axes, fields=_IMU_FIELDS)
        rotation = plain_source(topic, IMU, Rows((None,) * 4))
        sources[ORIENTATION] = replace(rotation, fields=tuple(f"orientation.{a}" for a in "xyzw"))
    return sources


def _survey_drive(drive: Drive) -> list[Stream]:
    streams = []
    for name, path in drive.tables.items():
        try:
            streams.append(_csv_stream(name, path))
        except MrkfError:
            if name in _CSV_KINDS:  # Others are just tables that lie in the folder.
                raise
    return streams


def _csv_stream(name: str, path: Path) -> Stream:
    table, stream = CsvTable(path), Stream(plain_source(name, None))
    # The output of a replay is no sensor.
    kinds = [k for k in _probes() if has_columns(table, k) and "periodic" not in table.names]
    kinds = kinds or [kind for kind in _probes() if kind.name == _CSV_KINDS.get(name)]
    stream.units = {kind.name: header_unit(table, kind) for kind in kinds}
    sources = (replace(plain_source(name, None, kind), key=f"sensors.{name}") for kind in kinds)
    for samples in zip(*(read_csv(path, source)[1] for source in sources), strict=True):
        stream.add({kind.name: sample for kind, sample in zip(kinds, samples, strict=True)})
    for stamps, _ in () if kinds else table.load([0]).chunks():
        for stamp in stamps:
            stream.add({"": Measurement(name, stamp, ())})
    return stream
