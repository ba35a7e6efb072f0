"""Proves that the error decays while the gains switch from band to band.

Band b may be in use at any of its speeds v, where its closed loop F is affine in v. The Lyapunov
function eᵀ X_k(v) e is linear in v between knots. For each next speed w = v⁺ within reach, it needs

    X_k(v) - Fᵀ X_{k+1}(w) F ≻ 0.

That is linear in w between knots, so only w = v ± the reach and the knots in between matter. Along
each such line it is a cubic in v, which lies in the convex hull of its four Bernstein coefficients.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array, transposed
from mrkf_ros.lmi.envelope import is_positive

# Row i averages the products of three factors, each at one end of a segment, with i at its far end.
_BERNSTEIN = np.array(
    [[sum(ends) == i for ends in product((0, 1), repeat=3)] for i in range(4)]
).reshape(4, 2, 2, 2) / np.reshape([1, 3, 3, 1], (4, 1, 1, 1))


@dataclass(frozen=True, eq=False)
class Switching:
    """A proof for any speed that changes no faster than this, and ± an error of the wheel scale.

    `X` has an X_k for each knot.
    """

    acceleration: float
    wheel_scale: float
    knots: tuple[float, ...]
    X: Array


class Loop(NamedTuple):
    """A band's lowest and highest speed, and its closed loop F_k at each."""

    speeds: tuple[float, float]
    F: Array


class Conditions(NamedTuple):
    """Each of a band's matrices is Σ_j now[j] X_k^j - Σ_jpq later[j, p, q] F_pᵀ X_{k+1}^j F_q."""

    now: Array
    later: Array

    def matrices(self, F: Array, X: Array) -> Array:
        """Return them all, for each slot."""
        carried = transposed(F)[:, None] @ np.roll(X, -1, axis=1)[:, None, None] @ F
        return np.asarray(np.tensordot(self.now, X, 1) - np.tensordot(self.later, carried, 3))


def conditions(speeds: tuple[float, float], knots: Sequence[float], reach: float) -> Conditions:
    """Return what must be positive definite, if the speed changes by at most `reach` a step."""
    now, later = [], []
    for v, w in _segments(speeds, knots, reach):
        ends = shares(v, speeds)
        now.append(shares(np.linspace(v[0], v[1], 4), knots))
        later.append(np.einsum("iabc,aj,bp,cq->ijpq", _BERNSTEIN, shares(w, knots), ends, ends))
    return Conditions(np.concatenate(now), np.concatenate(later))


def holds(loops: Sequence[Loop], knots: Sequence[float], X: Array, reach: float) -> bool:
    """Check a proof with eigenvalues alone."""
    lows, highs = zip(*(loop.speeds for loop in loops), strict=True)
    spans = knots[0] <= min(lows) and max(highs) <= knots[-1] and (np.diff(knots) > 0).all()
    return bool(spans and reach > 0 and is_positive(X)) and all(
        is_positive(conditions(speeds, knots, reach).matrices(F, X)) for speeds, F in loops
    )


def shares(speeds: Sequence[float] | Array, knots: Sequence[float]) -> Array:
    """Return, for each speed, how much of each knot's value linear interpolation takes."""
    return np.array([np.interp(speeds, knots, own) for own in np.eye(len(knots))]).T


def _segments(
    speeds: tuple[float, float], knots: Sequence[float], reach: float
) -> Iterator[tuple[Array, Array]]:
    """Yield the ends of v and of w, for stretches on which neither passes a knot."""
    kinks = {knot + shift for knot in knots for shift in (-reach, 0, reach)}
    cuts = sorted({*speeds, *(kink for kink in kinks if speeds[0] < kink < speeds[1])})
    for v in map(np.array, pairwise(cuts)):
        yield from ((v, v + shift) for shift in (-reach, reach))
        yield from ((v, np.full(2, knot)) for knot in knots[1:-1] if abs(v.mean() - knot) < reach)
