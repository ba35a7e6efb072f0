"""The real estimator on a straight road, to set beside what a design promises."""

import math
from itertools import takewhile
from unittest.mock import patch

import numpy as np

from mrkf_ros import Measurement
from mrkf_ros.filter.step import Filter
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.models.vehicle import route
from mrkf_ros.simulation.sensors import simulate
from support.common import NS, rms


def measured_outlook(made, speed, seeds, settling, outages=(10, 30, 60), forks=3):
    """Returns the RMS error of position and heading, and the RMS drift over each outage."""
    dt, errors, drifts = made.config.dt, [], []
    longest = round(max(outages) / dt)
    starts = round(settling / dt) + longest * np.arange(forks)
    for seed in seeds:
        with patch.object(route, "_legs", lambda rng: [(1e5, speed, 0.0, False)]):
            end = (starts[-1] + longest + 2) * dt * NS
            items = [
                item
                for _, item in takewhile(lambda a, end=end: a[0] < end, simulate(made.config, seed))
            ]
        truth, steps = np.array([i.state for i in items if not isinstance(i, Measurement)]), []
        list(
            Engine(made, observer=steps.append).run_through(
                i for i in items if isinstance(i, Measurement)
            )
        )

        def error(step, outcome, truth=truth):
            x, y, heading = np.subtract(outcome.state.x[:3], truth[step, :3])
            return complex(x, y), math.remainder(heading, math.tau)

        errors += [error(step.number, step.outcome) for step in steps[starts[0] : -5 : 7]]
        for start in starts:
            prior, filter_, path = steps[start + 1].prior, Filter(made), []
            for step in steps[start + 1 : start + longest + 1]:
                outcome, prior = filter_.step(prior, step.readings.without([0]), ())
                path.append(error(step.number, outcome)[0] - error(start, steps[start].outcome)[0])
            drifts.append([path[round(seconds / dt) - 1] for seconds in outages])
    return [rms(column) for column in (*zip(*errors, strict=True), *zip(*drifts, strict=True))]
