"""Lowers the true covariance under the true constraints, starting from the LMI's gains.

An interior-point method. The cost and each constraint's barrier are all the weighted trace of a
periodic Riccati solution, so one formula gives every gradient. A barrier has no value outside
its constraint, so no step can leave the feasible set.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from mrkf_ros import progress
from mrkf_ros.arrays import Array, transposed
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.periodic import informed, solve_adjoint, solve_periodic, spectral_radius

Objective = Callable[[Array], tuple[float, Array] | None]
# The certificates that the same gains have under each true model. Their last states are the error.
Cases = Callable[[Certificate], list[Certificate]]

_BARRIER_WEIGHTS = (3e-2, 3e-3, 3e-4, 3e-5)
_MEMORY = 40


def refine(start: Certificate, cases: Cases = lambda certificate: [certificate]) -> Certificate:
    """Return a passing certificate whose highest cost is no higher than that of `start`."""
    # A count and not a time, so that the result is the same on every machine.
    iterations = max(25, min(150, 50_000 // start.F.size))
    best = current = start
    for barrier_weight in _BARRIER_WEIGHTS:
        try:
            with np.errstate(all="ignore"):
                current = _descend(current, cases, start.P, barrier_weight, iterations)
        except np.linalg.LinAlgError:
            break
        if current.failure is None and _worst(cases(current)).cost < _worst(cases(best)).cost:
            best = current
    return best


def _worst(cases: list[Certificate]) -> Certificate:
    return max(cases, key=lambda case: case.cost)


def _descend(
    start: Certificate, cases: Cases, spread: Array, mu: float, iterations: int
) -> Certificate:
    system, goal, worst = start.system, start.goal, _worst(cases(start))
    cost_weight = np.diag(goal.weights**2)
    # Both barriers watch every state, each measured against its own variance.
    variances = np.diag(np.diag(spread.mean(axis=0)) + 1e-9 * system.scale**2)
    barrier_weight = np.linalg.inv(variances)
    adjoint = solve_adjoint(start.F, cost_weight / worst.cost + mu * barrier_weight / start.F.size)
    if adjoint is None:
        return start
    # In these variables the cost's Hessian is near the identity.
    left = transposed(np.linalg.inv(np.linalg.cholesky(adjoint)))
    right = np.linalg.inv(np.linalg.cholesky(worst.S)) * system.present[:, None, :]

    def gains(z: Array) -> Certificate:
        return Certificate(system, goal, start.L + left @ z.reshape(start.L.shape) @ right)

    def objective(z: Array) -> tuple[float, Array] | None:
        trial = gains(z)
        if not spectral_radius(trial.F) < goal.pole_radius:
            return None
        terms = [(1.0, _soft_maximum(cases(trial), len(system.A), mu))]
        if goal.pole_radius < 1:
            terms.append(
                (mu, _log_trace(trial, barrier_weight, goal.pole_radius, 1e-3 * variances))
            )
        if goal.l2_gain:
            C_z = goal.l2_output / goal.l2_gain
            terms.append((10 * mu, _log_trace(trial, barrier_weight, G=-C_z.T @ C_z)))
        value, gradient = 0.0, np.zeros(start.L.shape)
        for factor, term in terms:
            if term is None:
                return None
            value, gradient = value + factor * term[0], gradient + factor * term[1]
        return value, (transposed(left) @ gradient @ transposed(right)).ravel()

    return gains(_minimise(objective, np.zeros(start.L.size), iterations))


def _soft_maximum(cases: list[Certificate], n: int, mu: float) -> tuple[float, Array] | None:
    """Return μ log Σ cost^(1/μ), which tends to the log of the highest, and its gradient in L."""
    terms = [term for case in cases if (term := _log_trace(case, np.diag(case.goal.weights**2)))]
    if len(terms) < len(cases):
        return None
    values, gradients = map(np.array, zip(*terms, strict=True))
    shares = np.exp((values - values.max()) / mu)
    gradient = np.tensordot(shares / shares.sum(), gradients[:, :, -n:], 1)
    return values.max() + mu * math.log(shares.sum()), gradient


def _log_trace(
    trial: Certificate,
    weight: Array,
    radius: float = 1.0,
    extra_noise: Array | float = 0.0,
    G: Array | None = None,
) -> tuple[float, Array] | None:
    """Return log Σ trace(weight P_k) and its gradient in L, for the closed loop F/radius."""
    F = trial.F / radius
    P = solve_periodic(F, trial.noise + extra_noise, G)
    if P is None:
        return None
    worst_P = P if G is None else informed(P, G)
    adjoint = solve_adjoint(F if G is None else F - F @ worst_P @ G, weight)
    total = float((weight * P).sum())
    if adjoint is None or total <= 0:
        return None
    system = trial.system
    slope = trial.L @ system.R_k - F @ worst_P @ transposed(system.C_k) / radius
    return math.log(total), 2 * adjoint @ slope / total


def _minimise(objective: Objective, z: Array, iterations: int) -> Array:
    """L-BFGS that backs off from points with no value, where SciPy's version gives up."""
    here = objective(z)
    pairs: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    for _ in range(iterations):
        if here is None:
            break
        progress.advance(0)
        value, gradient = here
        step = -_inverse_hessian_times(gradient, pairs)
        if -step @ gradient < 1e-10:
            break
        for _ in range(30):
            here = objective(z + step)
            if here is not None and here[0] <= value + 1e-4 * (step @ gradient):
                break
            step = step * 0.3
        else:
            break
        z, change = z + step, here[1] - gradient
        if step @ change > 0:
            pairs.append((step, change))
    return z


def _inverse_hessian_times(vector: Array, pairs: deque[tuple[Array, Array]]) -> Array:
    shares = []
    for step, change in reversed(pairs):
        shares.append(step @ vector / (step @ change))
        vector = vector - shares[-1] * change
    vector = vector / 2
    for (step, change), share in zip(pairs, reversed(shares), strict=True):
        vector = vector + step * (share - change @ vector / (step @ change))
    return vector
