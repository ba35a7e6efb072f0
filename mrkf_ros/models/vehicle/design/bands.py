"""The ranges of speed that get gains of their own."""

import math
from collections.abc import Sequence
from typing import Literal

from mrkf_ros.errors import MrkfError
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind
from mrkf_ros.models.vehicle.state import Shown

Speeds = tuple[float, float]

# In m/s. Any slower, and a step's travel is lost in the slip.
CRAWL = 0.1
# One set of gains stays near the optimum over this ratio of speeds.
_RATIO = 1.5
# At low speed the gains depend little on it, so the optional bands are wider.
_WIDE_RATIO = _RATIO**2
# Neighbours overlap, so that noise in the speed does not switch between them.
_OVERLAP = 1.03
# A model.min_speed above this tells that slow driving is of no interest.
_WALKING = 0.5
# Few vehicles reverse faster.
_FASTEST_IN_REVERSE = 2.5


def required_bands(slowest: float, fastest: float) -> tuple[Speeds, ...]:
    """Return the bands without which the design fails."""
    if slowest >= fastest:
        raise MrkfError("model.min_speed must be below model.max_speed. Lower it.")
    return _ladder(slowest, math.ceil(math.log(fastest / slowest, _RATIO)), _RATIO)


def optional_bands(
    slowest: float, fastest: float, kinds: Sequence[VehicleKind]
) -> tuple[Sequence[Speeds], Sequence[Speeds]]:
    """Return those for crawling and for reversing, fastest first. Any without proof is left out."""
    if slowest > _WALKING:
        return (), ()
    count = max(0, math.ceil(math.log(slowest / CRAWL, _WIDE_RATIO)))
    lowest = slowest / _WIDE_RATIO**count
    backwards = math.ceil(math.log(min(fastest, _FASTEST_IN_REVERSE) / lowest, _WIDE_RATIO))
    own = _ladder(lowest, backwards, _WIDE_RATIO) if reversing(kinds) == "own" else ()
    return _ladder(lowest, count, _WIDE_RATIO)[::-1], [(-high, -low) for low, high in own[::-1]]


def reversing(kinds: Sequence[VehicleKind]) -> Literal["none", "mirrored", "own"]:
    """Return which gains it has. With none, it may be a heading that is off by half a turn."""
    if not any(Shown.ROLLING in kind.shows or kind.is_angle for kind in kinds):
        return "none"
    layout = kinds[0].setup.layout
    is_mirrored = not any(kind.lever_arm for kind in kinds) and not (layout.tilt and layout.height)
    return "mirrored" if is_mirrored else "own"


def middle(speeds: Speeds) -> float:
    """Return the speed that a band's gains are best for."""
    return math.copysign(math.sqrt(speeds[0] * speeds[1]), speeds[0])


def _ladder(lowest: float, count: int, ratio: float) -> tuple[Speeds, ...]:
    edges = [lowest * ratio**index for index in range(count + 1)]
    return tuple((edges[i] / _OVERLAP, edges[i + 1] * _OVERLAP) for i in range(count))
