"""Proves the gains stable on a straight road, while the speed passes from band to band."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.switching import Loop, Switching, holds, shares
from mrkf_ros.lmi.switching_search import SwitchingSearch
from mrkf_ros.models.vehicle.design.band_proof import widest_of
from mrkf_ros.models.vehicle.design.bands import Speeds
from mrkf_ros.models.vehicle.error_model import ErrorModel

# In m/s², from that of everyday driving down.
_ACCELERATIONS = (2.0, 1.0, 0.5, 0.25, 0.1)
# The Lyapunov function bends at speeds about this ratio apart.
_KNOT_RATIO = 3.0


class AcrossBands:
    """For one certificate a band, and a wheel scale that is off by up to `scale`."""

    def __init__(
        self,
        model: ErrorModel,
        certificates: Sequence[Certificate],
        bands: Sequence[Speeds],
        scale: float,
    ) -> None:
        self._dt, self._scale = model.dt, scale
        # The conditions are concave in the scale, so each band is taken at its two ends.
        scales = (-scale, scale) if model.has_wheels else (0.0,)
        self._certificates = [certificate for certificate in certificates for _ in scales]
        self._bands = [speeds for speeds in bands for _ in scales]
        self._F = np.array(
            [
                [model.transition(v, s)[0] - certificate.L @ model.C(v, s) for v in speeds]
                for certificate, speeds in zip(certificates, bands, strict=True)
                for s in scales
            ]
        )
        lateral = np.array([state.lateral for state in model.layout.all])
        # Errors across the road may drive those along it. If both decay alone, so does the cascade.
        is_cascade = not self._F[..., lateral[:, None] & ~lateral].any()
        channels = [lateral, ~lateral] if is_cascade else [np.ones(len(lateral), bool)]
        blocks = np.array([state.block for state in model.layout.all])
        self._channels = [channel & (blocks == "") for channel in channels]
        self._channels += [blocks == name for name in dict.fromkeys(blocks) if name]

    def widest(self) -> Switching | None:
        """Return a proof for the highest of a fixed set of accelerations that has one."""
        ends = self._bands[0][0], self._bands[-1][1]
        count = max(1, round(np.log(ends[1] / ends[0]) / np.log(_KNOT_RATIO)))
        knots = (ends[0], *np.geomspace(*ends, count + 1)[1:-1].tolist(), ends[1])
        X, limit = np.zeros((len(knots), *self._F.shape[2:])), _ACCELERATIONS[0]
        for index, channel in enumerate(self._channels):
            # Along the road little depends on the speed, and two knots usually do.
            tries = [(ends, [limit])] * bool(index) + [
                (knots, [a for a in _ACCELERATIONS if a <= limit])
            ]
            found = next(filter(None, (self._search(channel, *own) for own in tries)), None)
            if found is None:
                return None
            own_X = np.tensordot(shares(knots, found.knots), found.X, 1)
            X[..., channel[:, None] & channel] = own_X.reshape(*X.shape[:2], -1)
            limit = found.acceleration
        proof = Switching(limit, self._scale, knots, X)
        return proof if self.holds(proof) else None

    def holds(self, proof: Switching) -> bool:
        """Check a proof without a solver."""
        reach = proof.acceleration * self._dt
        return all(
            holds(self._loops(channel), proof.knots, _block(proof.X, channel), reach)
            for channel in self._channels
        )

    def _search(
        self, channel: Array, knots: tuple[float, ...], accelerations: list[float]
    ) -> Switching | None:
        states, rows = np.flatnonzero(channel), np.arange(self._certificates[0].L.shape[-1])
        parts = [
            replace(whole, system=whole.system.part(states, rows), L=whole.L[:, states])
            for whole in self._certificates
        ]
        search = SwitchingSearch(self._loops(channel), parts, knots)

        def proof(acceleration: float) -> Switching | None:
            X = search.candidate(acceleration * self._dt)
            return None if X is None else Switching(acceleration, self._scale, knots, X)

        return widest_of(accelerations, proof)

    def _loops(self, channel: Array) -> list[Loop]:
        return list(map(Loop, self._bands, _block(self._F, channel)))


def _block(matrices: Array, channel: Array) -> Array:
    return np.asarray(matrices[..., channel, :][..., channel])
