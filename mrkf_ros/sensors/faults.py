"""A sensor that is judged wrong: the evidence, the likely cause, and the record of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

# Long enough to hide the lag with which fixes show a change of speed or heading.
SMOOTHING_SECONDS = 3.0
# Of the squared error: what one constant must explain, and the most that a scale may leave.
_MOSTLY, _LEFT_BY_SCALE = 0.7, 0.35
# A scale is told only if it is this many of its standard deviations from 0 and from 1.
_SIGNIFICANT = 2.0


class Scale(NamedTuple):
    """The factor that would put a sensor's readings right, with its standard deviation."""

    value: float
    std: float

    def is_about(self, value: float) -> bool:
        """Whether it may be this one, given that it is a few percent off in any case."""
        return abs(self.value - value) < _SIGNIFICANT * self.std + 0.1 * abs(value)

    @property
    def figure(self) -> str:
        """The value with its uncertainty."""
        return f"{self.value:.3g} ± {self.std:.1g}"

    def __str__(self) -> str:
        return f"the truth is {self.figure} times the reading"


class Evidence(NamedTuple):
    """A rate's smoothed reading, what the other sensors say it should be, and sums over both.

    An episode begins and ends with samples that are right, so the sums that tell its cause are
    weighted by the squared error.
    """

    last: float = math.nan
    last_true: float = math.nan
    # The largest and the least size of a reading.
    peak: float = 0.0
    least: float = math.inf
    read: float = 0.0
    true: float = 0.0
    # The integral of reading less truth, its largest size, and that of the smoothed reading's size.
    excess: float = 0.0
    most_excess: float = 0.0
    amount: float = 0.0
    # The seconds for which it has been far off without a break.
    wrong_for: float = 0.0
    # Weighted sums of: 1, its square, the error, and the three products of read and true.
    weight: float = 0.0
    weight_squared: float = 0.0
    error: float = 0.0
    read_squared: float = 0.0
    true_squared: float = 0.0
    product: float = 0.0
    # Weighted counts of the readings that repeat, or are 0, less those that do not.
    repeats: float = 0.0
    zeros: float = 0.0
    # How far the vehicle has got meanwhile, by the other sensors: east + i north.
    moved: complex = 0j

    def after(
        self,
        value: float | None,
        true: float,
        dt: float,
        margin: float = math.inf,
        share: float = 0.0,
    ) -> "Evidence":
        """Return it a step on. Without a sample the last one holds. See `is_off` for the rest."""
        held = self.last if value is None else value
        if math.isnan(held):
            return self
        gain = min(1.0, dt / SMOOTHING_SECONDS)
        read, smooth = self.read + gain * (held - self.read), self.true + gain * (true - self.true)
        weight = (read - smooth) ** 2 * gain
        # The raw error is noisy, and the smoothed one lags.
        vote = 0.0 if value is None else min((held - true) ** 2 * gain, weight)
        return Evidence(
            *(held, true, max(self.peak, abs(held)), min(self.least, abs(held)), read, smooth),
            excess=self.excess + (held - true) * dt,
            most_excess=max(self.most_excess, abs(self.excess)),
            amount=self.amount + abs(read) * dt,
            wrong_for=self.wrong_for + dt if self.is_off(margin, share) else 0.0,
            weight=self.weight + weight,
            weight_squared=self.weight_squared + weight * (read - smooth) ** 2,
            error=self.error + weight * (read - smooth),
            read_squared=self.read_squared + weight * read * read,
            true_squared=self.true_squared + weight * smooth * smooth,
            product=self.product + weight * read * smooth,
            repeats=self.repeats + (vote if value == self.last else -vote),
            moved=self.moved,
            zeros=self.zeros + (-vote if held else vote),
        )

    def is_off(self, margin: float, share: float) -> bool:
        """Whether its error now is more than this margin, and than this share of the rate."""
        return abs(self.read - self.true) > max(margin, share * max(abs(self.read), abs(self.true)))

    @property
    def is_constant(self) -> bool:
        """Whether it mostly repeats one value."""
        return self.repeats > 0

    @property
    def reads_zero(self) -> bool:
        """Whether that value is 0."""
        return self.zeros > 0

    @property
    def reads_high(self) -> bool:
        """Whether its readings are larger than the truth."""
        return self.read_squared > self.true_squared

    @property
    def offset(self) -> float | None:
        """The constant that is most of its error, if there is one."""
        fits = self.error**2 > _MOSTLY * self.weight * self.weight_squared
        return self.error / self.weight if fits else None

    @property
    def scale(self) -> Scale | None:
        """The least-squares factor from reading to truth, if the data shows one."""
        if not self.read_squared or not self.weight_squared:
            return None
        value = self.product / self.read_squared
        left = max(0.0, self.true_squared - value * self.product)
        # The errors are correlated over the smoothing time, so few of them are independent.
        independent = max(1.0, self.weight**2 / self.weight_squared / 2)
        std = math.sqrt(left / self.read_squared / independent) + abs(value) / 100
        is_clear = min(abs(value), abs(value - 1)) > _SIGNIFICANT * std
        return Scale(value, std) if is_clear and left < _LEFT_BY_SCALE * self.true_squared else None


class Diagnosis(NamedTuple):
    """One word for a fault, its likely cause, and the remedy. {key} is the sensor's prefix."""

    kind: str
    cause: str
    remedy: str


class Verdict(NamedTuple):
    """A channel was wrong from `start` to `end`, in seconds."""

    start: float
    end: float | None
    diagnosis: Diagnosis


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


FROZEN = Diagnosis(
    "frozen", "repeats one value while the vehicle moves", "check the sensor and its driver"
)
LOCALISER_ASTRAY = Diagnosis(
    "astray",
    "jumps or drifts away from the others, as when a localiser is lost or closes a loop",
    "check the localiser's map and its frame; for an odometry, set {key}.differential: true",
)
NOISY = Diagnosis(
    "noisy", "scatters much more than {key}.R allows", "if that is usual, raise {key}.R"
)
