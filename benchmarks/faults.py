"""What finding faults costs, and the supplied judge of faulty drives on five seeds."""

import subprocess
import sys
import time
from collections import deque
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from benchmarks.common import SHARED, best_seconds
from benchmarks.drives import settings
from mrkf_ros import Estimator, Measurement, design_filter, load_config
from mrkf_ros.config.building import with_changes
from mrkf_ros.recordings.drive import Drive
from mrkf_ros.simulation.sensors import simulate


def simulated(config):
    arrivals = takewhile(lambda arrival: arrival[0] < 180e9, simulate(config, 0))
    return [item for _, item in arrivals if isinstance(item, Measurement)]


def cost(name, design, samples):
    off = replace(design, config=with_changes(design.config, {"filter.find_faults": False}))
    steps = sum(map(len, map(Estimator(design).add, samples)))
    jobs = [lambda d=d: deque(map(Estimator(d).add, samples), maxlen=0) for d in (design, off)]
    on, without = (1e6 * seconds / steps for seconds in best_seconds(*jobs, repeats=9))
    return (
        f"a step of {name}: {on:.0f} µs; {without:.0f} µs without find_faults; {on / without:.2f}×"
    )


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
    if not (SHARED / "faulty_drives.py").exists():
        yield "the rest is skipped: the recordings in ../shared are absent"
        return
    for name in ("comma2k19", "husky", "smartloc_berlin"):
        design = design_filter(load_config("vehicle", settings(name)))
        samples = Drive(SHARED / "drives" / name).measurements(design.config.sources)[1]
        yield cost(name, design, list(samples))
    judge = [
        sys.executable,
        SHARED / "faulty_drives.py",
        "--mrkf",
        Path(sys.executable).with_name("mrkf"),
    ]
    for seed in range(5):
        done = subprocess.run(
            [*judge, "--seed", str(seed)], capture_output=True, text=True, check=False
        )
        yield f"seed {seed}: {done.stdout.splitlines()[-1]}"
