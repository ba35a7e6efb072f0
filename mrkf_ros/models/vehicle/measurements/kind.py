"""What a kind of measurement tells the vehicle."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple

from mrkf_ros.arrays import Array
from mrkf_ros.models.belief import Belief
from mrkf_ros.models.crosscheck import Suspect
from mrkf_ros.models.vehicle.layout import States
from mrkf_ros.models.vehicle.measurements.integrated_rate import Tally
from mrkf_ros.models.vehicle.state import ANY_RATE, Situation
from mrkf_ros.parameters.parameter import Values
from mrkf_ros.sensors.faults import Diagnosis, Evidence
from mrkf_ros.sensors.kind import Kind


class Setup(NamedTuple):
    """What a kind is built from: its sensor's name and variance, and the states so far."""

    sensor: str
    variance: float
    values: Values
    states: States

    @property
    def key(self) -> str:
        """The prefix of the sensor's parameters."""
        return f"sensors.{self.sensor}"

    def option(self, name: str) -> Any:
        """Return one of the sensor's parameters."""
        return self.values[f"{self.key}.{name}"]

    @property
    def lever_arm(self) -> complex:
        """Forward + i left."""
        return complex(*self.option("lever_arm"))


class Sample(NamedTuple):
    """A step's values of one channel, their seconds after the step, and their multiple of R."""

    y: Sequence[float]
    offset: float
    noise: float


class VehicleKind(Kind):
    """`name` is its word in sensors.NAME.measures."""

    # Where measures is unset, a sensor with one of these names, or else types, gives it.
    sensor_names: ClassVar[tuple[str, ...]] = ()
    message_types: ClassVar[tuple[str, ...]] = ()
    # Failing both, a sensor with one of these names gives it.
    spare_names: ClassVar[tuple[str, ...]] = ()
    # Setting one of these parameters adds it to what the sensor gives.
    implied_by: ClassVar[tuple[str, ...]] = ()
    # Those of the sensor's parameters that apply to some kinds only.
    options: ClassVar[tuple[str, ...]] = ()
    shows: ClassVar[frozenset[str]] = frozenset()
    # The sign of its rows when the vehicle reverses.
    mirrored = 1.0
    # Its equation holds only once the heading is known.
    needs_heading = False
    suspect: ClassVar[Suspect]
    lever_arm = 0j
    # The state that holds its slow error, if it has one.
    bias: int | None = None
    # For a rate: the state that is its integral, and the tally if its samples are means.
    integral: ClassVar[int | None] = None
    tally: Tally | None = None

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @abstractmethod
    def jacobian(self, speed: float) -> list[dict[int, float]]:
        """Return the entries of each row of C. They must be affine in the speed."""

    @abstractmethod
    def innovation(
        self, x: list[float], y: Sequence[float], offset: float, rotation: complex = 1
    ) -> Sequence[float]:
        """Return measured less predicted. `rotation` allows for a heading that is not known."""

    @abstractmethod
    def reading(self, truth: list[float], noise: Sequence[float]) -> Sequence[float]:
        """Return what it shows in a true state, which is in the published form."""

    @abstractmethod
    def acquire(
        self, belief: Belief, situation: Situation, miss: list[float], attempt: int
    ) -> tuple[Belief, Situation]:
        """Move the state to a sample: its first (attempt 0), or after a lock-out."""

    @abstractmethod
    def diagnose(self, evidence: Evidence) -> Diagnosis:
        """Return what is likely wrong, once the other sensors have outvoted it."""

    def white_noise(
        self, belief: Belief, situation: Situation, R: Array, excess: Array | None
    ) -> Array:
        """Return a sample's noise, from the usual R and any excess that it reports."""
        return R if excess is None else R + excess

    def odds(self, x: list[float]) -> float:
        """Return the log of how much likelier than usual a fault of it shows in this state."""
        return 0.0

    def follows_jumps(self, situation: Situation) -> bool:
        """Whether a sudden change in it is more likely motion than a fault."""
        return False

    def starts_gated(self, situation: Situation) -> bool:
        """Whether other sensors have shown enough to test its first sample."""
        return False

    def prepare(
        self, belief: Belief, situation: Situation, sample: Sample
    ) -> tuple[Belief, Situation]:
        """Make ready for a sample, off the periodic gains."""
        return belief, situation

    def inform(self, belief: Belief, situation: Situation, sample: Sample) -> Situation:
        """Use an accepted sample to find the heading, while that is not known."""
        return situation


def moved(belief: Belief, state: int, miss: float, doubt: float = ANY_RATE) -> Belief:
    """Return the belief with one state changed by `miss`, and its variance raised."""
    x, P = belief.x.copy(), belief.P.copy()
    x[state] += miss
    P[state, state] += doubt
    return Belief(x, P)


def shown_by(kinds: Iterable[VehicleKind]) -> frozenset[str]:
    """Return all that these kinds show."""
    return frozenset().union(*(kind.shows for kind in kinds))
