"""Which part of the state the sensors never see, over a whole frame."""

from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.lmi.periodic import spectral_radius
from mrkf_ros.lmi.system import PeriodicSystem

_RANK_TOLERANCE = 1e-10
DECAYS_BELOW = 1 - 1e-9


class Observability(NamedTuple):
    """`hidden_radius` is the decay of the unseen part, which no gain can speed up."""

    rank: int
    hidden_radius: float
    hidden_states: tuple[str, ...]
    undetectable_states: tuple[str, ...]


def observability(system: PeriodicSystem) -> Observability:
    """Analyse the system with orthonormal bases, so that long frames and units do no harm."""
    n, scale = len(system.A), system.scale
    A = system.A * scale / scale[:, None]
    hidden = _hidden_subspaces(A, system.C_k * scale)
    narrowest = min(range(system.period), key=lambda slot: hidden[slot].shape[1])
    basis = hidden[narrowest]
    rank = n - max(subspace.shape[1] for subspace in hidden)
    if not basis.size:
        return Observability(rank, 0.0, (), ())
    projectors = np.array([subspace @ subspace.T for subspace in hidden])
    F = np.roll(A @ projectors, -narrowest, axis=0)
    radius = spectral_radius(F)
    # Rounding splits a repeated pole at 1, but the largest part stays near or above 1.
    lasting = _names(system, _lasting_part(F)) if radius >= DECAYS_BELOW else ()
    # A very slow pole is not told from those. A state that decays on its own is known not to last.
    alone = ~(A - np.diag(A.diagonal())).any(axis=1)
    decaying = np.compress(alone & (np.abs(A.diagonal()) < DECAYS_BELOW), system.states)
    lasting = tuple(name for name in lasting if name not in decaying)
    return Observability(rank, radius, _names(system, basis), lasting)


def _hidden_subspaces(A: Array, C_k: Array) -> list[Array]:
    """Return, for each slot, a basis of the states that no later measurement shows."""
    period, _, n = C_k.shape
    lengths = np.linalg.norm(C_k, axis=2, keepdims=True)
    C_k = C_k / np.where(lengths > 0, lengths, 1.0)
    A = A / (np.linalg.norm(A, 2) or 1.0)
    invertible = np.linalg.matrix_rank(A, _RANK_TOLERANCE) == n
    hidden, seen = [np.eye(n)] * period, np.zeros((0, n))
    for _ in range(n + 2):
        before = sum(subspace.shape[1] for subspace in hidden)
        for slot in reversed(range(period)):
            _, sizes, directions = np.linalg.svd(np.vstack([C_k[slot], seen @ A]))
            rank = int((sizes > _RANK_TOLERANCE).sum())
            if rank == n and invertible:
                return [np.zeros((n, 0))] * period
            seen, hidden[slot] = directions[:rank], directions[rank:].T
        if sum(subspace.shape[1] for subspace in hidden) == before:
            break
    return hidden


def _lasting_part(F: Array) -> Array:
    """Return a basis of the modes of the frame's product that do not decay."""
    from scipy.linalg import schur

    product, size = np.eye(F.shape[-1]), 1.0
    for step in F:
        product = step @ product
        excess = max(1.0, float(np.abs(product).max()))
        product, size = product / excess, size / excess
    _, vectors, count = schur(product, output="complex", sort=lambda z: abs(z) >= 0.9999 * size)
    return np.asarray(vectors[:, : max(count, 1)])


def _names(system: PeriodicSystem, basis: Array) -> tuple[str, ...]:
    shares = np.linalg.norm(basis, axis=1)
    return tuple(name for name, share in zip(system.states, shares, strict=True) if share > 1e-5)
