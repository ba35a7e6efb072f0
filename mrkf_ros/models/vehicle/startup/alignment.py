"""Finds the heading from motion: the rotation that lays the dead-reckoned path onto the fixes."""

import math
from typing import NamedTuple

# Of motion. Over longer, an unlearned gyro bias bends the path too far.
_MEMORY_SECONDS = 20.0
# The fixes' path may be this many times longer or shorter than the wheels'.
_PLAUSIBLE_RATIO = 2.0
# One over the variance of each axis of a unit vector in any direction.
_PRIOR_WEIGHT = 2.0


class Alignment(NamedTuple):
    """Weighted least-squares sums. Points are complex numbers, weights are inverse variances."""

    path: complex = 0j
    seconds_moving: float = 0.0
    seconds_at_last_fix: float = 0.0
    weight: float = 0.0
    mean_path: complex = 0j
    mean_fix: complex = 0j
    spread: float = 0.0
    product: complex = 0j
    # 1 where a compass says that the path already lies right.
    guess: float = 0.0
    mean_velocity: complex | None = None

    @property
    def rotation(self) -> complex:
        """The expected value of e^(i × heading error): 0 without evidence, near 1 in size with."""
        rotation = (self.product + self.guess * _PRIOR_WEIGHT) / (self.spread + _PRIOR_WEIGHT)
        return rotation / max(1.0, abs(rotation))

    @property
    def span(self) -> float:
        """The seconds of motion that the sums cover."""
        return min(self.seconds_moving, _MEMORY_SECONDS)

    @property
    def plausible(self) -> bool:
        """Whether the fixes moved about as far as the wheels did."""
        return self.spread / _PLAUSIBLE_RATIO < abs(self.product) < _PLAUSIBLE_RATIO * self.spread

    def moved(self, step: complex, seconds: float) -> "Alignment":
        """Return the sums after a step of dead reckoning."""
        return self._replace(path=self.path + step, seconds_moving=self.seconds_moving + seconds)

    def anew(self) -> "Alignment":
        """Return empty sums."""
        return Alignment(guess=self.guess)

    def with_velocity(self, own: complex, measured: complex, variance: float) -> "Alignment":
        """Return the sums after a velocity, which dead reckoning takes to be `own`."""
        return self._replace(
            spread=self.spread + abs(own) ** 2 / variance,
            product=self.product + own.conjugate() * measured / variance,
        )

    def with_fix(
        self, antenna: complex, velocity: complex | None, fix: complex, variance: float
    ) -> "Alignment":
        """Return the sums after a fix, with its offset from the path and any known velocity."""
        kept = math.exp((self.seconds_at_last_fix - self.seconds_moving) / _MEMORY_SECONDS)
        weight = kept * self.weight + 1 / variance
        from_path, from_fix = self.path + antenna - self.mean_path, fix - self.mean_fix
        share = 1 / variance / weight
        leverage = kept * self.weight * share
        so_far = self.mean_velocity
        if so_far is not None and velocity is not None:
            velocity = so_far + share * (velocity - so_far)
        return self._replace(
            seconds_at_last_fix=self.seconds_moving,
            weight=weight,
            mean_path=self.mean_path + share * from_path,
            mean_fix=self.mean_fix + share * from_fix,
            mean_velocity=velocity,
            spread=kept * self.spread + leverage * abs(from_path) ** 2,
            product=kept * self.product + leverage * from_path.conjugate() * from_fix,
        )
