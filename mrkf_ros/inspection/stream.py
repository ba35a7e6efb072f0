"""A topic or a table of a recording, with its timing and what it could give to the filter."""

import math
from array import array
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.sensors.rates import rate_of
from mrkf_ros.sensors.sensor import Source
from mrkf_ros.sensors.static_tree import Placement

# The three rates and three accelerations of an IMU, which show how it is mounted.
IMU_AXES = "imu_axes"
# An Imu's quaternion.
ORIENTATION = "orientation"
# The x and y of a pose, in whatever frame.
PLACE = "place"
# The columns of a fix: latitude, longitude, altitude, status and variance.
FIX_WIDTH = 5
# Receivers count in this many degrees. No angle in another usual unit is as large as the second.
_COUNT, _LEAST_COUNT = 1e-7, 1e5
# In seconds: a longer silence is a gap.
_LONGEST_BURST = 0.5


@dataclass
class Stream:
    """It holds the samples of each kind of measurement that it could give.

    `source.topic` is its label. `units` holds the factors that a table's header has already
    applied, and `placement` the place of its frame on the vehicle, by /tf_static.
    """

    source: Source
    units: dict[str, float] = field(default_factory=dict)
    stamps: "array[float] | Array" = field(default_factory=lambda: array("d"))
    latencies: "array[float]" = field(default_factory=lambda: array("d"))
    samples: "dict[str, array[float] | Array]" = field(default_factory=dict)
    placement: Placement | None = None
    # For a table or a custom message: whose it is, and the columns or fields of each kind. Those
    # go into a config if they `are_needed`. The `others` hold nothing that is known.
    device: str | None = None
    names: dict[str, list[str]] = field(default_factory=dict)
    are_needed: bool = False
    others: list[str] = field(default_factory=list)
    # The settings that lead to it, and the user's name for it with the kinds that it is to give.
    settings: dict[str, str] = field(default_factory=dict)
    wish: tuple[str, tuple[str, ...]] | None = None
    # Whether its `PLACE` is a position in a fixed frame, and whether its heading is a quaternion's.
    is_fixed: bool = False
    is_rotation: bool = False
    frame: str = ""
    # Whether it counts as a sensor, whatever its name.
    is_sensor: bool = False
    # Why it, or a kind of it, is of no use. What the user should check.
    reasons: dict[str | None, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def add(self, samples: dict[str, Measurement]) -> None:
        """Keep what one message gives for each kind."""
        _, stamp, _, _, receipt, _ = next(iter(samples.values()))
        if (time := receipt if stamp is None else stamp) is None:
            return
        assert isinstance(self.stamps, array)
        self.stamps.append(time / NS)
        if stamp is not None and receipt is not None:
            self.latencies.append((receipt - stamp) / NS)
        for kind, sample in samples.items():
            values = self.samples.setdefault(kind, array("d"))
            assert isinstance(values, array)
            values.extend(sample.values or [math.nan])
            if sample.fix_status is not None:
                values.extend((sample.fix_status, max(sample.variances or [math.nan])))

    @cached_property
    def times(self) -> Array:
        """The stamps in seconds, in order."""
        return np.sort(np.asarray(self.stamps))

    @cached_property
    def values(self) -> dict[str, Array]:
        """For each kind, a row for each of `times`. A position in metres is laid out as a fix."""
        stamps, values = np.asarray(self.stamps), {}
        order = slice(None) if (np.diff(stamps) >= 0).all() else np.argsort(stamps, kind="stable")
        for kind, samples in self.samples.items() if len(stamps) else ():
            values[kind] = np.asarray(samples).reshape(len(stamps), -1)[order]
        values.pop("", None)
        if self.in_metres and PLACE in values:
            rest = np.broadcast_to([math.nan, 0.0, math.nan], (len(stamps), FIX_WIDTH - 2))
            values["position"] = np.hstack([values[PLACE], rest])
        elif self.degrees != 1:
            values["position"] = values["position"] * [self.degrees, self.degrees, 1, 1, 1]
        return values

    @property
    def in_metres(self) -> bool:
        """Whether it has a position, and that is no fix."""
        return self.is_fixed and "position" not in self.samples

    @cached_property
    def degrees(self) -> float:
        """The unit of its latitude and longitude, where those are found by name."""
        if "position" not in self.names or not len(self.samples.get("position", ())):
            return 1.0
        sizes = np.abs(np.asarray(self.samples["position"]).reshape(len(self.stamps), -1)[:, :2])
        return _COUNT if (sizes > _LEAST_COUNT).sum() > (sizes > 0).sum() / 2 else 1.0

    @cached_property
    def rate(self) -> float:
        """Samples a second while the stream flows."""
        usual, intervals = rate_of(self.times), np.diff(self.times)
        # Samples that come in bursts are mostly far nearer together than their rate says.
        short = intervals[intervals < _LONGEST_BURST]
        mean = len(short) / float(short.sum()) if short.any() else usual
        return mean if usual > 2 * mean else usual

    def increments(self) -> "Stream | None":
        """Return the speed and the yaw rate between its poses, if it has poses that move."""
        if PLACE not in self.values or "heading" not in self.values:
            return None
        place, heading = self.values[PLACE] @ [1, 1j], self.values["heading"][:, 0]
        with np.errstate(all="ignore"):
            turns, seconds = np.angle(np.exp(1j * np.diff(heading))), np.diff(self.times)
            ahead = (np.diff(place) * np.exp(-1j * (heading[:-1] + turns / 2))).real
            rows = np.column_stack([self.times[1:], ahead / seconds, turns / seconds])
        rows = rows[np.isfinite(rows).all(axis=1)]
        stream = Stream(self.source, {}, rows[:, 0], self.latencies, device=self.device)
        stream.settings = self.settings
        stream.samples = {"speed": rows[:, 1], "yaw_rate": rows[:, 2]}
        return stream if rows[:, 1].any() else None

    @property
    def latency(self) -> float:
        """The usual seconds from stamp to receipt."""
        return float(np.median(self.latencies)) if self.latencies else math.nan
