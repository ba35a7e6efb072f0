"""What a kind of measurement tells the vehicle."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from operator import add, sub
from typing import Any, ClassVar, NamedTuple

from mrkf_ros.arrays import Array
from mrkf_ros.models.fault_model import FaultProfile
from mrkf_ros.models.vehicle.layout import StateLayout
from mrkf_ros.models.vehicle.measurements.integrated_rate import IntegratedRate
from mrkf_ros.models.vehicle.state import VehicleState
from mrkf_ros.parameters.parameter import Values
from mrkf_ros.sensors.faults import Diagnosis, Evidence
from mrkf_ros.sensors.kind import Kind


class Setup(NamedTuple):
    """What a kind is built from: its sensor's name and variance, and the states so far."""

    sensor: str
    variance: float
    values: Values
    layout: StateLayout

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
        return complex(*self.arm[:2])

    @property
    def arm(self) -> tuple[float, ...]:
        """Forward, left and up."""
        return (*self.option("lever_arm"), 0.0)[:3]

    @property
    def frame_pose(self) -> tuple[complex, float]:
        """The place and the turn, in the map, of the frame that its messages are in."""
        east, north, turn = self.option("frame_pose")
        return complex(east, north), turn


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
    profile: ClassVar[FaultProfile] = FaultProfile()
    lever_arm = 0j
    # The state that holds its slow error, if it has one.
    bias: int | None = None
    # For a dead-reckoning sensor: the state that it measures, and its integral if it averages.
    rate: ClassVar[int | None] = None
    integrated: IntegratedRate | None = None
    # For a localiser: whether its frame is being learned, and the first state of that.
    in_own_frame, anchor = False, 0

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @abstractmethod
    def predict(self, x: list[Any], seconds: float, trig: Any = math) -> Sequence[Any]:
        """Return h(x): what it reads `seconds` after the step, with vectors in the map.

        The filter, the simulator and C all come from this. See `equations.py` for `trig`.
        """

    def predict_sample(self, x: list[Any], trig: Any) -> Sequence[Any]:
        """Return the same for a sample at the step, which may be a mean."""
        return (self.integrated.predict(x),) if self.integrated else self.predict(x, 0.0, trig)

    def innovation(
        self, state: VehicleState, y: Sequence[float], seconds: float
    ) -> Sequence[float]:
        """Return measured less predicted, with vectors in the vehicle's frame."""
        return list(map(sub, y, self.predict(state.x, seconds)))

    def reading(self, x: list[float], noise: Sequence[float]) -> Sequence[float]:
        """Return a simulated sample."""
        return list(map(add, self.predict(x, 0.0), noise))

    def measurement_model(
        self, state: VehicleState, C: Array, R: Array, excess: Array | None
    ) -> tuple[Array, Array]:
        """Return a sample's C and R, from the usual ones and any excess that it reports."""
        return C, R if excess is None else R + excess

    @abstractmethod
    def acquire(self, state: VehicleState, innovation: Sequence[float], attempt: int) -> None:
        """Move the state to a sample: its first (attempt 0), or after a lock-out."""

    @abstractmethod
    def diagnose(self, evidence: Evidence) -> Diagnosis:
        """Return what is likely wrong, once it has been excluded."""

    def follows_jumps(self, state: VehicleState) -> bool:
        """Whether a sudden change in it is more likely motion than a fault."""
        return not self.is_aiding

    def starts_gated(self, state: VehicleState) -> bool:
        """Whether other sensors have shown enough to test an aiding sensor's first sample."""
        return False

    def prepare(self, state: VehicleState, sample: Sample) -> None:
        """Make ready for an aiding sensor's sample."""

    def add_to_alignment(self, state: VehicleState, sample: Sample) -> None:
        """Use a receiver's fused sample to find the heading, while that is not known."""


class SideKind(VehicleKind):
    """A kind beside the planar motion. It tests no other sensor, and its gate alone guards it."""

    is_aiding = False

    def diagnose(self, evidence: Evidence) -> Diagnosis:
        raise AssertionError("it is never excluded")


def shown_by(kinds: Iterable[VehicleKind]) -> frozenset[str]:
    """Return all that these kinds show."""
    return frozenset().union(*(kind.shows for kind in kinds))
