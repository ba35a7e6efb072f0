"""The periodic system that gains are designed for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrkf_ros.arrays import Array, transposed


@dataclass(frozen=True, eq=False)
class PeriodicSystem:
    """The error system: `present[k]` marks the rows of C and R that exist at slot k."""

    states: tuple[str, ...]
    A: Array
    Q: Array
    C: Array
    R: Array
    present: Array

    @property
    def period(self) -> int:
        """N, the steps in a frame."""
        return len(self.present)

    @cached_property
    def C_k(self) -> Array:
        """C at each slot, with zero rows for absent sensors."""
        return np.asarray(self.present[:, :, None] * self.C)

    @cached_property
    def R_k(self) -> Array:
        """R at each slot. Absent rows get unit variance, which keeps it invertible."""
        both = self.present[:, :, None] & self.present[:, None, :]
        return np.where(both, self.R, np.eye(len(self.R)))

    @cached_property
    def information(self) -> Array:
        """C_kᵀ R_k⁻¹ C_k at each slot."""
        return np.asarray(transposed(self.C_k) @ np.linalg.solve(self.R_k, self.C_k))

    @cached_property
    def scale(self) -> Array:
        """A natural size for each state, in its own units.

        It is the spread that the noise gives in n steps or, for a state that noise never
        reaches, the accuracy with which n samples show it.
        """
        reached, seen = self.Q, self.information.max(axis=0) * np.eye(len(self.A))
        A = self.A / max(1.0, np.abs(np.linalg.eigvals(self.A)).max())
        for _ in self.states:
            reached = A @ reached @ A.T + self.Q
            seen = A.T @ seen @ A + self.information.mean(axis=0)
        spread, sharpness = np.diag(reached), np.diag(seen)
        return np.sqrt(np.where(spread > 0, spread, 1 / np.where(sharpness > 0, sharpness, 1.0)))

    def part(self, states: Array, rows: Array) -> "PeriodicSystem":
        """Return the subsystem of these state and row indices."""
        square = np.ix_(states, states)
        return PeriodicSystem(
            states=tuple(self.states[index] for index in states),
            A=self.A[square],
            Q=self.Q[square],
            C=self.C[np.ix_(rows, states)],
            R=self.R[np.ix_(rows, rows)],
            present=self.present[:, rows],
        )
