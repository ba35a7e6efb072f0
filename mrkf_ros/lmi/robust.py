"""Gains that minimise the worst covariance over a hull of A. `hull.py` has the error system."""

from dataclasses import replace

import numpy as np

from mrkf_ros.arrays import Array, diagonals, next_slot, square_root, symmetric, transposed
from mrkf_ros.errors import MrkfError
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.coordinates import DITHER, whiten
from mrkf_ros.lmi.goal import DesignGoal
from mrkf_ros.lmi.hull import Hull
from mrkf_ros.lmi.inequalities import GainProblem, Gains, minimise_trace
from mrkf_ros.lmi.periodic import solve_periodic
from mrkf_ros.lmi.refine import refine
from mrkf_ros.lmi.sdp import SlotProblem, blocks
from mrkf_ros.lmi.synthesis import synthesise
from mrkf_ros.lmi.worst_case import RobustCertificate, WorstCase

# Of refining again, with a point inside the hull that is worse than all so far by this factor.
_MOST_ROUNDS, _WORSE = 4, 1.002
# Of the covariance, in a step: what the bound gives away so that it passes the check.
_MARGINS = (1e-6, 1e-4)


def robust_gains(hull: Hull, goal: DesignGoal) -> Gains:
    """Return gains that have passed their certificate. Raise MrkfError if there are none."""
    system = hull.system
    # An error in the nominal design says best what is wrong with the sensors or the pole radius.
    nominal, gains = synthesise(system, goal), _corner_gains(hull, goal)
    if gains and gains.checked(system, goal).failure:
        gains = None
    if goal.refine:
        starts = [own.checked(system, goal) for own in (gains, nominal) if own]
        gains = Gains(_refined(starts, hull).L, gains and gains.trace_bound, "robust refined")
    if gains is None:
        raise MrkfError(
            "The LMIs of model.A_corners give no gains that pass. Set design.refine: true."
        )
    certificate = RobustCertificate(system, goal, gains.L, hull)
    bounded = (replace(certificate, bound=_bound(certificate, margin)) for margin in _MARGINS)
    certificate = next((own for own in bounded if not own.failure), certificate)
    if certificate.failure:
        raise MrkfError(
            "model.A_corners: the part of the state that the uncertainty acts on could not be "
            "proved stable between the corners. Bring them closer together, or use fewer."
        )
    return gains._replace(certificate=certificate)


def _corner_gains(hull: Hull, goal: DesignGoal) -> Gains | None:
    """Solve the paper's LMIs for [z; e] at each corner i, with diag(Z_k^i, X_k) in place of X_k.

    X_k and Y_k = −X_{k+1} L_k are common, so the gains are. Z_k^i need not be, since no gain acts
    on z. That makes the LMIs feasible whenever each corner is stable.
    """
    system, m, n = hull.system, *hull.T.shape
    Q = system.Q + DITHER * np.diag(system.scale**2)
    A_z, D = hull.of_z(hull.corners), hull.coupling(hull.corners)
    spread = solve_periodic(A_z[None], hull.T @ Q @ hull.T.T)
    if spread is None:
        return None
    # Taking D z for white noise only sets the scale of e.
    driven = (D @ spread[0] @ transposed(D)).mean(axis=0)
    if (white := whiten(replace(system, Q=Q + driven), goal.pole_radius)) is None:
        return None
    to_next, G = np.linalg.inv(next_slot(white.T)), square_root(Q)
    problem, noises = GainProblem(white, goal), np.eye(G.shape[1] + len(system.C))
    X, Y, M = problem.X, problem.Y, problem.M

    def require_corner(A_z: Array, D: Array, G_z: Array) -> None:
        def covariance(Z: Array, Z_next: Array, X: Array, X_next: Array, Y: Array) -> Array:
            G_e = np.concatenate([X_next @ to_next @ G, Y * system.present[:, None, :]], axis=2)
            return blocks(
                [Z_next, np.zeros((m, n)), Z_next @ A_z, np.zeros((m, n)), Z_next @ G_z],
                [X_next, X_next @ D, M(X_next, Y), G_e],
                [Z],
                [X],
                [noises],
            )

        Z = problem.symmetric(m)
        problem.require(covariance, Z, Z.next, X, X.next, Y)

    for own_A, own_D, S in zip(A_z, D, np.linalg.cholesky(spread[0]), strict=True):
        G_z = np.pad(np.linalg.solve(S, hull.T @ G), ((0, 0), (0, len(system.C))))
        require_corner(np.linalg.solve(S, own_A @ S), to_next @ own_D @ S, G_z)
    return problem.gains(problem.minimise_cost(), "robust")


def _refined(starts: list[Certificate], hull: Hull) -> Certificate:
    """Lower the highest true cost of the corners, and of any worse points that turn up."""
    points = list(hull.corners)

    def cases(certificate: Certificate) -> list[Certificate]:
        return [hull.joint(certificate, A) for A in points]

    tried = [(WorstCase(start, hull).worst.cost, start) for start in starts]
    current = min(tried, key=lambda pair: pair[0])[1]
    for _ in range(_MOST_ROUNDS):
        current = refine(current, cases)
        worst = WorstCase(current, hull).worst
        tried.append((worst.cost, current))
        if worst.cost <= _WORSE * max(case.cost for case in cases(current)):
            break
        points.append(worst.A)
    return min(tried, key=lambda pair: pair[0])[1]


def _bound(certificate: RobustCertificate, margin: float) -> Array | None:
    """Return a candidate for `RobustCertificate.bound`, with the least weighted trace."""
    corners = certificate.at_corners
    sizes = np.concatenate([np.ones(len(certificate.hull.T)), certificate.system.scale**2])
    P = np.mean([corner.P for corner in corners], axis=0)
    if not np.isfinite(P).all():
        return None
    T = np.linalg.cholesky(P + DITHER * np.diag(sizes + diagonals(P).max(axis=0)))
    to_next, problem = np.linalg.inv(next_slot(T)), SlotProblem(len(P))
    Pi = problem.symmetric(len(sizes))
    for corner in corners:
        F = to_next @ corner.F @ T
        V = to_next @ corner.noise @ transposed(to_next) + margin * np.eye(len(sizes))
        problem.require(
            lambda Pi, Pi_next, F=F, V=V: Pi_next - F @ Pi @ transposed(F) - V, Pi, Pi.next
        )
    solution = minimise_trace(problem, Pi, T, corners[0].goal)
    return None if solution is None else symmetric(T @ Pi.value(solution) @ transposed(T))
