"""A band's periodic gains, laid out for use at run time."""

from collections.abc import Sequence
from operator import le
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array, diagonals
from mrkf_ros.lmi.band import Band
from mrkf_ros.lmi.worst_case import RobustCertificate
from mrkf_ros.sensors.sensor import Channel

# Of a state's variance. It lets one count as settled that has no noise, or that nothing shows.
_NEGLIGIBLE = 1e-6
# Constrained and robust gains were asked for in place of the best. They wait only for start-up,
# which ends when no standard deviation is more than ten times the design's.
_CONSTRAINED = 10.0**2
# Between aiding samples, a state matters at a slot that gives this share of what is learned of it.
_SHARE_OF_INFORMATION = 0.2


class Slot(NamedTuple):
    """One slot's matrices. The columns of absent sensors are zero.

    `stacked` times the innovation gives each channel's whitened innovation, K ν and L ν at once.
    """

    stacked: Array
    K: Array
    L: Array
    S_inverse: list[Array]
    least: list[float]
    most: list[float]

    def is_settled(self, P: Array) -> bool:
        """Whether P is near enough to the design's covariance for L to be nearly the best gain."""
        variances = P.diagonal().tolist()
        return all(map(le, variances, self.most)) and all(map(le, self.least, variances))


GainTable = list[Slot]


def gain_table(
    channels: Sequence[Channel],
    band: Band,
    tolerance: tuple[float, float],
    whole: tuple[list[int], Array, Array] | None = None,
) -> GainTable:
    """`tolerance` bounds a settled variance, in multiples of the design's.

    Where the filter's gains are not just the band's, `whole` has the indices of the band's states
    in the filter, and the filter's K and L.
    """
    certificate, system = band.certificate, band.certificate.system
    states, K, L = whole or (list(range(len(system.A))), certificate.K, certificate.L)
    blocks = [certificate.S[:, channel.rows, channel.rows] for channel in channels]
    whiten = np.zeros(certificate.S.shape)
    for channel, S in zip(channels, blocks, strict=True):
        whiten[:, channel.rows, channel.rows] = np.linalg.inv(np.linalg.cholesky(S))
    stacked = np.concatenate([whiten * system.present[:, None, :], K, L], axis=1)
    inverses = [list(own) for own in zip(*map(np.linalg.inv, blocks), strict=True)]
    least, most = np.full(K.shape[:2], -np.inf), np.full(K.shape[:2], np.inf)
    least[:, states], most[:, states] = _settled_range(channels, band, tolerance)
    return list(map(Slot, stacked, K, L, inverses, least.tolist(), most.tolist()))


def _settled_range(
    channels: Sequence[Channel], band: Band, tolerance: tuple[float, float]
) -> tuple[Array, Array]:
    """Return the least and the most variance of each state, at each slot."""
    certificate, system = band.certificate, band.certificate.system
    goal, variances = certificate.goal, diagonals(certificate.P)
    if goal.constrained or goal.objective == "l2" or isinstance(certificate, RobustCertificate):
        tolerance = (0.0, _CONSTRAINED)
    learned = variances - diagonals(certificate.P_filtered)
    matters = system.C_k.any(axis=1) & (learned >= _SHARE_OF_INFORMATION * learned.mean(axis=0))
    matters &= learned > _NEGLIGIBLE * variances
    for channel in channels:
        matters[list(channel.slots)] |= channel.kind.is_aiding
    most = tolerance[1] * diagonals(certificate.P_upper) + _NEGLIGIBLE * system.scale**2
    return np.where(matters, tolerance[0] * variances, -np.inf), np.where(matters, most, np.inf)
