"""What a set of gains achieves, computed from the gains alone. No solver's word enters."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array, diagonals, symmetric, transposed
from mrkf_ros.kalman import optimal_gain, updated_covariance
from mrkf_ros.lmi.goal import DesignGoal
from mrkf_ros.lmi.observability import DECAYS_BELOW
from mrkf_ros.lmi.periodic import closure_error, solve_periodic, spectral_radius
from mrkf_ros.lmi.system import PeriodicSystem

_L2_PRECISION = 1 + 1e-6


class Constraint(NamedTuple):
    """A constraint as asked and as achieved."""

    parameter: str
    asked: float
    achieved: float


@dataclass(frozen=True, eq=False)
class Certificate:
    """Properties of e(k+1) = (A - L_k C_k) e(k) + w(k) - L_k v(k)."""

    system: PeriodicSystem
    goal: DesignGoal
    L: Array

    @cached_property
    def F(self) -> Array:
        """The closed loop A - L_k C_k at each slot."""
        return np.asarray(self.system.A - self.L @ self.system.C_k)

    @cached_property
    def noise(self) -> Array:
        """Q + L_k R L_kᵀ at each slot."""
        return np.asarray(self.system.Q + self.L @ self.system.R_k @ transposed(self.L))

    @cached_property
    def spectral_radius(self) -> float:
        """The factor by which the slowest error shrinks in a step."""
        return spectral_radius(self.F) if np.isfinite(self.F).all() else math.inf

    @property
    def settling_steps(self) -> float:
        """The steps in which the slowest error falls to 2%."""
        return max(1.0, math.log(0.02) / math.log(max(self.spectral_radius, 1e-300)))

    @cached_property
    def P(self) -> Array:
        """The true covariance of x(k|k-1) at each slot; infinite if there is none."""
        P = solve_periodic(self.F, self.noise)
        if P is None or closure_error(P, self.F, self.noise) > 1e-6:
            return np.full(self.F.shape, math.inf)
        return P

    @cached_property
    def P_upper(self) -> Array:
        """The covariance that S and K allow for. Where A is known, it is P."""
        return self.P

    @cached_property
    def S(self) -> Array:
        """The covariance of the innovation at each slot."""
        return optimal_gain(self.P_upper, self.system.C_k, self.system.R_k)[1]

    @cached_property
    def K(self) -> Array:
        """The gain from x(k|k-1) to x(k|k) that the true covariance implies."""
        return optimal_gain(self.P_upper, self.system.C_k, self.system.R_k)[0]

    @cached_property
    def P_filtered(self) -> Array:
        """The true covariance of x(k|k) at each slot."""
        return symmetric(updated_covariance(self.P, self.K, self.system.C_k, self.system.R_k))

    @property
    def trace(self) -> float:
        """The trace of the true covariance, summed over the frame."""
        return float(diagonals(self.P).sum())

    @property
    def cost(self) -> float:
        """The same sum with the goal's weights."""
        return float((diagonals(self.P) * self.goal.weights**2).sum())

    def rmse(self, *, filtered: bool) -> dict[str, float]:
        """Return each state's RMS error over a frame, for x(k|k) or for x(k|k-1)."""
        variances = diagonals(self.P_filtered if filtered else self.P).mean(axis=0)
        return dict(zip(self.system.states, np.sqrt(np.abs(variances)).tolist(), strict=True))

    def l2_gain_is_below(self, gamma: float) -> bool:
        """Decide it by the bounded real lemma."""
        scaled = self.goal.l2_output / gamma
        return solve_periodic(self.F, self.noise, -scaled.T @ scaled) is not None

    @cached_property
    def l2_gain(self) -> float:
        """The worst-case gain from normalised noise to C_z e, from above, to six digits."""
        C_z = self.goal.l2_output
        low = math.sqrt(max(0.0, np.linalg.eigvalsh(C_z @ self.P @ C_z.T).max()))
        if low == 0:
            return 0.0
        high = max(self.goal.l2_gain, low) if self.goal.l2_gain else 4 * low
        while not self.l2_gain_is_below(high):
            if high > 1e100:
                return math.inf
            low, high = high, 16 * high
        while high > low * _L2_PRECISION:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if self.l2_gain_is_below(middle) else (middle, high)
        return high

    @property
    def constraints(self) -> list[Constraint]:
        """Each constraint of the goal."""
        goal, found = self.goal, []
        if goal.pole_radius < 1:
            found.append(Constraint("design.pole_radius", goal.pole_radius, self.spectral_radius))
        if goal.l2_gain:
            found.append(Constraint("design.l2_gain", goal.l2_gain, self.l2_gain))
        return found

    @cached_property
    def failure(self) -> str | None:
        """Why these gains must not be used, or None if they pass."""
        if not self.spectral_radius < DECAYS_BELOW or not np.isfinite(self.P).all():
            return f"the error does not decay (spectral radius {self.spectral_radius:.6g})"
        if self.spectral_radius > self.goal.pole_radius:
            return f"the spectral radius {self.spectral_radius:.6g} exceeds design.pole_radius"
        if self.goal.l2_gain and not self.l2_gain_is_below(self.goal.l2_gain):
            return f"the l2 gain {self.l2_gain:.6g} exceeds design.l2_gain"
        return None
