"""What finding faults costs."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path

from benchmarks.common import NO_RECORDINGS, RECORDINGS, recorded
from benchmarks.drives import DRIVES, settings
from mrkf_ros import Estimator, Measurement, design_filter, load_config
from mrkf_ros.config.building import with_changes
from mrkf_ros.recordings.drive import Drive
from mrkf_ros.simulation.sensors import simulate

ROOT = Path(__file__).parents[1]
# It believed every sensor that passed the gate.
FIRST_RELEASE = "cb99f97"


def simulated(config):
    arrivals = takewhile(lambda arrival: arrival[0] < 180e9, simulate(config, 0))
    return [item for _, item in arrivals if isinstance(item, Measurement)]


def cost(name, changes, samples):
    """Times a step here and in the first release, in turns, and takes the best of each."""
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", FIRST_RELEASE])
        subprocess.run(["tar", "-xC", scratch], input=archive, check=True)
        job = Path(scratch, "job.json")
        job.write_text(json.dumps([changes, list(samples)]))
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
        rounds = [[timed(timer) for timer in timers] for _ in range(12)]
    now, then = map(min, zip(*rounds, strict=True))
    return f"a step of {name}: {now:.0f} µs; {then:.0f} µs at {FIRST_RELEASE}; {now / then:.2f}×"


def timed(timer):
    print(file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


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
    yield cost("a simulated route", {}, simulated(stock.config))
    yield during_a_fault(stock, "zero", "wheel")
    yield during_a_fault(stock, "drift", "gps")
    if not recorded(DRIVES):
        yield f"the rest is {NO_RECORDINGS}"
    for name in recorded(DRIVES):
        sources = load_config("vehicle", settings(name)).sources
        yield cost(name, settings(name), Drive(RECORDINGS / name).measurements(sources)[1])
