"""Follows the fixes while neither heading nor speed is known.

Position and velocity in the map are linear, so they can start from nothing. How briskly the
vehicle manoeuvres is not known either, so several filters run, weighted by how well each predicts.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

# Shares of the model's acceleration noise: from a car in town to a robot at a steady crawl.
_NOISE_SHARES = (1.0, 0.03, 0.001)
# The chance at each sample that the vehicle has changed its manner.
_CHANGE = 0.03
# Keeps weights above 0, whatever a sample's likelihood.
_TINY = 1e-300


class Track(NamedTuple):
    """Position and velocity as east + i north, and their covariance on each axis."""

    position: complex
    velocity: complex
    pp: float
    pv: float
    vv: float


class Course(NamedTuple):
    """Interacting multiple models: a track for each level of acceleration noise."""

    tracks: tuple[Track, ...]
    weights: tuple[float, ...] = (1 / len(_NOISE_SHARES),) * len(_NOISE_SHARES)

    @classmethod
    def starting(cls, track: Track) -> "Course":
        """Return a course that knows only this."""
        return cls((track,) * len(_NOISE_SHARES))

    @property
    def mean(self) -> Track:
        """The one track that covers all."""
        return _merged(self.tracks, self.weights)

    def moved(self, dt: float, turn: complex, noise: float) -> "Course":
        """Return it a step later. The velocity is rotated by `turn`, and walks by `noise`."""
        tracks = (
            Track(
                position + velocity * (1 + turn) / 2 * dt,
                velocity * turn,
                pp + dt * (2 * pv + dt * (vv + share * noise * dt / 3)),
                pv + dt * (vv + share * noise * dt / 2),
                vv + share * noise * dt,
            )
            for (position, velocity, pp, pv, vv), share in zip(
                self.tracks, _NOISE_SHARES, strict=True
            )
        )
        return Course(tuple(tracks), self.weights)

    def observed(self, value: complex, variance: float, p: float, v: float) -> "Course":
        """Return it after a sample of p × position + v × velocity."""
        tracks, logs = [], []
        for (position, velocity, pp, pv, vv), weight in zip(self.tracks, self.weights, strict=True):
            with_p, with_v = p * pp + v * pv, p * pv + v * vv
            S, innovation = p * with_p + v * with_v + variance, value - p * position - v * velocity
            tracks.append(
                Track(
                    position + with_p / S * innovation,
                    velocity + with_v / S * innovation,
                    max(0.0, pp - with_p * with_p / S),
                    pv - with_p * with_v / S,
                    max(0.0, vv - with_v * with_v / S),
                )
            )
            logs.append(math.log(weight / S) - abs(innovation) ** 2 / (2 * S))
        likely = [math.exp(log - max(logs)) + _TINY for log in logs]
        count, total = len(tracks), sum(likely)
        inflows = [
            [(_CHANGE / count + (1 - _CHANGE) * (i == j)) * likely[i] / total for i in range(count)]
            for j in range(count)
        ]
        return Course(tuple(_merged(tracks, flow) for flow in inflows), tuple(map(sum, inflows)))


def _merged(tracks: Sequence[Track], weights: Sequence[float]) -> Track:
    pairs = [(track, weight / sum(weights)) for track, weight in zip(tracks, weights, strict=True)]
    position = sum(track.position * weight for track, weight in pairs)
    velocity = sum(track.velocity * weight for track, weight in pairs)
    pp = pv = vv = 0.0
    for track, weight in pairs:
        off, faster = track.position - position, track.velocity - velocity
        pp += weight * (track.pp + abs(off) ** 2 / 2)
        pv += weight * (track.pv + (off.conjugate() * faster).real / 2)
        vv += weight * (track.vv + abs(faster) ** 2 / 2)
    return Track(position, velocity, pp, pv, vv)
