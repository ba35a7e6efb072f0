"""Reads the timing of every stream in a recording, and the values of those that could be fused."""

import math
from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.design.summary import table
from mrkf_ros.errors import MrkfError
from mrkf_ros.recordings.bag import Bag
from mrkf_ros.recordings.csv_table import CsvTable
from mrkf_ros.recordings.drive import Drive, read_csv
from mrkf_ros.recordings.messages import Decoder, make_decoder
from mrkf_ros.recordings.recording import Recording
from mrkf_ros.sensors.fields import FIX, IMU, TWISTS
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.sensors.rows import Rows
from mrkf_ros.sensors.sensor import Source, plain_source

Progress = Callable[[Iterable[Any], str, int], Iterable[Any]]
_IMU_FIELDS = tuple(
    f"{v}.{axis}" for v in ("angular_velocity", "linear_acceleration") for axis in "xyz"
)
_CSV_KINDS = {"gps": ("x", "y"), "wheel": ("vx",), "imu": ("yaw_rate",)}


@dataclass
class Stream:
    """A topic or a CSV file. `kind` is gps, wheel, imu, or empty.

    The columns of `values` are, by kind: latitude, longitude, altitude, status, variance;
    speed and, from a bag, yaw rate; yaw rate, or from a bag three rates and three accelerations.
    """

    source: Source
    kind: str = ""
    _times: "array[float]" = field(default_factory=lambda: array("d"))
    _latencies: "array[float]" = field(default_factory=lambda: array("d"))
    _values: "array[float]" = field(default_factory=lambda: array("d"))

    def add(self, sample: Measurement) -> None:
        """Keep a sample."""
        stamp = sample.receipt_ns if sample.stamp_ns is None else sample.stamp_ns
        if stamp is None:
            return
        self._times.append(stamp / NS)
        if sample.stamp_ns is not None and sample.receipt_ns is not None:
            self._latencies.append((sample.receipt_ns - stamp) / NS)
        self._values.extend(sample.values)
        if sample.fix_status is not None:
            self._values.extend((sample.fix_status, max(sample.variances or [math.nan])))

    @cached_property
    def times(self) -> Array:
        """The stamps in seconds, in order."""
        return np.sort(np.array(self._times))

    @cached_property
    def values(self) -> Array:
        """A row for each of `times`."""
        rows = np.array(self._values).reshape(len(self._times), -1)
        return rows[np.argsort(np.array(self._times), kind="stable")]

    @cached_property
    def regular_intervals(self) -> Array:
        """The intervals between samples, without gaps."""
        intervals = np.diff(self.times)
        if not intervals.any():
            return intervals[:0]
        longest = 1.8 * np.percentile(intervals[intervals > 0], 75)
        return np.asarray(intervals[intervals <= longest])

    @property
    def rate(self) -> float:
        """Samples a second while the stream flows."""
        return 1 / float(self.regular_intervals.mean()) if self.regular_intervals.size else math.nan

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
        intervals, regular = np.diff(stream.times), stream.regular_intervals
        jitter, longest = (
            (1e3 * regular.std(), intervals.max()) if regular.size else (math.nan,) * 2
        )
        figures = (
            stream.rate,
            jitter,
            len(intervals) - len(regular),
            longest,
            1e3 * stream.latency,
        )
        cells = ["-" if math.isnan(figure) else figure for figure in figures]
        rows.append((stream.source.topic, stream.source.type or "CSV", len(stream.times), *cells))
    return table(
        ("topic", "type", "count", "Hz", "jitter ms", "gaps", "longest s", "latency ms"), rows
    )


def _survey_bag(bag: Bag, progress: Progress) -> list[Stream]:
    streams = {name: _bag_stream(name, topic.type) for name, topic in bag.topics.items()}
    decoders: dict[str, Decoder] = {}
    count = sum(topic.messages for topic in bag.topics.values())
    for name, receipt, data in progress(bag.raw_messages(streams), "messages", count):
        stream = streams[name]
        if not stream.kind:
            stream.add(Measurement(name, None, (), None, receipt))
        elif (message := bag.decode(name, data)) is not None:
            if name not in decoders:
                decoders[name] = make_decoder(stream.source, bag.topics[name].type, message)
            stream.add(decoders[name](message, receipt))
    return list(streams.values())


def _bag_stream(name: str, message_type: str) -> Stream:
    if message_type == FIX:
        return Stream(plain_source(name, FIX, Rows(("x", "y"))), "gps")
    if message_type in TWISTS:
        return Stream(plain_source(name, message_type, Rows(("vx", "yaw_rate"))), "wheel")
    if message_type == IMU:
        return Stream(
            replace(plain_source(name, IMU, Rows((None,) * 6)), fields=_IMU_FIELDS), "imu"
        )
    return Stream(plain_source(name, message_type))


def _survey_drive(drive: Drive) -> list[Stream]:
    streams = []
    for name, path in drive.tables.items():
        source = plain_source(name, None, *([Rows(_CSV_KINDS[name])] if name in _CSV_KINDS else []))
        stream = Stream(replace(source, key=f"sensors.{name}"), name if source.quantities else "")
        if stream.kind:
            for sample in read_csv(path, stream.source)[1]:
                stream.add(sample)
        else:
            try:
                for stamps, _ in CsvTable(path).load([0]).chunks():
                    for stamp in stamps:
                        stream.add(Measurement(name, stamp, ()))
            except MrkfError:
                continue  # Some other table that lies in the folder.
        streams.append(stream)
    return streams
