"""Looks for the Lyapunov function of `switching.py`, by cutting planes."""

from collections.abc import Sequence

import numpy as np

from mrkf_ros.arrays import Array, symmetric, transposed
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.lyapunov_basis import LyapunovBasis
from mrkf_ros.lmi.sdp import SlotProblem
from mrkf_ros.lmi.switching import Conditions, Loop, conditions

# Of adding the conditions that fail. Four or five usually do.
_MOST_ROUNDS = 12
# The problem is dense. With more unknowns in a longer frame, the tries take minutes.
_MOST_UNKNOWNS, _SHORT_FRAME = 900, 20


class SwitchingSearch:
    """Each knot's X_k is among the `LyapunovBasis` of the band that is nearest to it."""

    def __init__(
        self, loops: Sequence[Loop], certificates: Sequence[Certificate], knots: Sequence[float]
    ) -> None:
        self._loops, self._knots = loops, knots
        self._bases = [LyapunovBasis(certificate) for certificate in certificates]
        middles = np.log([loop.speeds for loop in loops]).mean(axis=1)
        nearest = (int(np.abs(middles - np.log(knot)).argmin()) for knot in knots)
        self._X = np.array([self._bases[band].X for band in nearest])

    def candidate(self, reach: float) -> Array | None:
        """Return an X_k for each knot, for a speed that changes by at most `reach` a step."""
        (knots, unknowns, period, n, _), runs = self._X.shape, self._bases[0].runs
        if period > _SHORT_FRAME and knots * unknowns > _MOST_UNKNOWNS:
            return None
        wanted = [conditions(loop.speeds, self._knots, reach) for loop in self._loops]
        problem = SlotProblem(knots * len(runs))
        decrease = problem.symmetric(n)
        # At first, in turn: slowing down from the bottom of a band, and speeding up from its top.
        cuts = [
            (band, len(own.now) - 1 if band % 2 else 0, int(slots[-1]))
            for band, own in enumerate(wanted)
            for slots in runs
        ]
        imposed: set[tuple[int, int, int]] = set()
        for _ in range(_MOST_ROUNDS):
            imposed.update(cuts)
            slopes = [self._slopes(band, wanted[band], row, slot) for band, row, slot in cuts]
            margin = -np.tile(np.eye(n), (len(cuts), 1, 1))
            problem.require_sum(margin, np.stack(slopes, axis=1), decrease)
            if (solution := problem.satisfy()) is None:
                return None
            X = symmetric(np.einsum("ju,jukab->jkab", solution.reshape(knots, -1), self._X))
            cuts = [cut for band, own in enumerate(wanted) for cut in self._worst(band, own, X)]
            if not cuts:
                return X
            if not imposed.isdisjoint(cuts):
                return None
        return None

    def _slopes(self, band: int, wanted: Conditions, row: int, slot: int) -> Array:
        """Return one balanced condition, for each unknown."""
        F, balance = self._loops[band].F[:, slot], self._bases[band].balance[slot]
        after, slopes = (slot + 1) % self._X.shape[2], np.zeros(self._X[:, :, 0].shape)
        for knot in np.flatnonzero(wanted.now[row] + wanted.later[row].sum(axis=(1, 2))):
            mixed = np.tensordot(wanted.later[row, knot], F, 1)
            carried = (transposed(F) @ self._X[knot, :, after, None] @ mixed).sum(axis=1)
            slopes[knot] = wanted.now[row, knot] * self._X[knot, :, slot] - carried
        return symmetric(balance @ slopes @ balance.T).reshape(-1, *balance.shape)

    def _worst(self, band: int, wanted: Conditions, X: Array) -> list[tuple[int, int, int]]:
        """Return the condition that fails most in each run of slots."""
        basis, matrices = self._bases[band], wanted.matrices(self._loops[band].F, X)
        least = np.linalg.eigvalsh(basis.balance @ matrices @ transposed(basis.balance))[..., 0]
        cuts = []
        for slots in basis.runs:
            row, own = divmod(int(least[:, slots].argmin()), len(slots))
            if least[row, slots[own]] <= 0:
                cuts.append((band, row, int(slots[own])))
        return cuts
