"""Proves that one band's gains are stable over a range of speeds, wheel scales and yaw rates.

The closed loop A − L_k C is affine in the speed, in the scale, and in the cosine and sine of a
step's turn. A triangle encloses that arc, so the envelope lies in a polytope with twelve corners,
or twice as many with a lateral speed.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.envelope import Envelope, ReducedSearch, common_lyapunov, decreases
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
# Up to this many slots, an unknown for each is as quick as a few for all.
_SHORT_FRAME = 10

Search = Callable[[Array], Array | None]


class BandProof(NamedTuple):
    """For the gains of `certificate` over `speeds`."""

    model: ErrorModel
    certificate: Certificate
    speeds: tuple[float, float]

    def widest(self, limit: float) -> Envelope | None:
        """Return the widest of a fixed set of envelopes that can be proved, up to a yaw rate."""
        certificate = self.certificate
        lateral = np.array([state.lateral for state in self.model.layout.all])
        same_channel = lateral[:, None] == lateral
        blocks = np.array([state.block for state in self.model.layout.all])
        # If the channels are apart on a straight road, a right turn mirrors a left one.
        mirrored = not certificate.F[:, ~same_channel].any()
        pattern = (same_channel | (not mirrored)) & (blocks[:, None] == blocks)

        def searches() -> Iterator[Search]:
            for by_sensors in (False, True) if certificate.system.period > _SHORT_FRAME else ():
                yield ReducedSearch(certificate, pattern, by_sensors=by_sensors).candidate
            yield lambda F: common_lyapunov(F, certificate, pattern)

        limit = min(max(limit, _YAW_RATES[-1]), _LARGEST_TURN / self.model.dt)
        rates = [rate for rate in _YAW_RATES if rate <= limit]

        def first_proved(search: Search, rates: list[float]) -> Envelope | None:
            return next(filter(None, (self._proved(search, r, mirrored) for r in rates)), None)

        for search in searches():
            # If the widest two fail, the narrowest tells whether any can succeed.
            found = first_proved(search, rates[:2])
            if not found and (narrowest := first_proved(search, rates[2:][-1:])):
                found = first_proved(search, rates[2:-1]) or narrowest
            if found:
                return found
        return None

    def holds(self, X: Array, yaw_rate: float, scale: float) -> bool:
        """Check a proof without a solver."""
        within = 0 <= yaw_rate * self.model.dt <= _LARGEST_TURN and 0 <= scale < 1
        return within and decreases(X, self._corners(yaw_rate, scale))

    def _proved(self, search: Search, yaw_rate: float, mirrored: bool) -> Envelope | None:
        F = self._corners(yaw_rate, WHEEL_SCALE)
        decay = 1 - max(map(spectral_radius, F[0, :2]))
        if decay < _LEAST_DECAY_KEPT * (1 - self.certificate.spectral_radius):
            return None
        # A solution for the least and the greatest true speed usually holds at the other corners.
        for count in dict.fromkeys((2, 4, F.shape[1])):
            X = search(F[: 2 if mirrored else 3, :count].reshape(-1, *F.shape[2:]))
            if X is None:
                return None
            if decreases(X, F):
                return Envelope(self.speeds, yaw_rate, WHEEL_SCALE, X)
        return None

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
