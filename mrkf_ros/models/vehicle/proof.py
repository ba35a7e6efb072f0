"""Proves that one band's gains are stable over a range of speeds and yaw rates.

A and C are affine in speed and in the cosine and sine of a step's turn. A triangle encloses that
arc, so every closed loop of the envelope lies in a polytope with six corners.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.envelope import Envelope, common_lyapunov, falls
from mrkf_ros.lmi.periodic import spectral_radius
from mrkf_ros.models.vehicle.dynamics import Dynamics

_YAW_RATES = (0.6, 0.4, 0.25, 0.15, 0.08, 0.04, 0.02)
# In one step. Beyond it the linearised step no longer describes the arc.
_LARGEST_TURN = 0.3
# With less of the straight road's decay left, a proof is unlikely and the gains are poor.
_LEAST_DECAY_KEPT = 0.3


class Proof(NamedTuple):
    """For the gains of `certificate` over `speeds`. `C_at` gives C at a speed."""

    dynamics: Dynamics
    C_at: Callable[[float], Array]
    certificate: Certificate
    speeds: tuple[float, float]

    def widest(self) -> Envelope | None:
        """Return the widest of a fixed set of envelopes that can be proved."""
        certificate = self.certificate
        lateral = np.array([state.lateral for state in self.dynamics.states.all])
        same_channel = lateral[:, None] == lateral
        # If the channels are apart on a straight road, a right turn mirrors a left one.
        mirrored = not certificate.F[:, ~same_channel].any()
        for yaw_rate in (rate for rate in _YAW_RATES if rate * self.dynamics.dt <= _LARGEST_TURN):
            F = self._corners(yaw_rate)
            decay = 1 - max(map(spectral_radius, F[:2]))
            if decay < _LEAST_DECAY_KEPT * (1 - certificate.spectral_radius):
                continue
            X = common_lyapunov(
                F[: 4 if mirrored else 6], certificate, same_channel | (not mirrored)
            )
            if X is not None and falls(X, F):
                return Envelope(self.speeds, yaw_rate, X)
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
