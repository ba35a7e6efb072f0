"""Measured errors over many simulated runs, to set beside the predicted ones."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array, diagonals, square_root
from mrkf_ros.design.result import Design
from mrkf_ros.errors import MrkfError
from mrkf_ros.filter.gate import chi_square_limit
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.fusion.estimate import Estimate
from mrkf_ros.models.model import Forcing
from mrkf_ros.sensors.faults import Fault
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.simulation.sensors import Truth, simulate

_NO_ESTIMATE = (
    "Too few samples arrive for an estimate. Raise --steps, or lower --discard, "
    "simulator.dropouts or the latencies."
)


class Run(NamedTuple):
    """One run, with a row a step."""

    seconds: Array
    truth: Array
    estimate: Array
    std: Array


@dataclass(frozen=True)
class LinearTrials:
    """The RMSE of each run and state, for x(k|k-1) and for x(k|k)."""

    predicted: Array
    filtered: Array
    example: Run


@dataclass(frozen=True)
class RouteTrials:
    """Means over all routes. `full_rmse` is that of a full EKF on the same samples.

    `faults` holds each episode with the seed of its route.
    """

    rmse: Array
    stated_rmse: Array
    position_rmse: float
    full_rmse: float
    coverage: float
    periodic_share: float
    overall_share: float
    faults: list[tuple[int, Fault]]
    example: Run


def linear_trials(
    design: Design, forcing: Forcing, runs: int, steps: Iterable[int], discard: int, seed: int
) -> LinearTrials:
    """Run the paper's experiment on all runs at once: start at x0, and apply L_k throughout.

    It follows the error, and not state less estimate, which an unstable A would cancel away.
    """
    config, certificate, rng = (
        design.config,
        design.typical.certificate,
        np.random.default_rng(seed),
    )
    system = certificate.system
    G, root_R = square_root(system.Q), np.linalg.cholesky(system.R)
    x, error = forcing.start, np.zeros((runs, len(system.A)))
    squares, counted, rows = np.zeros((2, *error.shape)), 0, []
    for step in steps:
        slot = step % design.period
        innovation = (
            error @ system.C_k[slot].T + rng.standard_normal((runs, len(root_R))) @ root_R.T
        )
        filtered = error - innovation @ certificate.K[slot].T
        if step >= discard:
            squares, counted = squares + np.square([error, filtered]), counted + 1
        rows.append((x, x - filtered[0], np.sqrt(np.abs(diagonals(certificate.P_filtered[slot])))))
        w = rng.standard_normal((runs, G.shape[1])) @ G.T
        error = error @ system.A.T + w - innovation @ certificate.L[slot].T
        x = system.A @ x + forcing.at(step) + w[0]
    example = Run(config.dt * np.arange(len(rows)), *np.array(rows).swapaxes(0, 1))
    predicted_rmse, filtered_rmse = np.sqrt(squares / counted)
    return LinearTrials(predicted_rmse, filtered_rmse, example)


def route_trials(design: Design, seeds: Iterable[int], steps: int, discard: int) -> RouteTrials:
    """Drive a route for each seed through the real estimator, and through a full EKF."""
    errors, variances, full_errors, inside, shares, example = [], [], [], [], [], None
    faults: list[tuple[int, Fault]] = []
    end = steps * round(design.config.dt * NS)
    for seed in seeds:
        arrivals = takewhile(lambda arrival: arrival[0] <= end, simulate(design.config, seed))
        items = [item for _, item in arrivals]
        engine = Engine(design)
        estimates, seconds, truth, states = _drive(engine, items, steps)
        covariances = np.array([estimate.covariance for estimate in estimates])
        run = Run(seconds, truth, states, np.sqrt(np.abs(diagonals(covariances))))
        faults += [(seed, fault) for fault in engine.health.faults.all]
        _, _, full_truth, full = _drive(Engine(design, periodic=False), items, steps)
        example = example or run
        error = (run.estimate - run.truth)[discard:]
        errors.append(error)
        variances.append(run.std[discard:] ** 2)
        full_errors.append((full - full_truth)[discard:, :2])
        whitened = np.linalg.solve(covariances[discard:, :2, :2], error[:, :2, None])[..., 0]
        inside.append((whitened * error[:, :2]).sum(axis=1) < chi_square_limit(0.95, 2))
        shares.append((engine.health.periodic_share, engine.health.overall_share))
    assert example is not None
    if not any(map(len, errors)):
        raise MrkfError(_NO_ESTIMATE)
    rmse = np.sqrt(np.square(np.vstack(errors)).mean(axis=0))
    return RouteTrials(
        rmse=rmse,
        stated_rmse=np.sqrt(np.vstack(variances).mean(axis=0)),
        position_rmse=math.hypot(*rmse[:2]),
        full_rmse=math.sqrt(2 * np.square(np.vstack(full_errors)).mean()),
        coverage=float(np.concatenate(inside).mean()),
        periodic_share=float(np.mean(shares, axis=0)[0]),
        overall_share=float(np.mean(shares, axis=0)[1]),
        faults=faults,
        example=example,
    )


def _drive(
    engine: Engine, items: list[Truth | Measurement], steps: int
) -> tuple[list[Estimate], Array, Array, Array]:
    """Return the estimates, their times, the truth at those, and their states."""
    truths = [item for item in items if isinstance(item, Truth)]
    estimates = list(engine.run_through(item for item in items if isinstance(item, Measurement)))[
        :steps
    ]
    if not estimates:
        raise MrkfError(_NO_ESTIMATE)
    seconds = np.array([estimate.stamp_ns for estimate in estimates]) / NS
    true_seconds = np.array([truth.stamp_ns for truth in truths]) / NS
    columns = np.array([truth.state for truth in truths]).T
    truth = np.column_stack([np.interp(seconds, true_seconds, column) for column in columns])
    states = np.array([estimate.state for estimate in estimates])
    yaw = engine.config.indices["yaw"]
    states[:, yaw] += math.tau * np.round((truth[:, yaw] - states[:, yaw]) / math.tau)
    return estimates, seconds, truth, states
