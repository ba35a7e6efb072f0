"""The vehicle's state as users see it: in the map, with true speeds."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.outputs import Learned, Outputs
from mrkf_ros.models.vehicle.design.bands import CRAWL
from mrkf_ros.models.vehicle.equations import Equations
from mrkf_ros.models.vehicle.latency import LatencyEstimator
from mrkf_ros.models.vehicle.layout import ACCELERATION, HEADING, POSE, SCALE, SPEED, YAW_RATE, X, Y
from mrkf_ros.models.vehicle.learned import learned
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind
from mrkf_ros.models.vehicle.startup.heading import provisional_variance
from mrkf_ros.models.vehicle.state import VehicleState
from mrkf_ros.parameters.parameter import Values
from mrkf_ros.sensors.sensor import Channel

# The variance of a heading that is equally likely in all directions.
_ANY_HEADING = math.pi**2 / 3
# That of an accelerometer's bias and mounting, which pass for tilt: half a degree.
_MOUNTING = 0.009**2


class VehicleOutputs(Outputs[VehicleState]):
    """The covariance includes what P leaves out: the latency, and a heading that is unknown."""

    angle = HEADING

    def __init__(
        self,
        values: Values,
        equations: Equations,
        channels: Sequence[Channel],
        kinds: Sequence[VehicleKind],
        latency: LatencyEstimator,
    ) -> None:
        super().__init__((X, Y))
        self._equations, self._layout, self._latency = equations, equations.layout, latency
        self._pairs = list(zip(channels, kinds, strict=True))
        self._slowest: float = min(values["model.min_speed"], CRAWL)
        self._standstill_speed: float = values["model.standstill_speed"]
        self._longest_arm = max(abs(kind.lever_arm) for kind in kinds)
        self._pairs_shown = [east for east in self._layout.pairs if east < self._layout.published]
        # Without a position, these define north. They turn with a heading that is set.
        self._offsets = [k.bias for k in kinds if k.is_angle and not self._layout.has_position]
        self.twist = tuple(filter(None, (SPEED, ACCELERATION, YAW_RATE, self._layout.sideways)))
        self._selection = np.eye(self._layout.published, len(self._layout.all))

    def values(self, state: VehicleState) -> list[float]:
        values = self._equations.published(state.x)
        # No fix is stamped before it is taken, so early fixes show that the wheels are late.
        if (latency := self._latency.current(state).seconds) < 0:
            values[X] -= latency * values[SPEED] * math.cos(values[HEADING])
            values[Y] -= latency * values[SPEED] * math.sin(values[HEADING])
        return values

    def covariance(self, state: VehicleState) -> Array:
        x, J = state.x, self._selection.copy()
        cos, sin = math.cos(x[HEADING]), math.sin(x[HEADING])
        for east in self._pairs_shown:
            J[east, east] = J[east + 1, east + 1] = cos
            J[east, east + 1], J[east + 1, east] = -sin, sin
        J[SPEED, SPEED], J[SPEED, SCALE] = 1 + x[SCALE], x[SPEED]
        P: Array = J.dot(state.P).dot(J.T)
        if (error := self._latency.one_sigma_error(state)) is not None:
            P += error[: len(P)] * error[: len(P), None]
        if state.stopped:
            # Others would read a variance of 0 as perfect, or as missing.
            P[self.twist, self.twist] += self._standstill_speed**2
        for angle in self._layout.tilt:
            P[angle, angle] += _MOUNTING
        if state.alignment is not None:
            P[HEADING, HEADING] = provisional_variance(state) or _ANY_HEADING
            P[[X, Y], [X, Y]] += self._longest_arm**2 / 2
        return P

    def mode(self, state: VehicleState) -> str:
        if state.alignment is not None and provisional_variance(state) is None:
            return "heading unknown"
        return "standstill" if state.stopped else "exact"

    def is_moving(self, state: VehicleState) -> bool:
        return abs(state.x[SPEED]) >= self._slowest

    def learned(self, state: VehicleState, units: Mapping[str, float]) -> list[Learned]:
        latency = self._latency.current(state)
        return list(learned(self._pairs, self.values(state), state.P, latency, units))

    def set_pose(self, state: VehicleState, pose: tuple[float, ...], covariance: Array) -> None:
        cos, sin = math.cos(pose[HEADING]), math.sin(pose[HEADING])
        to_vehicle = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        for offset in filter(None, self._offsets):
            state.x[offset] += pose[HEADING] - state.x[HEADING]
        state.forget(self._layout, [*self._layout.places, HEADING])
        state.x[POSE], state.P[POSE, POSE] = pose, to_vehicle @ covariance @ to_vehicle.T
        state.latency = state.latency._replace(sensitivity=[0.0] * len(state.x))
        state.accept_heading()
