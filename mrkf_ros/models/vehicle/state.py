"""The vehicle's filter state: x and P, and the auxiliary state beside them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from mrkf_ros.models.state import FilterState
from mrkf_ros.models.vehicle.layout import HEADING, SPEED, StateLayout, X, Y
from mrkf_ros.models.vehicle.startup.alignment import Alignment
from mrkf_ros.models.vehicle.startup.course import Course, Track

# Variances so large that the next sample alone decides.
ANYWHERE, ANY_RATE = 1e8, 20.0**2
# Heading variances: one that the filter can linearise about, and one that it cannot.
USABLE_HEADING, LOST_HEADING = 0.3**2, 1.0
# Two values that differ by more standard deviations than this are not the same thing.
COMPATIBLE = 3.0
# Standard deviations from which a speed is not rest.
MOVING = 2.0
# The bias of a MEMS gyro as it comes from the factory is about a degree a second.
UNCALIBRATED_GYRO = 0.02**2


class Latency(NamedTuple):
    """τ: the seconds by which the fixes are later than the config says. See `latency.py`."""

    # The config's latencies that this was learned with.
    basis: tuple[float, ...] = ()
    # The τ that the filter applies, and the variance of its error.
    seconds: float = 0.0
    variance: float = 0.0
    # The log likelihood of τ is score × τ − information × τ²/2.
    information: float = 0.0
    score: float = 0.0
    # ∂x/∂τ at the last fix, with vectors in the map. None: the pose is as late as the fixes.
    sensitivity: list[float] | None = None
    # That fix's time, place and speed.
    time: float = 0.0
    place: complex = 0j
    speed: float = math.nan
    # Whether the data has come to differ from `seconds`, so that the next fix should change it.
    is_stale: bool = False
    # Whether learning is over, as in the smoother's run.
    is_final: bool = False


class SidePull(NamedTuple):
    """Fading sums, until `time`: the fixes' corrections to the left, their squares, and travel."""

    time: float = 0.0
    total: float = 0.0
    squares: float = 0.0
    travel: float = 0.0


class Origin(NamedTuple):
    """A point of a localiser's own frame, and its place in the map until that becomes a state."""

    in_frame: complex
    in_map: complex | None


class Shown:
    """What a kind of measurement shows. Wheels show ROLLING, and so a standstill."""

    ROLLING, SPEED, TURNING, YAW_RATE = "rolling", "speed", "turning", "yaw rate"
    PLACE, TILT = "place", "tilt"


@dataclass(eq=False)
class VehicleState(FilterState):
    """Times are in seconds from the first step."""

    # Until when each channel's last sample counts, whether it does now, and what those show.
    valid_until: tuple[float, ...] = ()
    reporting: tuple[bool, ...] = ()
    shown: frozenset[str] = frozenset()

    # Heading initialisation. `alignment` is None once the heading is known.
    alignment: Alignment | None = field(default_factory=Alignment)
    # Follows the fixes meanwhile, if no wheels do.
    course: Course | None = None
    # The offset state of a heading sensor that is believed meanwhile.
    compass: int | None = None
    # The bias state of the last fix that was used.
    receiver: int | None = None
    # Seconds driven forwards less those in reverse, while the direction is a guess.
    forwards: float | None = None

    # Zero-velocity detection. These count steps down, and so lapse if their sensor falls silent.
    stopped: int = 0
    parked: int = 0
    # The recent mean of the gyro less its bias, which shows a slow turn on the spot.
    creep: float = 0.0
    # Until when a coarse encoder may read 0 between two ticks.
    tick_due: float = 0.0
    # Whether the wheels have ever read backwards, and so have a sign.
    has_reversed: bool = False

    # For an accelerometer: the last step's speed, and the rate at which it has changed since.
    last_speed: float = 0.0
    speeding_up: float = 0.0

    # By bias state: the variance that a receiver reports beyond its usual one.
    slow_errors: Mapping[int, float] = field(default_factory=dict)
    # By the state of its anchor: the origin of each frame that is learned. See `own_frame.py`.
    origins: Mapping[int, Origin] = field(default_factory=dict)
    latency: Latency = field(default_factory=Latency)
    side_pull: SidePull = field(default_factory=SidePull)
    # By hidden integral: the end of its last sample, and what the next prediction takes from it.
    integrated_until: Mapping[int, float] = field(default_factory=dict)
    fused_integrals: tuple[tuple[int, float], ...] = ()

    @property
    def is_surely_moving(self) -> bool:
        """Whether the speed is too large to be noise."""
        return bool(self.x[SPEED] ** 2 > MOVING**2 * self.P[SPEED, SPEED])

    @property
    def is_inertial(self) -> bool:
        """Whether it moves on with no sensor that shows its speed or its place."""
        return self.alignment is None and self.shown.isdisjoint((Shown.SPEED, Shown.PLACE))

    def forget(self, layout: StateLayout, indices: Iterable[int]) -> None:
        """Set these states to 0, with their typical variances."""
        for index in indices:
            self.reset(index, layout.typical_variance[index])
            if index in self.origins:
                self.origins = {}

    def accept_heading(self) -> None:
        """End heading initialisation."""
        self.alignment = self.course = self.compass = self.forwards = None

    def lose_heading(self, layout: StateLayout) -> None:
        """Start heading initialisation anew."""
        self.alignment, self.course, self.compass = Alignment(), None, None
        self.decouple_position(layout)

    def decouple_position(self, layout: StateLayout) -> None:
        """Make the position's error round, and independent of the heading and the rates."""
        P = self.P
        P *= layout.same_side
        if self.compass is None:
            P[HEADING, :] = P[:, HEADING] = 0.0
        P[X, X] = P[Y, Y] = max(P[X, X], P[Y, Y])

    def course_so_far(self) -> Course:
        """Return the course, or one that starts here in any direction."""
        x, P = self.x, self.P
        return self.course or Course.starting(
            Track(complex(x[X], x[Y]), 0j, P[X, X], 0.0, x[SPEED] ** 2 + P[SPEED, SPEED])
        )
