"""What a step costs with fault detection on, and what a fault adds."""

import math
import subprocess
import tempfile
import time
from itertools import takewhile
from pathlib import Path

from benchmarks.common import MRKF, NO_RECORDINGS, RECORDINGS, recorded
from benchmarks.drives import EVERY
from mrkf_ros import Estimator, Measurement, design_filter, load_config
from mrkf_ros.config.building import with_changes
from mrkf_ros.recordings.drive import Drive
from mrkf_ros.simulation.sensors import simulate


def simulated(config):
    arrivals = takewhile(lambda arrival: arrival[0] < 180e9, simulate(config, 0))
    return [item for _, item in arrivals if isinstance(item, Measurement)]


def cost(name, design, samples, rounds=5):
    samples, best = list(samples), math.inf
    for _ in range(rounds):
        estimator, start = Estimator(design), time.perf_counter()
        steps = sum(len(estimator.add(sample)) for sample in samples)
        best = min(best, (time.perf_counter() - start) / steps)
    return f"a step of {name}: {1e6 * best:.0f} µs"


def during_a_fault(design, fault, sensor):
    changes = {"simulator.fault": fault, "simulator.fault_sensor": sensor}
    estimator, seconds = Estimator(design), []
    for sample in simulated(with_changes(design.config, changes)):
        start = time.perf_counter()
        estimator.add(sample)
        seconds += [time.perf_counter() - start] * (30e9 <= sample.stamp_ns < 50e9)
    step, pause = 1e3 * sum(seconds) * design.config.dt / 20, 1e3 * max(seconds)
    return f"{sensor} {fault} for 20 s: {step:.2f} ms a step; longest pause {pause:.0f} ms"


def run():
    stock = design_filter(load_config("vehicle"))
    yield cost("a simulated route", stock, simulated(stock.config))
    yield during_a_fault(stock, "zero", "wheel")
    yield during_a_fault(stock, "drift", "gps")
    if not recorded(EVERY):
        yield f"the rest is {NO_RECORDINGS}"
    for name in recorded(EVERY):
        with tempfile.TemporaryDirectory() as scratch:
            config, folder = Path(scratch, "config.yaml"), RECORDINGS / name
            subprocess.run(
                [*MRKF, "inspect", folder, "-o", config], capture_output=True, check=True
            )
            made = design_filter(load_config(config))
        yield cost(name, made, Drive(folder).measurements(made.config.sources)[1])
