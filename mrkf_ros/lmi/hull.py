"""An A that is known only to lie in the convex hull of some corners.

The filter runs on the nominal A₀, so its error is driven by the state:

    e(k+1) = (A₀ − L_k C_k) e(k) + (A − A₀) x(k) + w(k) − L_k v(k)

z = T x is the least part of x that evolves on its own and holds all that A − A₀ acts on. [z; e] is
again a periodic system, which is stable exactly if z and the nominal error are.
"""

from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from mrkf_ros.arrays import Array, transposed
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.observability import DECAYS_BELOW
from mrkf_ros.lmi.periodic import solve_adjoint
from mrkf_ros.lmi.system import PeriodicSystem

# Of the scaled A: a smaller difference or coupling is rounding.
_RANK_TOLERANCE = 1e-10
# Points that are tried between the corners: on the edges, and as many inside.
_POINTS = 24
# Entries of all the pieces' corners, beyond which a proof by bisection is given up.
_MOST_ENTRIES = 2 * 10**6


class Hull:
    """`corners` is a stack of n×n matrices, and `system` has A₀."""

    def __init__(self, system: PeriodicSystem, corners: Array) -> None:
        self.system, self.corners = system, corners
        scale = system.scale
        A_0, scaled = (A * scale / scale[:, None] for A in (system.A, corners))
        basis = _invariant_rows(np.vstack(list(scaled - A_0)), A_0)
        self.T, self._from_z = basis / scale, basis.T * scale[:, None]

    def of_z(self, A: Array) -> Array:
        """Return the transition of z, for one A or a stack."""
        return np.asarray(self.T @ A @ self._from_z)

    def coupling(self, A: Array) -> Array:
        """Return D, where (A − A₀) x = D z."""
        return np.asarray((A - self.system.A) @ self._from_z)

    def joint(self, certificate: Certificate, A: Array) -> Certificate:
        """Return the certificate of [z; e] under this true A. Its cost counts e alone."""
        system, goal, m = self.system, certificate.goal, len(self.T)
        noise = np.vstack([self.T, np.eye(len(A))])
        joint = PeriodicSystem(
            ("z",) * m + system.states,
            np.block([[self.of_z(A), np.zeros(self.T.shape)], [self.coupling(A), system.A]]),
            noise @ system.Q @ noise.T,
            np.pad(system.C, ((0, 0), (m, 0))),
            system.R,
            system.present,
        )
        L = np.pad(certificate.L, ((0, 0), (m, 0), (0, 0)))
        return Certificate(joint, replace(goal, weights=np.pad(goal.weights, (m, 0))), L)

    @cached_property
    def points(self) -> Array:
        """The corners, then points along the edges, then a fixed sample of the inside."""
        edges = list(combinations(self.corners, 2))
        shares = np.linspace(0, 1, max(1, _POINTS // max(1, len(edges))) + 2)[1:-1]
        between = [a + share * (b - a) for a, b in edges[: 2 * _POINTS] for share in shares]
        inside = self.draw(np.random.default_rng(0), _POINTS * (len(self.corners) > 2))
        return np.array([*self.corners, *between, *inside])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return mixtures of the corners, with weights that are uniform on the simplex."""
        return np.tensordot(rng.dirichlet(np.ones(len(self.corners)), count), self.corners, 1)

    def holds(self, A: Array) -> bool:
        """Whether A is a mixture of the corners, to a thousandth of their distance from it."""
        from scipy.optimize import nnls

        scale = self.system.scale
        apart = ((self.corners - A) * scale / scale[:, None]).reshape(len(self.corners), -1).T
        rows = np.vstack([apart / (np.abs(apart).max() or 1.0), np.ones(len(self.corners))])
        return bool(nnls(rows, np.eye(1, len(rows), len(rows) - 1)[0])[1] < 1e-3)

    def unstable_part(self) -> tuple[int, float, tuple[str, ...]] | None:
        """Return the first of `points` at which z does not decay, with its pole and its states."""
        for index, A in enumerate(self.points):
            poles, modes = np.linalg.eig(self.of_z(A))
            # Rounding splits a repeated pole at 1, so its neighbours are named with it.
            if (radius := float(np.abs(poles).max())) >= DECAYS_BELOW:
                lasting = self._from_z @ modes[:, np.abs(poles) > DECAYS_BELOW - 1e-6]
                shares = np.linalg.norm(lasting, axis=1) / self.system.scale
                return index, radius, tuple(np.compress(shares > 1e-5, self.system.states))
        return None

    @cached_property
    def is_stable(self) -> bool:
        """Whether z is proved to decay for each constant A, between the points too.

        A Lyapunov function of a piece's centre that falls at the piece's corners falls throughout
        it. A piece that fails is cut in two across its longest edge.
        """
        pieces, entries = self.of_z(self.corners)[None], 0
        while len(pieces) and (entries := entries + pieces.size) <= _MOST_ENTRIES:
            centres = pieces.mean(axis=1)
            is_decaying = np.abs(np.linalg.eigvals(centres)).max() < DECAYS_BELOW
            X = solve_adjoint(centres[None], np.eye(len(self.T))) if is_decaying else None
            if X is None:
                return False
            X = X[0][:, None]
            decrease = np.linalg.eigvalsh(X - transposed(pieces) @ X @ pieces).min(axis=(1, 2))
            pieces = _halves(pieces[decrease < 1e-3])
        return not len(pieces)


def _invariant_rows(rows: Array, A: Array) -> Array:
    """Return orthonormal rows that span `rows`, `rows` A, `rows` A², and so on."""
    tolerance, basis = _RANK_TOLERANCE * max(1.0, np.abs(A).max()), np.zeros((0, len(A)))
    for _ in A:
        _, sizes, directions = np.linalg.svd(np.vstack([rows, basis, basis @ A]))
        basis = directions[: (sizes > tolerance).sum()]
    return basis


def _halves(pieces: Array) -> Array:
    """Cut each piece, given by its corners, through the middle of its longest edge."""
    count, corners, m, _ = pieces.shape
    flat, each = pieces.reshape(count, corners, m * m), np.arange(count)
    ends = np.array(list(combinations(range(corners), 2)) or [(0, 0)])
    lengths = [np.linalg.norm(flat[:, i] - flat[:, j], axis=1) for i, j in ends]
    i, j = ends[np.argmax(lengths, axis=0)].T
    first, second = pieces.copy(), pieces.copy()
    first[each, i] = second[each, j] = (pieces[each, i] + pieces[each, j]) / 2
    return np.concatenate([first, second])
