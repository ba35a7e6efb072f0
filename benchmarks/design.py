"""Design time and memory against N, beside the paper's dense form."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from support import reference

from benchmarks.common import best_seconds
from mrkf_ros import design_filter, load_config
from mrkf_ros.config.building import build_config
from mrkf_ros.lmi.sdp import solver_seconds


def car(period):
    return load_config("car", {"sensors.gps.rate": 10 / period})


def twelve_states():
    """Four coupled axes of the car, with four sensors of two rows at four rates: N = 20."""
    A = np.kron(np.eye(4), reference.CAR_A) + 0.02 * np.kron(
        np.roll(np.eye(4), 1, 1), np.diag([0, 0, 1])
    )
    parameters = {
        "model.states": [f"s{index}" for index in range(12)],
        "model.A": A,
        "model.Q": np.kron(np.eye(4), reference.CAR_Q),
        "sensors.names": list("abcd"),
    }
    for name, rate, rows in zip(
        "abcd", (0.5, 1, 5, 10), ([0, 3], [6, 9], [1, 4], [7, 10]), strict=True
    ):
        values = {"rate": rate, "C": np.eye(12)[rows], "R": [1, 0.1]}
        parameters.update({f"sensors.{name}.{key}": value for key, value in values.items()})
    return build_config(parameters)


def peak_kilobytes():
    return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def measure(make_config, *arguments):
    """Runs in a fresh process, so that the peak of memory is this design's."""
    design_filter(car(2))
    config, before = make_config(*arguments), peak_kilobytes()
    timings = []
    for _ in range(3):
        start = time.perf_counter()
        with solver_seconds() as solver:
            design = design_filter(config)
        timings.append((time.perf_counter() - start, sum(solver)))
    grown = (peak_kilobytes() - before) / 1e3
    (total, inside), (report,) = min(timings), best_seconds(design.report, repeats=1)
    return total, (
        f"{total:.3f} s, of which {total - inside:.3f} s outside the solver; {grown:.0f} MB more; "
        f"the full report takes {report:.3f} s more"
    )


def fresh(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def run():
    totals = {}
    for period in (10, 40, 100, 250, 500, 1000):
        totals[period], text = fresh(car, period)
        yield f"car, N = {period}: {text}"
    yield f"12 states, 4 sensors, N = 20: {fresh(twelve_states)[1]}"
    yield f"vehicle: {fresh(load_config, 'vehicle')[1]}"
    sensors = reference.stacked([([1, 0, 0], 1.0, 40, 0), ([0, 1, 0], 0.1, 1, 0)], 40)
    start = time.perf_counter()
    reference.dense_lmi(reference.CAR_A, reference.CAR_Q, *sensors, solver="SCS")
    dense = time.perf_counter() - start
    yield f"the dense form on SCS, N = 40: {dense:.1f} s, which is {dense / totals[40]:.0f}× ours"
