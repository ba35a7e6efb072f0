"""A sensor that is judged wrong: the evidence, the likely cause, and the record of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

# Seconds. Long enough to hide the lag with which fixes show a change of speed or heading.
_SMOOTHING_SECONDS = 4.0
# Of the squared error. Turns that go both ways average to less.
_MOSTLY = 0.7


class Evidence(NamedTuple):
    """Sums over a sensor's smoothed reading, and over what the other sensors say it should be.

    An episode begins and ends with samples that are right, so what tells its cause is weighted
    by the squared error. `repeats` counts the samples that equal the one before, less those that
    do not. `stuck` is the same with those weights, and `stuck_at_zero` counts zeros alone.
    """

    steps: int = 0
    last: float = math.nan
    repeats: int = 0
    stuck: float = 0.0
    stuck_at_zero: float = 0.0
    read: float = 0.0
    true: float = 0.0
    excess: float = 0.0
    weight: float = 0.0
    read_squared: float = 0.0
    true_squared: float = 0.0
    product: float = 0.0

    def after(self, value: float | None, true: float, dt: float) -> "Evidence":
        """Return the sums after a step. Without a sample, the last one holds."""
        if value is None and not self.steps:
            return self
        held = self.last if value is None else value
        again = 0 if value is None else 1 if value == self.last else -1
        miss = (held - true) ** 2
        share = max(min(1.0, dt / _SMOOTHING_SECONDS), 1 / (self.steps + 1))
        read, true = self.read + share * (held - self.read), self.true + share * (true - self.true)
        weight = (read - true) ** 2
        # The raw miss is noisy, and the smoothed one lags.
        miss = 0.0 if value is None else min(miss, weight)
        return Evidence(
            self.steps + 1,
            held,
            self.repeats + again,
            self.stuck + again * miss,
            self.stuck_at_zero + (again if held == 0 else -1) * miss,
            read,
            true,
            self.excess + read - true,
            self.weight + weight,
            self.read_squared + weight * read * read,
            self.true_squared + weight * true * true,
            self.product + weight * read * true,
        )

    @property
    def is_constant(self) -> bool:
        """Whether it mostly repeats one value."""
        return self.repeats > 0

    @property
    def is_offset(self) -> bool:
        """Whether most of its error is one constant."""
        return self.excess**2 > _MOSTLY * self.weight * self.steps

    @property
    def size_ratio(self) -> float:
        """How many times too large the readings are."""
        return math.sqrt(self.read_squared / self.true_squared) if self.true_squared else math.inf

    @property
    def correlation(self) -> float:
        """From 1 for readings of the right shape to -1 for those of the opposite sign."""
        return self.product / (math.sqrt(self.read_squared * self.true_squared) or 1.0)


class Diagnosis(NamedTuple):
    """One word for a fault, its likely cause, and the remedy. {key} is the sensor's prefix."""

    kind: str
    cause: str
    remedy: str


class Verdict(NamedTuple):
    """A channel was wrong from `start` to `end`, in seconds. `overturned` takes that back."""

    start: float
    end: float | None
    diagnosis: Diagnosis
    overturned: bool = False


@dataclass
class Fault:
    """An episode in which a sensor was judged wrong. Times are in seconds, on its stamps' clock."""

    sensor: str
    measures: str
    kind: str
    cause: str
    remedy: str
    start: float
    end: float
    ongoing: bool = True

    @property
    def text(self) -> str:
        """The cause and the remedy."""
        return f"its {self.measures} {self.cause}; {self.remedy}"


# Readings that correlate more with the truth have its shape.
ALIKE = 0.5
FROZEN = Diagnosis(
    "frozen", "repeats one value while the vehicle moves", "check the sensor and its driver"
)
NOISY = Diagnosis(
    "noisy", "scatters much more than {key}.R allows", "if that is usual, raise {key}.R"
)
REVERSED = Diagnosis(
    "wrong_sign",
    "turns the wrong way: it is clockwise-positive, or mounted upside down",
    "negate {key}.scale, or correct {key}.mounting",
)
