"""Lays a vehicle's design out for the running filter."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mrkf_ros.lmi.band import Band
from mrkf_ros.lmi.system import PeriodicSystem
from mrkf_ros.models.gains import GainTable, gain_table
from mrkf_ros.models.vehicle.design.band_proof import SIDE_SLIP
from mrkf_ros.models.vehicle.design.bands import reversing
from mrkf_ros.models.vehicle.design.dead_reckoning import integrating_gains
from mrkf_ros.models.vehicle.layout import StateLayout
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind
from mrkf_ros.sensors.sensor import Channel

# L_k applies when the variances are within these multiples of the band's.
_SETTLED = (0.5, 1.5)


class Table(NamedTuple):
    """Gains for these speeds, ± yaw rate and ± `sideways`. The proof covers ± `scale`, from 0."""

    gains: GainTable
    slowest: float = -math.inf
    fastest: float = math.inf
    yaw_rate: float = math.inf
    scale: float = math.inf
    sideways: float = math.inf


def tables_of_bands(
    layout: StateLayout,
    channels: Sequence[Channel],
    kinds: Sequence[VehicleKind],
    bands: Sequence[Band],
) -> list[Table]:
    """Return those of the bands, and then their mirror images if reversing has them."""
    tables = []
    mirror = np.outer(
        [state.mirrored for state in layout.all],
        [kind.mirrored for kind in kinds for _ in kind.quantities],
    )
    for sign in (1, -1) if reversing(kinds) == "mirrored" else (1,):
        for band in bands:
            # A saved band may have proved unstable, and then its speeds get computed gains.
            if (envelope := band.envelope) is None or not np.isfinite(band.certificate.P).all():
                continue
            designed = list(range(len(band.certificate.system.A)))
            K, L = np.zeros((2, len(band.certificate.L), *mirror.shape))
            K[:, designed], L[:, designed] = band.certificate.K, band.certificate.L
            signs = mirror if sign < 0 else 1.0
            gains = gain_table(channels, band, _SETTLED, (designed, signs * K, signs * L))
            low, high = sorted(sign * speed for speed in envelope.speeds)
            scale = -1.0 if envelope.X is None else envelope.wheel_scale
            sideways = SIDE_SLIP * min(abs(low), abs(high))
            tables.append(Table(gains, low, high, envelope.yaw_rate, scale, sideways))
    return tables


def table_of_dead_reckoning(
    whole: PeriodicSystem, seen: list[int], channels: Sequence[Channel], bands: Sequence[Band]
) -> list[Table]:
    """Return the one table for all motion, once there is a band."""
    return [
        Table(gain_table(channels, band, _SETTLED, (seen, *gains)))
        for band in bands
        for gains in [integrating_gains(whole, seen, band.certificate)]
    ]
