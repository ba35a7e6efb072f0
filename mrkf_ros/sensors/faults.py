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

    `repeats` counts the samples that equal the one before, less those that do not.
    `repeated` is the last value that did.
    """

    steps: int = 0
    last: float = math.nan
    repeats: int = 0
    read: float = 0.0
    true: float = 0.0
    read_squared: float = 0.0
    true_squared: float = 0.0
    product: float = 0.0
    excess: float = 0.0
    repeated: float = math.nan

    def after(self, value: float | None, true: float, dt: float) -> "Evidence":
        """Return the sums after a step. Without a sample, the last one holds."""
        if value is None and not self.steps:
            return self
        share = max(min(1.0, dt / _SMOOTHING_SECONDS), 1 / (self.steps + 1))
        read = self.read + share * ((self.last if value is None else value) - self.read)
        true = self.true + share * (true - self.true)
        return Evidence(
            self.steps + 1,
            self.last if value is None else value,
            self.repeats + (0 if value is None else 1 if value == self.last else -1),
            read,
            true,
            self.read_squared + read * read,
            self.true_squared + true * true,
            self.product + read * true,
            self.excess + read - true,
            self.last if value == self.last else self.repeated,
        )

    @property
    def is_constant(self) -> bool:
        """Whether it mostly repeats one value."""
        return self.repeats > 0

    @property
    def is_offset(self) -> bool:
        """Whether most of its error is one constant."""
        squared_error = self.read_squared - 2 * self.product + self.true_squared
        return self.excess**2 > _MOSTLY * squared_error * self.steps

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
