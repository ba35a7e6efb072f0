"""Proves that one band's gains are stable over a range of speeds and yaw rates.

A and C are affine in speed and in the cosine and sine of a step's turn. A triangle encloses that
arc, so every closed loop of the envelope lies in a polytope with six corners.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.envelope import Envelope, FewUnknowns, common_lyapunov, falls
from mrkf_ros.lmi.periodic import spectral_radius
from mrkf_ros.models.vehicle.error_model import Dynamics

_YAW_RATES = (0.6, 0.4, 0.25, 0.15, 0.08, 0.04, 0.02)
# In one step. Beyond it the linearised step no longer describes the arc.
_LARGEST_TURN = 0.3
# With less of the straight road's decay left, a proof is unlikely and the gains are poor.
_LEAST_DECAY_KEPT = 0.15
# Up to this many slots, an unknown for each is as quick as a few for all.
_SHORT_FRAME = 10


class Proof(NamedTuple):
    """For the gains of `certificate` over `speeds`. `C_at` gives C at a speed."""

    dynamics: Dynamics
    C_at: Callable[[float], Array]
    certificate: Certificate
    speeds: tuple[float, float]

    def widest(self, limit: float) -> Envelope | None:
        """Return the widest of a fixed set of envelopes that can be proved, up to a yaw rate."""
        certificate = self.certificate
        lateral = np.array([state.lateral for state in self.dynamics.states.all])
        same_channel = lateral[:, None] == lateral
        # If the channels are apart on a straight road, a right turn mirrors a left one.
        mirrored = not certificate.F[:, ~same_channel].any()
        pattern = same_channel | (not mirrored)

        def searches() -> Iterator[Callable[[Array], Array | None]]:
            for by_sensors in (False, True) if certificate.system.period > _SHORT_FRAME else ():
                yield FewUnknowns(certificate, pattern, by_sensors=by_sensors).candidate
            yield lambda F: common_lyapunov(F, certificate, pattern)

        limit = min(max(limit, _YAW_RATES[-1]), _LARGEST_TURN / self.dynamics.dt)
        rates = [rate for rate in _YAW_RATES if rate <= limit]

        def proved(search: Callable[[Array], Array | None], yaw_rate: float) -> Envelope | None:
            F = self._corners(yaw_rate)
            decay = 1 - max(map(spectral_radius, F[:2]))
            if decay < _LEAST_DECAY_KEPT * (1 - certificate.spectral_radius):
                return None
            X = search(F[: 4 if mirrored else 6])
            return Envelope(self.speeds, yaw_rate, X) if X is not None and falls(X, F) else None

        for search in searches():
            # If the widest two fail, the narrowest tells whether any can succeed.
            found = next(filter(None, (proved(search, rate) for rate in rates[:2])), None)
            if not found and rates[2:] and (narrowest := proved(search, rates[-1])):
                found = next(
                    filter(None, (proved(search, rate) for rate in rates[2:-1])), narrowest
                )
            if found:
                return found
        return None

    def holds(self, envelope: Envelope) -> bool:
        """Check an envelope without a solver."""
        within = 0 <= envelope.yaw_rate * self.dynamics.dt <= _LARGEST_TURN
        return within and falls(envelope.X, self._corners(envelope.yaw_rate))

    def _corners(self, yaw_rate: float) -> Array:
        """Return the closed loops: turning left, at the triangle's tip, turning right."""
        turn, L = yaw_rate * self.dynamics.dt, self.certificate.L
        cos, sin = math.cos(turn), math.sin(turn)
        # L is zero for absent rows, so C needs no mask.
        return np.array(
            [
                self.dynamics.transition(speed, *corner) - L @ self.C_at(speed)
                for corner in ((cos, sin), (1 / cos, 0.0), (cos, -sin))
                for speed in self.speeds
            ]
        )
