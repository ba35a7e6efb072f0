"""A localiser whose frame is shifted and turned against the map, by amounts that are not known.

With a point p₀ of that frame, its place a in the map and the frame's turn φ as further states,

    a + R(φ) (y − p₀) = the usual h(x) of a position,    y + φ = that of a heading.

The receiver shows a and φ while both report, and the localiser then carries the map indoors.
These states are outside the design, so its samples get computed gains.
"""

import cmath
import math
from collections.abc import Sequence

from mrkf_ros.arrays import Array
from mrkf_ros.models.vehicle.equations import rotated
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


def _origin(state: VehicleState, anchor: int) -> complex | None:
    """Return p₀, once the frame has been placed."""
    origin = state.origins.get(anchor)
    return origin.in_frame if origin and origin.in_map is None else None


def _gives_way(state: VehicleState, anchor: int, metres: float = 0.0) -> bool:
    """Start the frame anew at a lock-out, unless that may be a loop closure. Return which."""
    if Shown.PLACE in state.shown or metres > _LARGEST_CLOSURE or _origin(state, anchor) is None:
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

    def innovation(
        self, state: VehicleState, y: Sequence[float], seconds: float
    ) -> Sequence[float]:
        if (origin := _origin(state, self.anchor)) is None:
            return 0.0, 0.0
        east, north, turn = state.x[self.anchor : self.anchor + 3]
        place = complex(east, north) + (complex(*y) - origin) * cmath.rect(1, turn)
        return super().innovation(state, (place.real, place.imag), seconds)

    def measurement_model(
        self, state: VehicleState, C: Array, R: Array, excess: Array | None
    ) -> tuple[Array, Array]:
        anchor, x, (C, R) = self.anchor, state.x, super().measurement_model(state, C, R, excess)
        if _origin(state, anchor) is None:
            return 0 * C, R
        (east, north), C = self.predict(x, 0.0), C.copy()
        forward, left = rotated(east - x[anchor], north - x[anchor + 1], -x[HEADING])
        C[:, anchor : anchor + 3] = [[-1, 0, left], [0, -1, -forward]]
        return C, R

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
        if _origin(state, self.anchor) is None:
            return (0.0,)
        return super().innovation(state, (y[0] + state.x[self.anchor + 2],), seconds)

    def measurement_model(
        self, state: VehicleState, C: Array, R: Array, excess: Array | None
    ) -> tuple[Array, Array]:
        C, R = super().measurement_model(state, C.copy(), R, excess)
        C[0, self.anchor + 2] = -1.0
        return C * (_origin(state, self.anchor) is not None), R

    def acquire(self, state: VehicleState, innovation: Sequence[float], attempt: int) -> None:
        if attempt and not _gives_way(state, self.anchor):
            super().acquire(state, innovation, attempt)
