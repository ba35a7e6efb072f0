"""What the estimator gives out."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.faults.constants import RIVAL_SIGMAS
from mrkf_ros.faults.monitor import Finding
from mrkf_ros.geodesy import MapFrame
from mrkf_ros.models.outputs import Outputs

# In metres. Farther out, the plane has no point of the Earth below it.
_EDGE_OF_THE_MAP = 5e6


class Estimate:
    """x(k|k) at the step stamped `stamp_ns`, in the order of `Config.states`."""

    __slots__ = ("_altitude", "_finding", "_frame", "_outputs", "_state", "stamp_ns")

    def __init__(
        self,
        stamp_ns: int,
        finding: Finding,
        outputs: Outputs[Any],
        frame: MapFrame | None,
        altitude: float,
    ) -> None:
        self.stamp_ns, self._finding, self._outputs = stamp_ns, finding, outputs
        self._frame, self._altitude = frame, altitude
        self._state: list[float] | None = None

    @property
    def state(self) -> list[float]:
        """The value of each state."""
        if self._state is None:
            outputs, (outcome, _, rivals) = self._outputs, self._finding
            self._state = outputs.values(outcome.state)
            if rivals:
                # The twist steers the robot, so it stays with the rates until one is convicted.
                trusting = outputs.values(rivals[0].state)
                for index in outputs.twist:
                    self._state[index] = trusting[index]
        return list(self._state)

    @property
    def covariance(self) -> Array:
        """The n×n covariance of its error. While sensors disagree, it covers each explanation."""
        outputs, (outcome, _, rivals) = self._outputs, self._finding
        P = outputs.covariance(outcome.filtered())
        for rival in (outcome, *rivals) if rivals else ():
            apart = np.subtract(outputs.values(rival.state), self.state)
            if outputs.angle is not None:
                apart[outputs.angle] = math.remainder(apart[outputs.angle], math.tau)
            P += np.outer(apart, apart) / RIVAL_SIGMAS**2
        return P

    @property
    def std(self) -> list[float]:
        """The standard deviation of each state."""
        return list(np.sqrt(np.abs(self.covariance.diagonal())).tolist())

    @property
    def mode(self) -> str:
        """One of "periodic" (L_k), "exact", and the vehicle's "standstill", "heading unknown"."""
        outcome = self._finding.outcome
        return "periodic" if outcome.periodic else self._outputs.mode(outcome.state)

    @property
    def geodetic(self) -> tuple[float, float] | None:
        """Latitude and longitude in degrees, once there has been a fix."""
        if (place := map_point(self)) is None:
            return None
        latitude, longitude = place[0].unproject(place[1], place[2])
        return float(latitude), float(longitude)


def altitude_of(estimate: Estimate) -> float:
    """Return the altitude of the last fix before an estimate. The filter has none of its own."""
    return estimate._altitude


def excluded_channels(estimate: Estimate) -> Collection[int]:
    """Return the channels that are judged wrong."""
    return estimate._finding.verdicts


def map_point(estimate: Estimate) -> tuple[MapFrame, float, float] | None:
    """Return the map's frame with east and north in it, for converting many estimates at once."""
    frame, axes, x = estimate._frame, estimate._outputs.map_axes, estimate.state
    if frame is None or not axes:
        return None
    east, north = frame.along_track(x[axes[0]]) if len(axes) == 1 else (x[axes[0]], x[axes[1]])
    return (frame, east, north) if abs(east) + abs(north) < _EDGE_OF_THE_MAP else None
