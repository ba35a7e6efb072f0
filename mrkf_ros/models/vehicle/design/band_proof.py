"""Proves that one band's gains are stable over a range of speeds, wheel scales and yaw rates.

The closed loop A − L_k C is affine in the speed, in the scale, and in the cosine and sine of a
step's turn. A triangle encloses that arc, so the envelope lies in a polytope with twelve corners,
or twice as many with a lateral speed.
"""

import math
from collections.abc import Callable, Iterator
from enum import Enum
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.envelope import (
    Envelope,
    ReducedSearch,
    common_lyapunov,
    decreases,
    iterated_lyapunov,
)
from mrkf_ros.lmi.periodic import spectral_radius
from mrkf_ros.models.vehicle.error_model import ErrorModel

# The error of the wheel scale that a proof covers: load, pressure and wear of tyres.
WHEEL_SCALE = 0.03
# The lateral speed that it covers, where that is a state, as a share of the band's least speed.
SIDE_SLIP = 0.1
_YAW_RATES = (0.6, 0.4, 0.25, 0.15, 0.08, 0.04, 0.02)
# In one step. Beyond it the linearised step no longer describes the arc.
_LARGEST_TURN = 0.3
# With less of the straight road's decay left, a proof is unlikely and the gains are poor.
_LEAST_DECAY_KEPT = 0.15
# Up to these many slots, the whole LMI is as quick as the iteration, and as the reduced LMI.
_SHORT_FRAME, _MEDIUM_FRAME = 10, 25
# Of slots × (unknowns a slot)³: about two seconds of the solver.
_QUICK_WORK = 1.5e7

Search = Callable[[Array], Array | None]
Proof = TypeVar("Proof")


class Effort(Enum):
    """How far to search in a long frame with many states. Smaller problems get every search."""

    ITERATION = 0
    REDUCED_LMI = 1
    WHOLE_LMI = 2


def widest_of(bounds: list[float], prove: Callable[[float], Proof | None]) -> Proof | None:
    """Return the proof for the first of these falling bounds that has one."""

    def first(own: list[float]) -> Proof | None:
        return next(filter(None, map(prove, own)), None)

    # If the widest two fail, the narrowest tells whether any can succeed.
    if (found := first(bounds[:2])) or not (narrowest := first(bounds[2:][-1:])):
        return found
    return first(bounds[2:-1]) or narrowest


def _from_few_corners(search: Search, mirrored: bool, F: Array) -> Array | None:
    """A solution for the least and the greatest true speed usually holds at the other corners."""
    for count in dict.fromkeys((2, 4, F.shape[1])):
        X = search(F[: 2 if mirrored else 3, :count].reshape(-1, *F.shape[2:]))
        if X is None or decreases(X, F):
            return X
    return None


class BandProof(NamedTuple):
    """For the gains of `certificate` over `speeds`."""

    model: ErrorModel
    certificate: Certificate
    speeds: tuple[float, float]

    def widest(self, limit: float, effort: Effort) -> Envelope | None:
        """Return the widest of a fixed set of envelopes that can be proved, up to a yaw rate."""
        limit = min(max(limit, _YAW_RATES[-1]), _LARGEST_TURN / self.model.dt)
        rates = [rate for rate in _YAW_RATES if rate <= limit]
        for search, own in self._searches(rates, effort):
            if envelope := widest_of(own, partial(self._proved, search)):
                return envelope
        return None

    def holds(self, X: Array, yaw_rate: float, scale: float) -> bool:
        """Check a proof without a solver."""
        within = 0 <= yaw_rate * self.model.dt <= _LARGEST_TURN and 0 <= scale < 1
        return within and decreases(X, self._corners(yaw_rate, scale))

    def _searches(self, rates: list[float], effort: Effort) -> Iterator[tuple[Search, list[float]]]:
        """Yield each search with the yaw rates to try it on, the quickest first."""
        certificate, period = self.certificate, len(self.certificate.F)
        lateral = np.array([state.lateral for state in self.model.layout.all])
        same_channel = lateral[:, None] == lateral
        blocks = np.array([state.block for state in self.model.layout.all])
        # If the channels are apart on a straight road, a right turn mirrors a left one.
        mirrored = not certificate.F[:, ~same_channel].any()
        pattern = (same_channel | (not mirrored)) & (blocks[:, None] == blocks)
        is_slow = period > _MEDIUM_FRAME and period * np.triu(pattern).sum() ** 3 > _QUICK_WORK

        iterated = partial(iterated_lyapunov, certificate=certificate)
        whole = partial(common_lyapunov, certificate=certificate, pattern=pattern)
        if effort is Effort.WHOLE_LMI:  # Unless it is slow, a lower effort has included it.
            if is_slow:
                yield partial(_from_few_corners, whole, mirrored), rates
            return
        if period > _SHORT_FRAME:
            yield iterated, rates[:1]
        if period > _MEDIUM_FRAME and (effort is Effort.REDUCED_LMI or not is_slow):
            for by_sensors in (False, True):
                reduced = ReducedSearch(certificate, pattern, by_sensors=by_sensors)
                yield partial(_from_few_corners, reduced.candidate, mirrored), rates
        if is_slow:
            yield iterated, rates[1:]
        else:
            yield partial(_from_few_corners, whole, mirrored), rates

    def _proved(self, search: Search, yaw_rate: float) -> Envelope | None:
        F = self._corners(yaw_rate, WHEEL_SCALE)
        decay = 1 - max(map(spectral_radius, F[0, :2]))
        if decay < _LEAST_DECAY_KEPT * (1 - self.certificate.spectral_radius):
            return None
        X = search(F)
        is_proof = X is not None and decreases(X, F)
        return Envelope(self.speeds, yaw_rate, WHEEL_SCALE, X) if is_proof else None

    def _corners(self, yaw_rate: float, scale: float) -> Array:
        """Return the closed loops: by turn (left, the triangle's tip, right), then by speed."""
        model, L = self.model, self.certificate.L
        cos, sin = math.cos(yaw_rate * model.dt), math.sin(yaw_rate * model.dt)
        turns = ((cos, sin, yaw_rate), (1 / cos, 0.0, 0.0), (cos, -sin, -yaw_rate))
        (slow, fast), s = sorted(self.speeds, key=abs), scale * model.has_wheels
        u = SIDE_SLIP * abs(slow) * bool(model.layout.sideways)
        pairs = ((slow, -s), (fast, s), (slow, s), (fast, -s))
        points = [(*pair, side) for side in dict.fromkeys((u, -u)) for pair in pairs]
        # L is zero for absent rows, so C needs no mask.
        return np.array(
            [
                [
                    model.transition(v, s, cos, sin, u)[0] - L @ model.C(v, s, rate, u)
                    for v, s, u in points
                ]
                for cos, sin, rate in turns
            ]
        )
