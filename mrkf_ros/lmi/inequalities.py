"""The LMIs of Okajima (2026), slot by slot. docs/method.md derives the forms used here."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array, diagonals, next_slot, square_root, symmetric, transposed
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.coordinates import Whitened, whiten
from mrkf_ros.lmi.goal import DesignGoal
from mrkf_ros.lmi.periodic import over_the_frame
from mrkf_ros.lmi.sdp import SlotProblem, Unknown, blocks
from mrkf_ros.lmi.system import PeriodicSystem

# Asks for a hair more than the user did, so that the solver's tolerance cannot break a constraint.
_INSIDE = 1 - 3e-6
# The barrier of the refinement has no value at the very edge of an l2 bound.
_INSIDE_L2 = 0.999
# Slots times states, up to which the solver is as quick with every slot's LMI.
_SHORT_FRAME = 40


class Gains(NamedTuple):
    """Predictor gains L_k, the LMI's bound trace W on their cost, and where they came from."""

    L: Array
    trace_bound: float | None
    method: str
    certificate: Certificate | None = None

    def checked(self, system: PeriodicSystem, goal: DesignGoal) -> Certificate:
        """Return their certificate, which need not be worked out again for the same question."""
        known = self.certificate
        if known and known.system is system and known.goal is goal and known.L is self.L:
            return known
        return Certificate(system, goal, self.L)


def kalman_gains(system: PeriodicSystem, goal: DesignGoal, **options: float) -> Gains | None:
    """Solve the covariance LMI alone, with Y_k eliminated:

        diag(X_k + C_kᵀC_k, I) - [A G]ᵀ X_{k+1} [A G] ⪰ 0,   L_k = A (X_k + C_kᵀC_k)⁻¹ C_kᵀ

    It has a greatest solution, which minimises trace W for every choice of weights. In a long
    frame Schur complements eliminate every X_k but X_0, which leaves one LMI of the same form.
    """
    white = whiten(system)
    return None if white is None else _eliminated(white, 0.0, goal, options)


def riccati_form_gains(system: PeriodicSystem, goal: DesignGoal) -> Gains | None:
    """Return gains that meet the constraints, from an LMI as small as the Kalman gains'.

    Gains that stabilise A/r put the poles of A within r. Taking C_zᵀC_z/γ² from each slot's
    information gives the central H∞ filter. They are a start for refinement, and need checking.
    """
    r = goal.pole_radius * _INSIDE if goal.pole_radius < 1 else 1.0
    if (white := whiten(replace(system, A=system.A / r))) is None:
        return None
    C_z = goal.l2_output @ white.T / (goal.l2_gain * _INSIDE_L2 or np.inf)
    try:
        with np.errstate(invalid="raise"):
            gains = _eliminated(white, transposed(C_z) @ C_z, goal, {})
    except (np.linalg.LinAlgError, FloatingPointError):  # γ is too small for this form.
        return None
    return gains and Gains(r * gains.L, gains.trace_bound, "lmi")


def _eliminated(
    white: Whitened, output: Array | float, goal: DesignGoal, options: dict[str, float]
) -> Gains | None:
    A, G, CC = white.A, white.G, transposed(white.C) @ white.C - output
    if len(A) * A.shape[1] <= _SHORT_FRAME:
        X_k = _greatest(A, G, CC, goal.solver, options)
    else:
        Q = G @ transposed(G)
        A_all, Q_all, CC_all = over_the_frame(A, Q, CC)
        X_0 = _greatest(A_all, square_root(Q_all[0])[None], CC_all, goal.solver, options)
        X_k = None if X_0 is None else _filled_in(X_0[0], A, Q, CC)
    if X_k is None:
        return None
    L = white.A @ np.linalg.solve(X_k + CC, transposed(white.C))
    return Gains(white.original_gains(L), _bound(white, X_k, goal), "kalman")


def _greatest(
    A: Array, G: Array, CC: Array, solver: str, options: dict[str, float]
) -> Array | None:
    n, AG, noises = A.shape[1], np.concatenate([A, G], axis=2), np.eye(G.shape[2])
    # A congruence that keeps a very precise sensor from swamping the solver's tolerance.
    balance = np.linalg.inv(np.linalg.cholesky(blocks([np.eye(n) + CC], [noises])))

    def covariance(X: Array, X_next: Array) -> Array:
        lmi = blocks([X + CC], [noises]) - transposed(AG) @ X_next @ AG
        return np.asarray(balance @ lmi @ transposed(balance))

    problem = SlotProblem(len(A))
    X = problem.symmetric(n)
    problem.require(covariance, X, X.next)
    solution = problem.minimise(-np.eye(n), X, solver, **options)
    return X_k if solution is not None and _positive(X_k := X.value(solution)) else None


def _filled_in(X_0: Array, A: Array, Q: Array, CC: Array) -> Array:
    """Return the greatest X_k that each slot's LMI allows, from X_0 on."""
    X_k = [X_0]
    for k in range(len(A) - 1):
        X_k.append(np.linalg.inv(A[k] @ np.linalg.solve(X_k[k] + CC[k], A[k].T) + Q[k]))
    return symmetric(np.array(X_k))


class GainProblem(SlotProblem):
    """The unknowns X_k and Y_k = -X_{k+1} L_k, with M_k = X_{k+1} A + Y_k C_k. These are ⪰ 0:

    poles        [[r² X_{k+1}, M_k], [·, X_k]]
    objective    [[W_k, I], [·, X_k]], minimising Σ trace Γ W_k Γ
    """

    def __init__(self, white: Whitened, goal: DesignGoal) -> None:
        super().__init__(len(white.A))
        self._white, self._goal = white, goal
        _, outputs, n = white.C.shape
        self.X, self.Y = self.symmetric(n), self.matrix(n, outputs)
        if goal.pole_radius < 1:
            self.require(self._poles, self.X, self.X.next, self.Y)

    def M(self, X_next: Array, Y: Array) -> Array:
        """Return X_{k+1} times the closed loop."""
        return np.asarray(X_next @ self._white.A + Y @ self._white.C)

    def minimise_cost(self) -> Array | None:
        """Add the objective, and return the solution."""
        T = self._white.T
        W, identity = self.symmetric(T.shape[-1]), np.broadcast_to(np.eye(T.shape[-1]), T.shape)
        self.require(lambda W, X: blocks([W, identity], [X]), W, self.X)
        return minimise_trace(self, W, T, self._goal)

    def gains(self, solution: Array | None, method: str, size: float = 1.0) -> Gains | None:
        """Return the gains of a solution whose unknowns are X/size and Y/size."""
        if solution is None or not _positive(X_k := self.X.value(solution)):
            return None
        white, goal = self._white, self._goal
        L = white.original_gains(-np.linalg.solve(next_slot(X_k), self.Y.value(solution)))
        return Gains(L, None if goal.objective == "l2" else _bound(white, size * X_k, goal), method)

    def _poles(self, X: Array, X_next: Array, Y: Array) -> Array:
        return blocks([(self._goal.pole_radius * _INSIDE) ** 2 * X_next, self.M(X_next, Y)], [X])


def minimise_trace(problem: SlotProblem, W: Unknown, T: Array, goal: DesignGoal) -> Array | None:
    """Minimise Σ trace Γ T_k W_k T_kᵀ Γ, the weighted trace of a whitened covariance W_k."""
    weight = transposed(T) @ (goal.weights[:, None] ** 2 * T)
    return problem.minimise(weight / diagonals(weight).mean(), W, goal.solver)


def constrained_gains(system: PeriodicSystem, goal: DesignGoal, alpha: float) -> Gains | None:
    """Solve the paper's problem with one X_k for all constraints.

    Beside those of `GainProblem`, and with G_k = [X_{k+1} Q^½, Y_k R^½], these must be ⪰ 0:

        covariance   [[X_{k+1}, M_k, G_k], [·, X_k, 0], [·, ·, I]]
        l2 gain      [[X_{k+1}, M_k, G_k], [·, X_k - α² C_zᵀC_z, 0], [·, ·, α² γ² I]]

    The l2 objective drops the covariance and minimises γ².
    """
    white = whiten(system, goal.pole_radius)
    if white is None:
        return None
    C_z = goal.l2_output @ white.T
    noises = np.eye(white.G.shape[2] + len(system.C))
    if goal.objective == "l2":
        alpha = 1 / float(np.linalg.norm(C_z, 2, axis=(1, 2)).max())
    # The l2 LMI shrinks X with (αγ)². The unknowns are X/size and Y/size, which stay near 1.
    level = alpha * goal.l2_gain * _INSIDE if goal.l2_gain and goal.objective != "l2" else 1.0
    size = min(1.0, level) ** 2
    output = alpha**2 * transposed(C_z) @ C_z / size

    problem = GainProblem(white, goal)
    X, Y, M = problem.X, problem.Y, problem.M

    def G(X_next: Array, Y: Array) -> Array:
        columns = np.concatenate([X_next @ white.G, Y * system.present[:, None, :]], axis=2)
        return np.asarray(size**0.5 * columns)

    def covariance(X: Array, X_next: Array, Y: Array) -> Array:
        return blocks([X_next, M(X_next, Y), G(X_next, Y)], [X], [noises])

    def l2(X: Array, X_next: Array, Y: Array, gamma_squared: Array | float = 1.0) -> Array:
        top = [X_next, M(X_next, Y), G(X_next, Y) / level]
        return blocks(top, [X - output], [gamma_squared * noises])

    if goal.objective == "l2":
        gamma_squared = problem.scalar()
        problem.require(l2, X, X.next, Y, gamma_squared)
        return problem.gains(problem.minimise(np.ones((1, 1)), gamma_squared, goal.solver), "lmi")
    problem.require(covariance, X, X.next, Y)
    if goal.l2_gain:
        problem.require(l2, X, X.next, Y)
    return problem.gains(problem.minimise_cost(), "lmi", size)


def _positive(X: Array) -> bool:
    return bool(np.linalg.eigvalsh(X).min() > 0)


def _bound(white: Whitened, X: Array, goal: DesignGoal) -> float:
    bound = white.T @ np.linalg.solve(X, transposed(white.T))
    return float((diagonals(bound) * goal.weights**2).sum())
