"""Periodic Lyapunov and Riccati equations, in time linear in N."""

from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array, diagonals, next_slot, symmetric, transposed

_MOST_DOUBLINGS = 48


class _Maps(NamedTuple):
    """A stack of maps P ↦ H + F (P⁻¹ + G)⁻¹ Fᵀ. Two in a row are again such a map."""

    F: Array
    H: Array
    G: Array

    def at(self, index: slice) -> "_Maps":
        return _Maps(self.F[index], self.H[index], self.G[index])

    def apply(self, P: Array) -> Array:
        P = informed(P, self.G) if self.G.any() else P
        return symmetric(self.H + self.F @ P @ transposed(self.F))

    def then(self, later: "_Maps", negative: bool) -> "_Maps":
        if not later.G.any():
            return _Maps(later.F @ self.F, later.apply(self.H), self.G)
        if negative:
            _require_bounded(self.H, later.G)
        damping = np.linalg.inv(np.eye(self.F.shape[-1]) + self.H @ later.G)
        forward = later.F @ damping
        return _Maps(
            forward @ self.F,
            later.H + forward @ self.H @ transposed(later.F),
            self.G + transposed(self.F) @ later.G @ damping @ self.F,
        )


def informed(P: Array, G: Array) -> Array:
    """Return (P⁻¹ + G)⁻¹, also where P is singular."""
    return np.asarray(np.linalg.solve(np.eye(P.shape[-1]) + P @ G, P))


def solve_periodic(F: Array, H: Array, G: Array | None = None) -> Array | None:
    """Return the N-periodic limit of P_{k+1} = F_k (P_k⁻¹ + G_k)⁻¹ F_kᵀ + H_k, if there is one.

    Without G this is the Lyapunov equation. G = CᵀR⁻¹C gives the Kalman filter's Riccati
    equation. G = -C_zᵀC_z/γ² has a limit exactly when the l2 gain is below γ.
    Slots are the first axis. H may have a second, to solve for many H at once.
    """
    G = np.zeros(F.shape[-2:]) if G is None else G
    F, G = np.broadcast_arrays(F, G)
    maps = _Maps(F, np.broadcast_to(H, np.broadcast_shapes(F.shape, H.shape)), G)
    negative = bool(diagonals(maps.G).min() < 0)
    try:
        with np.errstate(all="ignore"):
            P = _reduce(maps, negative)
            if negative:
                _require_bounded(P, maps.G)
    except np.linalg.LinAlgError:
        return None
    return P if np.isfinite(P).all() else None


def over_the_frame(F: Array, H: Array, G: Array) -> tuple[Array, Array, Array]:
    """Return the F, H and G of the one step that does what these N do in turn."""
    maps = _Maps(F, H, G)
    while len(maps.F) > 1:
        maps = _merged_in_pairs(maps, False)
    return maps.F, symmetric(maps.H), symmetric(maps.G)


def solve_adjoint(F: Array, weight: Array) -> Array | None:
    """Return Λ_{k+1} for each k, where Λ_k = F_kᵀ Λ_{k+1} F_k + weight_k."""
    backwards = solve_periodic(transposed(F)[::-1], weight[::-1] if weight.ndim > 2 else weight)
    return None if backwards is None else backwards[::-1]


def closure_error(P: Array, F: Array, H: Array) -> float:
    """Return how far P is from solving the Lyapunov equation, relative to its variances."""
    residual = diagonals(F @ P @ transposed(F) + H - next_slot(P))
    return float(np.abs(residual / np.maximum(diagonals(P).max(axis=0), 1e-300)).max())


def spectral_radius(F: Array) -> float:
    """Return ρ(F_{N-1} ⋯ F_0)^(1/N), the factor by which an error shrinks in a step."""
    period, log_size = len(F), 0.0
    while len(F) > 1:
        # Renormalised, since r^N leaves the range of a float.
        sizes = np.maximum(np.abs(F).max(axis=(1, 2)), 1e-300)
        F, log_size = F / sizes[:, None, None], log_size + float(np.log(sizes).sum())
        paired = len(F) // 2 * 2
        F = np.concatenate([F[1:paired:2] @ F[0:paired:2], F[paired:]])
    return float(np.abs(np.linalg.eigvals(F[0])).max() ** (1 / period) * np.exp(log_size / period))


def _reduce(maps: _Maps, negative: bool) -> Array:
    """Merge neighbouring slots, solve the frame of half the length, and fill in the rest."""
    period = len(maps.F)
    if period == 1:
        return _fixed_point(maps, negative)
    paired = period // 2 * 2
    even = maps.at(slice(0, paired, 2))
    P = np.empty(maps.H.shape)
    P[0::2] = _reduce(_merged_in_pairs(maps, negative), negative)
    P[1::2] = even.apply(P[0:paired:2])
    return P


def _merged_in_pairs(maps: _Maps, negative: bool) -> _Maps:
    paired = len(maps.F) // 2 * 2
    merged = maps.at(slice(0, paired, 2)).then(maps.at(slice(1, paired, 2)), negative)
    return _Maps(*(np.concatenate([a, b[paired:]]) for a, b in zip(merged, maps, strict=True)))


def _fixed_point(frame: _Maps, negative: bool) -> Array:
    for _ in range(_MOST_DOUBLINGS):
        before = diagonals(frame.H)
        frame = frame.then(frame, negative)
        if (np.abs(diagonals(frame.H) - before) <= 1e-13 * np.abs(before)).all():
            return symmetric(frame.H)
    raise np.linalg.LinAlgError("the recursion has no limit")


def _require_bounded(P: Array, G: Array) -> None:
    """Raise LinAlgError unless P⁻¹ + G is positive definite."""
    identity = np.eye(P.shape[-1])
    root = np.linalg.cholesky(P + identity * (1e-12 * P + 1e-150))
    np.linalg.cholesky(identity + transposed(root) @ G @ root)
