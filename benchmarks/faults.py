"""What a step costs with fault detection on, and what a fault adds."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path

import numpy as np

from benchmarks.common import MRKF, NO_RECORDINGS, RECORDINGS, recorded
from benchmarks.drives import EVERY
from mrkf_ros import Estimator, Measurement, design_filter, load_config
from mrkf_ros.config.building import with_changes
from mrkf_ros.recordings.drive import Drive
from mrkf_ros.simulation.sensors import simulate

ROOT = Path(__file__).parents[1]
RELEASE, PARTS = "6ea1ebc", 40


def simulated(config):
    arrivals = takewhile(lambda arrival: arrival[0] < 180e9, simulate(config, 0))
    return [item for _, item in arrivals if isinstance(item, Measurement)]


def cost(name, config, changes, samples, rounds=6):
    """Times a step here and in the last release.

    The two take turns at short parts of the drive, so that a busy machine slows both alike.
    Each part counts with its best time.
    """
    samples = list(samples)
    size = len(samples) // PARTS + 1
    parts = [samples[first : first + size] for first in range(0, len(samples), size)]
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        subprocess.run(["tar", "-xC", scratch], input=archive, check=True)
        job = Path(scratch, "job.json")
        job.write_text(json.dumps([str(config), changes, parts]))
        timers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, ROOT / "benchmarks/step_timer.py", job],
                    env={**os.environ, "PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for tree in (ROOT, scratch)
        ]
        results = [
            [[timed(timer, part) for timer in timers] for part in range(len(parts))]
            for _ in range(rounds)
        ]
    seconds, steps = np.min(results, axis=0).sum(axis=0).T
    now, then = 1e6 * seconds / steps
    return f"a step of {name}: {now:.0f} µs; {then:.0f} µs at {RELEASE}; {now / then:.2f}×"


def timed(timer, part):
    print(part, file=timer.stdin, flush=True)
    return list(map(float, timer.stdout.readline().split()))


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
    yield cost("a simulated route", "vehicle", {}, simulated(stock.config))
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
            yield cost(name, config, {}, Drive(folder).measurements(load_config(config).sources)[1])
