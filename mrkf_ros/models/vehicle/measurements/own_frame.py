"""A localiser whose frame is shifted and turned against the map, by amounts that are not known.

The frame's turn φ is a further state, and so is the anchor a: the place in the map of the last
position p₀ that the localiser gave. With a new position y,

    a ← a + R(φ) (y − p₀),    a = the usual h(x) of a position,    y + φ = that of a heading.

The receiver shows a and φ while both report, and the localiser then carries the map indoors.
These states are outside the design, so its samples get computed gains.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.vehicle.layout import HEADING, StateLayout, StateSpec
from mrkf_ros.models.vehicle.measurements.heading import Heading
from mrkf_ros.models.vehicle.measurements.kind import Sample, VehicleKind
from mrkf_ros.models.vehicle.measurements.position import Position
from mrkf_ros.models.vehicle.state import ANYWHERE, Origin, Shown, VehicleState

# The travel that shows φ well enough to linearise about, in m and in the localiser's standard
# deviations; and φ's variance then.
_BASELINE, _BASELINE_SIGMAS, _FIRST_TURN = 3.0, 10.0, 0.5**2
# In m. A larger jump is no loop closure: the localiser has started a new frame.
_LARGEST_CLOSURE = 10.0


def add_frame(layout: StateLayout, kinds: Sequence[VehicleKind]) -> None:
    """Give a sensor its states a and φ. They lie idle until its learn_frame is set."""
    name = f"{kinds[0].setup.sensor}_frame"
    anchor = layout.add_pair(name, 1.0, math.inf)
    layout.add(StateSpec(f"{name}_turn", 1.0, lateral=True))
    layout.hidden += 3
    for kind in kinds:
        kind.anchor = anchor


def _is_placed(state: VehicleState, anchor: int) -> bool:
    origin = state.origins.get(anchor)
    return origin is not None and origin.in_map is None


def _gives_way(state: VehicleState, anchor: int, metres: float = 0.0) -> bool:
    """Start the frame anew at a lock-out, unless that may be a loop closure. Return which."""
    if Shown.PLACE in state.shown or metres > _LARGEST_CLOSURE or not _is_placed(state, anchor):
        state.origins = {key: own for key, own in state.origins.items() if key != anchor}
        return True
    return False


class FramedPosition(Position):
    """It has no weight until the heading is known, and the vehicle has moved a few metres."""

    shows = frozenset()
    in_own_frame = True

    def prepare(self, state: VehicleState, sample: Sample) -> None:
        super().prepare(state, sample)
        anchor, y, first = self.anchor, complex(*sample.y), state.origins.get(self.anchor)
        here = complex(*self.predict(state.x, sample.offset))
        if state.alignment is not None or state.receiver is None:
            state.origins = {}
        elif first is None:
            state.origins = {**state.origins, anchor: Origin(y, here)}
        elif first.in_map is not None:
            own, ours = y - first.in_frame, here - first.in_map
            least = max(_BASELINE, _BASELINE_SIGMAS * math.sqrt(self.setup.variance))
            if min(abs(own), abs(ours)) > least:
                for index, variance in enumerate((ANYWHERE, ANYWHERE, _FIRST_TURN), anchor):
                    state.reset(index, variance)
                state.x[anchor : anchor + 3] = here.real, here.imag, cmath.phase(ours / own)
                state.origins = {**state.origins, anchor: Origin(y, None)}
        else:
            self._move_anchor(state, (y - first.in_frame) * cmath.rect(1, state.x[anchor + 2]))
            state.origins = {**state.origins, anchor: Origin(y, None)}

    def _move_anchor(self, state: VehicleState, travel: complex) -> None:
        """From a distant p₀, each correction of the heading would pass for knowledge of φ."""
        anchor, T = self.anchor, np.eye(len(state.x))
        swing = 1j * travel * cmath.rect(1, -state.x[HEADING])
        T[anchor : anchor + 2, anchor + 2] = swing.real, swing.imag
        state.P = T.dot(state.P).dot(T.T)
        state.x[anchor] += travel.real
        state.x[anchor + 1] += travel.imag

    def innovation(
        self, state: VehicleState, y: Sequence[float], seconds: float
    ) -> Sequence[float]:
        if not _is_placed(state, self.anchor):
            return 0.0, 0.0
        return super().innovation(state, state.x[self.anchor : self.anchor + 2], seconds)

    def measurement_model(
        self, state: VehicleState, C: Array, R: Array, excess: Array | None
    ) -> tuple[Array, Array]:
        C, R = super().measurement_model(state, C.copy(), R, excess)
        C[0, self.anchor] = C[1, self.anchor + 1] = -1.0
        return C * _is_placed(state, self.anchor), R

    def acquire(self, state: VehicleState, innovation: Sequence[float], attempt: int) -> None:
        if attempt and not _gives_way(state, self.anchor, math.hypot(*innovation)):
            receiver = state.receiver
            super().acquire(state, innovation, 1)
            state.receiver = receiver

    def follows_jumps(self, state: VehicleState) -> bool:
        return False

    def add_to_alignment(self, state: VehicleState, sample: Sample) -> None:
        """It cannot tell where north is."""


class FramedHeading(Heading):
    """The heading of the same pose."""

    def prepare(self, state: VehicleState, sample: Sample) -> None:
        """It cannot tell where north is."""

    def innovation(
        self, state: VehicleState, y: Sequence[float], seconds: float
    ) -> Sequence[float]:
        if not _is_placed(state, self.anchor):
            return (0.0,)
        return super().innovation(state, (y[0] + state.x[self.anchor + 2],), seconds)

    def measurement_model(
        self, state: VehicleState, C: Array, R: Array, excess: Array | None
    ) -> tuple[Array, Array]:
        C, R = super().measurement_model(state, C.copy(), R, excess)
        C[0, self.anchor + 2] = -1.0
        return C * _is_placed(state, self.anchor), R

    def acquire(self, state: VehicleState, innovation: Sequence[float], attempt: int) -> None:
        if attempt and not _gives_way(state, self.anchor):
            super().acquire(state, innovation, attempt)
