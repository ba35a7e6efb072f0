"""Which sensor reports at which slot of the frame."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrkf_ros.errors import MrkfError

# Less than the slack with which a sample may miss its slot, over one interval.
_ROUNDING = 0.05
# A rate that is written to three digits still names its cycle.
_PATTERN_ROUNDING = 0.005
# An exact frame is kept unless it is this many times longer than a rounded one.
_WORTH_ROUNDING = 10


class Pattern(NamedTuple):
    """Uneven slots, in order, which repeat every `cycle` steps."""

    slots: tuple[int, ...]
    cycle: int


def make_pattern(key: str, slots: tuple[int, ...], rate: float, dt: float) -> Pattern:
    """Return the pattern in which these slots have this mean rate."""
    if min(slots) < 0 or len(set(slots)) < len(slots):
        raise MrkfError(f"{key}.slots is {list(slots)}. Give distinct steps, from 0 on.")
    steps, count = len(slots) / (rate * dt), len(slots)
    cycle = max(round(steps), max(slots) + 1)
    if abs(steps / cycle - 1) > _PATTERN_ROUNDING:
        raise MrkfError(
            f"{key}.slots {list(slots)} do not fit {key}.rate {rate:g}: they would repeat every "
            f"{steps:.4g} steps, and need {max(slots) + 1} or more whole steps. The rate is their "
            f"number over the pattern's seconds, such as {count / (cycle * dt):.4g} for {cycle} "
            "steps."
        )
    return Pattern(tuple(sorted(slots)), cycle)


@dataclass(frozen=True)
class Schedule:
    """A frame of `period` steps. `slots` and `samples` have one entry a sensor.

    `samples` is how many a sensor delivers in one of its steps, and `notes` tell of rounding.
    """

    period: int
    slots: tuple[tuple[int, ...], ...]
    samples: tuple[float, ...]
    notes: tuple[str, ...]


def make_schedule(
    dt: float,
    sensors: Mapping[str, tuple[float, int]],
    limit: int,
    patterns: Mapping[str, Pattern] | None = None,
) -> Schedule:
    """Return the shortest frame for sensors given as name: (rate, offset).

    Rates are kept exactly unless rounding them by up to 5% makes the frame ten times shorter,
    or is needed to stay within `limit` steps. The frame holds whole cycles of the `patterns`.
    """
    patterns = patterns or {}
    if (cycle := math.lcm(*(pattern.cycle for pattern in patterns.values()))) > limit:
        names = " and ".join(f"sensors.{name}.slots" for name in patterns)
        raise MrkfError(
            f"A frame for {names} has {cycle} steps; this model's limit is {limit}. "
            "Choose shorter cycles that divide each other, or raise dt."
        )
    shares = np.minimum([rate * dt for rate, _ in sensors.values()], 1.0)
    periods = np.arange(cycle, limit + 1, cycle)
    reports = np.outer(periods, shares)
    error = np.abs(np.round(reports) / reports - 1).max(axis=1)
    rough, exact = periods[error <= _ROUNDING], periods[error <= 1e-6]
    if not rough.size:
        raise MrkfError(_too_long(dt, sensors, limit))
    period = int(exact[0] if exact.size and exact[0] <= _WORTH_ROUNDING * rough[0] else rough[0])
    slots, notes = [], []
    for (name, (rate, offset)), share in zip(sensors.items(), shares, strict=True):
        count = round(share * period)
        starts = (math.floor(j * period / count + 0.5) for j in range(count))
        if own := patterns.get(name):
            starts = (first + slot for first in range(0, period, own.cycle) for slot in own.slots)
        slots.append(tuple((start + offset) % period for start in starts))
        if abs(count / period / share - 1) > 1e-6:
            notes.append(f"{name}: {rate:g} Hz is rounded to {count / period / dt:.4g} Hz")
    samples = tuple(max(1.0, rate * dt) for rate, _ in sensors.values())
    return Schedule(period, tuple(slots), samples, tuple(notes))


def _too_long(dt: float, sensors: Mapping[str, tuple[float, int]], limit: int) -> str:
    slowest = min(rate for rate, _ in sensors.values())
    frame_rate = 1 / (dt * min(limit, max(1, round(1 / (slowest * dt)))))
    fitting = {name: max(1, round(r / frame_rate)) * frame_rate for name, (r, _) in sensors.items()}
    changes = [
        f"sensors.{name}.rate: {rate:.6g}"
        for name, rate in fitting.items()
        if abs(rate / sensors[name][0] - 1) > 1e-6 and rate * dt < 1
    ]
    return (
        f"At dt {dt:g} these rates need a frame longer than this model's limit of {limit} steps. "
        f"These rates would fit: {', '.join(changes)}. Or raise dt to {1 / (slowest * limit):.3g} "
        "or more."
    )
