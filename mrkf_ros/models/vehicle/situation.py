"""What the vehicle remembers besides its state, and changes of belief that go with it."""

from collections.abc import Iterable
from typing import NamedTuple

from mrkf_ros.arrays import Array
from mrkf_ros.models.plant import Belief
from mrkf_ros.models.vehicle.alignment import Alignment
from mrkf_ros.models.vehicle.states import HEADING, States, X, Y

# Variances so large that the next sample alone decides.
ANYWHERE, ANY_RATE = 1e8, 20.0**2
# Heading variances: one that the filter can linearise about, and one that it cannot.
USABLE_HEADING, LOST_HEADING = 0.3**2, 1.0
# The bias of a MEMS gyro as it comes from the factory is about a degree a second.
UNCALIBRATED_GYRO = 0.02**2


class Rest(NamedTuple):
    """`still` and `parked` count down, so that they lapse when their sensor falls silent.

    `creep` is the recent mean of the gyro less its bias, which shows a slow turn on the spot.
    """

    still: int = 0
    parked: int = 0
    creep: float = 0.0


class Situation(NamedTuple):
    """`alignment` is None once the heading is known."""

    alignment: Alignment | None = Alignment()
    rest: Rest = Rest()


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
    return Belief(belief.x, P), situation._replace(alignment=Alignment())


def without_heading(P: Array, states: States) -> Array:
    """Return P with no heading, and a round position error that nothing else explains."""
    P = P * states.same_side
    P[HEADING, :] = P[:, HEADING] = 0.0
    P[X, X] = P[Y, Y] = max(P[X, X], P[Y, Y])
    return P
