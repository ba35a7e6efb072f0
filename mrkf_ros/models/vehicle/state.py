"""What the vehicle remembers besides its state, and changes of belief that go with it."""

import math
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.models.belief import Belief
from mrkf_ros.models.vehicle.layout import HEADING, SPEED, States, X, Y
from mrkf_ros.models.vehicle.startup.alignment import Alignment
from mrkf_ros.models.vehicle.startup.course import Course, Track

# Variances so large that the next sample alone decides.
ANYWHERE, ANY_RATE = 1e8, 20.0**2
# Heading variances: one that the filter can linearise about, and one that it cannot.
USABLE_HEADING, LOST_HEADING = 0.3**2, 1.0
# Two values that differ by more standard deviations than this are not the same thing.
COMPATIBLE = 3.0
# The bias of a MEMS gyro as it comes from the factory is about a degree a second.
UNCALIBRATED_GYRO = 0.02**2
# A bias with this many times its usual variance has not been learned.
_UNLEARNED = 2.0


class Rest(NamedTuple):
    """`still` and `parked` count down, so that they lapse when their sensor falls silent.

    `creep` is the recent mean of the gyro less its bias, which shows a slow turn on the spot.
    `wait` is the seconds for which the wheels must still read 0 before that means rest.
    """

    still: int = 0
    parked: int = 0
    creep: float = 0.0
    wait: float = 0.0


class Lateness(NamedTuple):
    """The seconds by which fixes are later than the config in `basis` says.

    The log likelihood of a latency τ is evidence τ − information τ²/2. `effect` is each state's
    error for a second of error in τ, with vectors in the map. It holds at the last fix, which came
    at `time` and `place`, and is None where the pose is just as late as the fixes. `speed` is
    what the speed counted as then.
    """

    basis: tuple[float, ...] = ()
    seconds: float = 0.0
    variance: float = 0.0
    information: float = 0.0
    evidence: float = 0.0
    effect: list[float] | None = None
    time: float = 0.0
    place: complex = 0j
    speed: float = math.nan
    is_final: bool = False

    @property
    def wheels_late(self) -> float:
        """No fix is stamped before it is taken, so an early one shows that the wheels are late."""
        return max(0.0, -self.seconds)


class Shown:
    """What a kind of measurement shows."""

    ROLLING, SPEED, TURNING, YAW_RATE = "rolling", "speed", "turning", "yaw rate"


class Situation(NamedTuple):
    """`alignment` is None once motion, or a sensor with a known offset, has given the heading.

    Until then `course` follows the fixes if no wheels do, and `compass` is the offset state of a
    heading sensor that is believed meanwhile. `receiver` is the bias state of the last fix used.
    `fresh` counts down the steps for which each channel still adds to `shown`.
    `forwards` counts the seconds driven forwards less those in reverse, while that is a guess.
    `misfits` counts the fixes whose path was far longer or shorter than the wheels'.
    `slow_errors` holds, by bias state, the variance that a receiver reports beyond its usual one.
    `tallied` holds, by hidden state, when the last mean was used, and `owed` what the next
    prediction takes from that state for it.
    """

    alignment: Alignment | None = Alignment()
    rest: Rest = Rest()
    course: Course | None = None
    compass: int | None = None
    receiver: int | None = None
    fresh: tuple[int, ...] = ()
    shown: frozenset[str] = frozenset()
    forwards: float | None = None
    misfits: int = 0
    slow_errors: Mapping[int, float] = MappingProxyType({})
    lateness: Lateness = Lateness()
    tallied: Mapping[int, float] = MappingProxyType({})
    owed: tuple[tuple[int, float], ...] = ()

    def with_heading(self) -> "Situation":
        """Return it with the search for the heading ended."""
        return self._replace(alignment=None, course=None, compass=None, forwards=None)


def scaled(P: Array, state: int, factor: float) -> None:
    """Multiply a state's error by a factor, in place."""
    P[state, :] *= factor
    P[:, state] *= factor


def forgotten(belief: Belief, states: States, indices: Iterable[int]) -> Belief:
    """Return the belief with these states at 0, and with their typical variances."""
    x, P = belief.x.copy(), belief.P.copy()
    for state in indices:
        x[state] = P[state, :] = P[:, state] = 0.0
        P[state, state] = states.typical_variance[state]
    return Belief(x, P)


def heading_lost(belief: Belief, situation: Situation, states: States) -> tuple[Belief, Situation]:
    """Start to find the heading anew."""
    P = without_heading(belief.P, states)
    lost = situation._replace(alignment=Alignment(), course=None, compass=None)
    return Belief(belief.x, P), lost


def without_heading(P: Array, states: States, *, by_compass: bool = False) -> Array:
    """Return P with a round position error that nothing else explains, and no heading."""
    P = P * states.same_side
    if not by_compass:
        P[HEADING, :] = P[:, HEADING] = 0.0
    P[X, X] = P[Y, Y] = max(P[X, X], P[Y, Y])
    return P


def course_of(belief: Belief, situation: Situation) -> Course:
    """Return the course so far, or one that starts here in any direction."""
    x, P = belief
    anywhere = Track(complex(x[X], x[Y]), 0j, P[X, X], 0.0, x[SPEED] ** 2 + P[SPEED, SPEED])
    return situation.course or Course.starting(anywhere)


def with_usual_biases(belief: Belief, states: States) -> Belief:
    """A rest too short to show a gyro's bias must not leave it freer than the config says."""
    x, P = belief
    for bias in states.gyro_biases:
        usual, spread = states.typical_variance[bias], P[bias]
        if spread[bias] > _UNLEARNED * usual and x[bias] ** 2 < COMPATIBLE**2 * spread[bias]:
            gain = spread / (spread[bias] + usual)
            gain[states.places] = 0.0
            kept = np.eye(len(P)) - np.outer(gain, np.eye(len(P))[bias])
            x, P = (x - gain * x[bias]).tolist(), kept @ P @ kept.T + usual * np.outer(gain, gain)
    return Belief(x, P)
