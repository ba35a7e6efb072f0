"""Checked gains for one periodic system, or the reason why there are none."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.errors import MrkfError
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.goal import DesignGoal
from mrkf_ros.lmi.inequalities import Gains, constrained_gains, kalman_gains, riccati_form_gains
from mrkf_ros.lmi.observability import observability
from mrkf_ros.lmi.refine import refine
from mrkf_ros.lmi.system import PeriodicSystem

_AUTOMATIC_ALPHAS = (1.0, 0.3, 0.1, 0.01)
# An error that lasts for hours leaves the LMI a very thin interior, where Clarabel's linear systems
# need more regularisation. Its own scaling can then spoil that of the whitened coordinates.
_SETTINGS: tuple[dict[str, float], ...] = (
    {},
    {"static_regularization_constant": 1e-6},
    {"static_regularization_constant": 1e-7, "equilibrate_enable": False},
)


def synthesise(
    system: PeriodicSystem, goal: DesignGoal, *, suggests: bool = True, quick: bool = False
) -> Gains:
    """Return gains that have passed their certificate. Raise MrkfError if there are none.

    With `suggests`, the error names a constraint that works, which takes many more solves. With
    `quick`, refinement starts from `riccati_form_gains` where those pass, and not from the paper's.
    """
    if unseen := observability(system).undetectable_states:
        raise MrkfError(
            f"The model is not detectable: no sensor sees {', '.join(unseen)}, and the error there "
            "does not decay. Add a sensor whose C covers it, or make it decay in model.A."
        )
    gains = _solve_parts(system, goal, polish=goal.refine, quick=quick)
    if gains is None:
        raise MrkfError(_why_not(system, goal) if suggests else "no gains pass the check")
    return gains


def _solve_parts(
    system: PeriodicSystem, goal: DesignGoal, *, polish: bool, quick: bool = False
) -> Gains | None:
    L = np.zeros((system.period, *system.C.T.shape))
    parts = []
    for states, rows in _independent_parts(system, goal):
        if (len(rows), len(states)) == system.C.shape:
            return _passing(_solve(system, goal, polish, quick), system, goal)
        part_goal = replace(goal, weights=goal.weights[states], l2_output=goal.l2_output[:, states])
        part = _solve(system.part(states, rows), part_goal, polish, quick)
        if part is None:
            return None
        L[:, states[:, None], rows] = part.L
        parts.append(part)
    bounds = [part.trace_bound for part in parts]
    bound = None if None in bounds else sum(filter(None, bounds))
    method = max((part.method for part in parts), key=("kalman", "lmi", "refined").index)
    return _passing(Gains(L, bound, method), system, goal)


def _passing(gains: Gains | None, system: PeriodicSystem, goal: DesignGoal) -> Gains | None:
    """Return the gains with their certificate, if they pass it."""
    if gains is None or (certificate := gains.checked(system, goal)).failure:
        return None
    return gains._replace(certificate=certificate)


def _independent_parts(system: PeriodicSystem, goal: DesignGoal) -> Iterator[tuple[Array, Array]]:
    """Yield the states and rows of each part that nothing couples to the others."""
    n = len(system.A)
    among_states = np.abs(system.A) + np.abs(system.Q)
    if goal.l2_gain or goal.objective == "l2":
        among_states = among_states + np.abs(goal.l2_output.T) @ np.abs(goal.l2_output)
    links = np.block([[among_states, system.C.T], [system.C, system.R]]) != 0
    links = links | links.T | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):
        links = links @ links
    for group in np.unique(links[:n], axis=0):
        yield np.flatnonzero(group[:n]), np.flatnonzero(group[n:])


def _solve(system: PeriodicSystem, goal: DesignGoal, polish: bool, quick: bool) -> Gains | None:
    def passing(gains: Gains | None) -> Gains | None:
        return _passing(gains, system, goal)

    if not goal.l2_output.any():
        goal = replace(goal, objective="covariance", l2_gain=0.0)
    if not len(system.C):
        blind = Certificate(system, goal, np.zeros((system.period, len(system.A), 0)))
        return passing(Gains(blind.L, blind.cost, "kalman", blind))
    if goal.objective == "l2":
        return passing(constrained_gains(system, goal, 1.0))
    if goal.refine or not goal.constrained:
        settings = _SETTINGS[: None if goal.solver == "clarabel" else 1]
        kalman = next(filter(None, (_stable_kalman(system, goal, own) for own in settings)), None)
        kalman = passing(kalman)
        if kalman or not goal.constrained:
            return kalman
    searched = goal.l2_gain and not goal.l2_scale
    alphas = _AUTOMATIC_ALPHAS if searched else (goal.l2_scale or 1.0,)
    attempts = (passing(constrained_gains(system, goal, alpha)) for alpha in alphas)
    gains = passing(riccati_form_gains(system, goal)) if quick and polish else None
    gains = gains or next(filter(None, attempts), None)
    if gains is None and goal.refine and goal.l2_gain:
        # One X for all constraints can fail where gains exist. Refinement needs any start.
        gains = passing(constrained_gains(system, replace(goal, objective="l2"), 1.0))
    if gains is None or not polish:
        return gains
    refined = refine(gains.checked(system, goal))
    return Gains(refined.L, gains.trace_bound, "refined", refined)


def _stable_kalman(
    system: PeriodicSystem, goal: DesignGoal, options: dict[str, float]
) -> Gains | None:
    plain = replace(goal, pole_radius=1.0, l2_gain=0.0) if goal.constrained else goal
    return _passing(kalman_gains(system, goal, **options), system, plain)


def _why_not(system: PeriodicSystem, goal: DesignGoal) -> str:
    def solve(**changes: float | str) -> Gains | None:
        return _solve_parts(system, replace(goal, **changes), polish=False)  # type: ignore[arg-type]

    kalman = solve(objective="covariance", pole_radius=1.0, l2_gain=0.0)
    if kalman and goal.l2_gain and goal.l2_scale and solve(l2_scale=0.0):
        return (
            f"design.l2_gain {goal.l2_gain:g} cannot be met with design.l2_scale "
            f"{goal.l2_scale:g}. Set design.l2_scale to 0, which finds a scale that works."
        )
    if kalman and goal.l2_gain and (loose := solve(l2_gain=0.0)):
        best = solve(objective="l2", l2_gain=0.0) or loose
        least = Certificate(system, goal, best.L).l2_gain
        together = f" with design.pole_radius {goal.pole_radius:g}" if goal.pole_radius < 1 else ""
        for margin in (1.0002, 1.002, 1.01, 1.1, 1.5, 3.0, 10.0):
            if solve(l2_gain=(gamma := rounded_up(least * margin))):
                return (
                    f"design.l2_gain {goal.l2_gain:g} cannot be met{together}: the least l2 gain "
                    f"found is {least:.5g}. The nearest value that works is {gamma:g}."
                )
    if kalman and goal.pole_radius < 1:
        hidden = observability(system)
        fails, works = max(goal.pole_radius, hidden.hidden_radius), 1.0
        while works - fails > 0.02 * (1 - fails) + 2e-6:
            middle = round((fails + works) / 2, 6)
            fails, works = (fails, middle) if solve(pole_radius=middle) else (middle, works)
        cause = "the solver finds no gains that pass the check"
        if hidden.hidden_radius >= goal.pole_radius:
            cause = (
                f"no sensor sees {', '.join(hidden.hidden_states)}, whose error decays by "
                f"{hidden.hidden_radius:.6g} a step"
            )
        return (
            f"design.pole_radius {goal.pole_radius:g} cannot be met: {cause}. "
            f"The nearest value that works is {works:g}."
        )
    return (
        f"design.solver {goal.solver} found no gains that pass the check. Try the other solver, "
        "a larger process noise, or faster sensors."
    )


def rounded_up(value: float) -> float:
    """Return five digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 4)
    return float(f"{math.ceil(value / unit) * unit:.5g}")
