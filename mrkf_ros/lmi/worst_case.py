"""What gains achieve when the true A is anywhere in a hull. No solver's word enters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mrkf_ros.arrays import Array, diagonals, next_slot, transposed, upper_bound
from mrkf_ros.kalman import updated_covariance
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.coordinates import riccati_gains
from mrkf_ros.lmi.envelope import is_positive
from mrkf_ros.lmi.hull import Hull

# Shares of the way to each corner, by which the search moves on from the worst point so far.
_STRIDES = (0.2, 0.1, 0.05, 0.025, 0.012, 0.006, 0.003)


class Case(NamedTuple):
    """A true A, with the covariance P_k of the error of x(k|k-1) and its weighted trace."""

    A: Array
    P: Array
    cost: float


class WorstCase:
    """For an A that is constant. The worst need not be a corner, so the hull is searched."""

    def __init__(self, certificate: Certificate, hull: Hull) -> None:
        self._certificate, self._hull = certificate, hull
        self.cases = [self._case(A) for A in hull.points]
        for stride in _STRIDES:
            A = self.worst.A
            self.cases += [self._case(A + stride * (corner - A)) for corner in hull.corners]

    @property
    def worst(self) -> Case:
        """The case of the highest cost."""
        return max(self.cases, key=lambda case: case.cost)

    def figures(self) -> dict[str, Any]:
        """Return the highest trace, and each state's highest RMSE. Each may be of another A."""
        return _figures(self._certificate, np.array([case.P for case in self.cases]))

    def _case(self, A: Array) -> Case:
        joint, m = self._hull.joint(self._certificate, A), len(self._hull.T)
        P = joint.P[:, m:, m:]
        return Case(A, P, float((diagonals(P) * self._certificate.goal.weights**2).sum()))


@dataclass(frozen=True, eq=False)
class RobustCertificate(Certificate):
    """P, the trace and the RMSE are those of the nominal A. `robust_report` has the worst.

    `bound` is a Π_k above the covariance of [z; e], however A moves in the hull from step to step:
    Π_{k+1} ⪰ F_k Π_k F_kᵀ + V_k at each corner, for its noise V_k. It is None where there is none.
    """

    hull: Hull
    bound: Array | None = None

    @cached_property
    def at_corners(self) -> list[Certificate]:
        """The certificate of [z; e] at each corner."""
        return [self.hull.joint(self, A) for A in self.hull.corners]

    @cached_property
    def P_upper(self) -> Array:
        """A covariance above that of each corner, so that K and the gate suit them all."""
        m = len(self.hull.T)
        return upper_bound(np.array([joint.P[:, m:, m:] for joint in self.at_corners]))

    @cached_property
    def worst_case(self) -> WorstCase:
        """The result of searching the hull."""
        return WorstCase(self, self.hull)

    @cached_property
    def failure(self) -> str | None:
        if failure := Certificate(self.system, self.goal, self.L).failure:
            return failure
        if not all(np.isfinite(joint.P).all() for joint in self.at_corners):
            return "the error does not decay at a corner of model.A_corners"
        if self.bound is None:
            return None if self.hull.is_stable else "model.A_corners is not proved stable"
        Pi = self.bound
        margins = [next_slot(Pi) - c.F @ Pi @ transposed(c.F) - c.noise for c in self.at_corners]
        is_valid = is_positive(Pi) and is_positive(np.array(margins))
        return None if is_valid else "its bound for a varying A does not hold"

    def robust_report(self, B: Array) -> dict[str, Any]:
        """Return the figures over the hull as plain data. B is the input matrix."""
        m, L = len(self.hull.T), riccati_gains(self.system)
        kalman = None if L is None else Certificate(self.system, self.goal, L)
        return {
            "corners": len(self.hull.corners),
            "holds_nominal_A": self.hull.holds(self.system.A),
            "worst_A": self.worst_case.worst.A.tolist(),
            "worst": self.worst_case.figures(),
            "kalman_worst": kalman and WorstCase(kalman, self.hull).figures(),
            "covers_varying_A": self.bound is not None,
            "varying": None if self.bound is None else _figures(self, self.bound[None, :, m:, m:]),
            "input_bias": [self._input_bias(column) for column in B.T],
        }

    def _input_bias(self, b: Array) -> dict[str, float]:
        """Return the worst RMS over a frame of the mean error of x(k|k), while B u stays b."""
        hull, n, columns = self.hull, len(b), []
        for A in (*hull.points, self.worst_case.worst.A):
            z = np.linalg.solve(np.eye(len(hull.T)) - hull.of_z(A), hull.T @ b)
            columns.append(hull.coupling(A) @ z)
        pushes = np.transpose(columns)
        # The mean is periodic: e_N = Φ e_0 + forced = e_0.
        Phi, forced = np.eye(n), np.zeros(pushes.shape)
        for F in self.F:
            Phi, forced = F @ Phi, F @ forced + pushes
        mean, total = np.linalg.solve(np.eye(n) - Phi, forced), np.zeros(pushes.shape)
        for F, K, C in zip(self.F, self.K, self.system.C_k, strict=True):
            total += (mean - K @ C @ mean) ** 2
            mean = F @ mean + pushes
        worst = np.sqrt(total.max(axis=1) / self.system.period)
        return dict(zip(self.system.states, worst.tolist(), strict=True))


def _figures(certificate: Certificate, P: Array) -> dict[str, Any]:
    """Return the highest of each figure, over a stack of periodic covariances."""
    system = certificate.system
    filtered = np.array(
        [updated_covariance(own, certificate.K, system.C_k, system.R_k) for own in P]
    )

    def rmse(covariances: Array) -> dict[str, float]:
        worst = np.sqrt(np.abs(diagonals(covariances).mean(axis=1)).max(axis=0))
        return dict(zip(system.states, worst.tolist(), strict=True))

    return {
        "trace": float(diagonals(P).sum(axis=(1, 2)).max()),
        "weighted_trace": float(
            (diagonals(P) * certificate.goal.weights**2).sum(axis=(1, 2)).max()
        ),
        "predicted_rmse": rmse(P),
        "filtered_rmse": rmse(filtered),
    }
