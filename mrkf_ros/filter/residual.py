"""How a witness that has gone astray behaves: its error drifts steadily, and jumps by any size."""

import math
from typing import NamedTuple

from mrkf_ros.filter.expectation import Expectation
from mrkf_ros.models.crosscheck import Suspect

# Multiples of the usual step, with their chances in a second. A jump has no size of its own.
_JUMPS = ((3, 0.08), (10, 0.05), (30, 0.04), (100, 0.02), (1e4, 0.01))
# The seconds in which a drift changes by its own size.
_DRIFT_SECONDS = 300.0
# Beside its drift it wanders by this share of its noise, so a sound sensor is always better
# predicted as a sound one.
_WANDER = 0.3
_WIDER = 1.1
# It drifts no faster than this many times the usual. Anything faster is a run of jumps.
_FASTEST = 3.0
# For a jump beyond even the largest above.
_LEAST_DENSITY = 1e-300


class Residual(NamedTuple):
    """The witness's error and its rate, with their covariance on each axis.

    `predicted` is how uncertain the other sensors were of its last sample, which was at `time`.
    """

    error: complex
    rate: complex
    ee: float
    er: float
    rr: float
    predicted: float
    time: float

    @classmethod
    def starting(cls, drift: float, time: float) -> "Residual":
        """Return that of a witness that was right until this time."""
        return cls(0j, 0j, 0.0, 0.0, drift**2, 0.0, time)

    def after(
        self, miss: complex, expected: Expectation, time: float, suspect: Suspect
    ) -> tuple["Residual", float]:
        """Return it after a sample that misses by this much, and the sample's log likelihood."""
        rows, dt = len(expected.S), time - self.time
        R = float(expected.R.trace()) / rows
        predicted = float(expected.S.trace()) / rows - R
        rr = self.rr + suspect.drift**2 * dt / _DRIFT_SECONDS
        ee = (
            self.ee
            + dt * (2 * self.er + dt * rr)
            + max(_WIDER * suspect.wander * dt, predicted - self.predicted)
            + _WANDER * R
        )
        er, step, S = self.er + dt * rr, miss - self.error - self.rate * dt, ee + R
        if rows == 1:
            step = complex(math.remainder(step.real, math.tau))
        jumps = [(size, chance * min(dt, 1.0)) for size, chance in _JUMPS]
        jumps.insert(0, (1, 1 - sum(chance for _, chance in jumps)))
        densities = [
            chance * math.exp(-(abs(step) ** 2) / (2 * S * size**2)) / size**rows
            for size, chance in jumps
        ]
        density = sum(densities) + _LEAST_DENSITY
        jump = (
            sum(d * (size**2 - 1) for d, (size, _) in zip(densities, jumps, strict=True)) / density
        )
        # A jump moves the error and says nothing of its rate.
        ee += S * jump if densities[0] < density / 2 else 0.0
        total = ee + R
        rate = self.rate + step * er / total
        after = Residual(
            miss - step * R / total,
            rate / max(1.0, abs(rate) / (_FASTEST * suspect.drift)),
            ee * R / total,
            er * R / total,
            rr - er * er / total,
            predicted,
            time,
        )
        return after, math.log(density) - rows * math.log(S) / 2
