"""A table's rows in order of time, without those that only hold a sensor's last value."""

import tempfile
from collections.abc import Iterator

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.recordings.table_clock import NO_TIME

CHUNK = 8192
# A sensor's interval is this percentile of the times between changes, since readings may repeat.
_PERCENTILE = 20
# Values that last for fewer rows than this are not held.
_HELD_ROWS = 1.8


class SortedRows:
    """Rows kept on disk, so that memory stays flat. Only an unsorted file is held whole.

    The last `keys` columns show when a sensor has a new sample, and are not given back. With
    them, `count` is an upper bound.
    """

    def __init__(self, width: int, keys: int = 0) -> None:
        self._type = np.dtype([("stamp", np.int64), ("values", float, (width + keys,))])
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._ordered, self._width, self._keys = True, width, np.full((1, keys), np.nan)
        self.count, self.first, self.last = 0, -NO_TIME, NO_TIME
        # The first intervals between changes, in rows and in ns.
        self._intervals = np.zeros((0, 2), np.int64)

    def append(self, stamps: Array, values: Array) -> None:
        """Add rows."""
        self._ordered &= bool(stamps[0] >= self.last and (np.diff(stamps) >= 0).all())
        self.first, self.last = (
            min(self.first, int(stamps.min())),
            max(self.last, int(stamps.max())),
        )
        records = np.empty(len(stamps), self._type)
        records["stamp"], records["values"] = stamps, values
        if len(self._intervals) < CHUNK:
            changes = np.column_stack([np.arange(len(stamps)), stamps])[self._are_new(values)]
            self._intervals = np.vstack([self._intervals, abs(np.diff(changes, axis=0))])
        self._file.write(records.tobytes())
        self.count += len(stamps)

    def chunks(self) -> Iterator[tuple[list[int], Array]]:
        """Yield stamps and values in order of time, once."""
        interval, changed, before = self._interval_if_held(), self.first, self.first
        self._keys = self._keys * np.nan
        for records in self._sorted():
            stamps, keep = records["stamp"], np.ones(len(records), bool)
            if interval:
                keep, changed = _sampled(
                    stamps, self._are_new(records["values"]), interval, changed, before
                )
                before = int(stamps[-1])
            yield stamps[keep].tolist(), records["values"][keep, : self._width]

    def _are_new(self, values: Array) -> Array:
        """Return which rows differ in their keys from the row before."""
        keys = np.vstack([self._keys, values[:, self._width :]])
        self._keys = keys[-1:]
        return np.asarray((keys[1:] != keys[:-1]).any(axis=1))

    def _interval_if_held(self) -> float:
        if not len(self._intervals):
            return 0.0
        rows, nanoseconds = np.percentile(self._intervals, _PERCENTILE, axis=0)
        return float(nanoseconds) if rows > _HELD_ROWS else 0.0

    def _sorted(self) -> Iterator[Array]:
        with self._file as file:
            file.seek(0)
            while data := file.read(CHUNK * self._type.itemsize if self._ordered else -1):
                records = np.frombuffer(data, self._type)
                order = np.argsort(records["stamp"], kind="stable")
                for start in range(0, len(order), CHUNK):
                    yield records[order[start : start + CHUNK]]


def _sampled(
    stamps: Array, is_new: Array, interval: float, changed: int, before: int
) -> tuple[Array, int]:
    """Return which rows are samples, and the time of the last change.

    A value that lasts, such as a speed of 0, counts again in each of the sensor's intervals, unless
    a change is less than half of one away. `changed` and `before` are from the rows before these.
    """
    last = np.maximum.accumulate(np.where(is_new, stamps, changed))
    following = np.minimum.accumulate(np.where(is_new, stamps, -NO_TIME)[::-1])[::-1]
    earlier = np.concatenate([[before], stamps[:-1]])
    is_due = (stamps - last) // interval > (earlier - last) // interval
    return is_new | (is_due & (following - stamps > interval / 2)), int(last[-1])
