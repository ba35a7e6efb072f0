"""The node's CPU, the delay of its twist and its gaps, beside empty nodes and the peer."""

import importlib.util
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import MRKF
from benchmarks.rover import SETTINGS, empty, flags, ours, peer, side_by_side

VARIANTS = {
    "mrkf_ros": {},
    "mrkf_ros at dt 0.02": {"dt": 0.02},
    "mrkf_ros at dt 0.02, once a step": {"dt": 0.02, "publish_rate": 0},
    "mrkf_ros, once a step": {"publish_rate": 0},
}


def with_design(changes, folder):
    path = Path(folder, f"{changes.get('dt')}.json")
    if not path.exists():
        words = ["design", "vehicle", "-o", path, *flags(SETTINGS | changes)]
        subprocess.run([*MRKF, *words], check=True, capture_output=True)
    return ours(changes | {"design.file": path})


def healthy(commands):
    with side_by_side(commands) as (rover, subjects):
        rover.drive(20, subjects.values())
        start, first = time.time(), len(rover.steps)
        before = {name: subject.cpu_seconds() for name, subject in subjects.items()}
        rover.drive(40, subjects.values())
        shares = {name: (s.cpu_seconds() - before[name]) / 40 for name, s in subjects.items()}
    baseline = min(share for name, share in shares.items() if name.startswith("empty"))
    for name, subject in subjects.items():
        line = (
            f"{name}: {shares[name]:.1%} of a core, {shares[name] / baseline:.2f}× the empty node"
        )
        line += f"; longest gap {1e3 * subject.longest_gap(start):.0f} ms"
        if not name.startswith("empty"):
            delays = 1e3 * np.array(subject.delays(rover.steps[first:-1]))
            line += (
                f"; a step of speed shows in {np.median(delays):.0f} ms, {max(delays):.0f} at most"
            )
        yield line


def faulty(name, command):
    with side_by_side({name: command}) as (rover, subjects):
        rover.drive(25, subjects.values())
        start = time.time()
        for fault in ({"offset": 5}, {}, {"encoder": 0.0}):
            rover.drive(8, subjects.values(), **fault)
    gap = 1e3 * subjects[name].longest_gap(start)
    return f"{name}: longest gap through a jump of the fixes and a dead encoder {gap:.0f} ms"


def designing():
    with side_by_side({"ours": ours({"dt": 0.02, "model.max_speed": 40})}) as (rover, subjects):
        start = time.time()
        rover.drive(40, subjects.values())
    first, gap = subjects["ours"].outputs["tf"][0][0] - start, subjects["ours"].longest_gap(start)
    return f"designing at dt 0.02: the first transform after {first:.1f} s; gap {1e3 * gap:.0f} ms"


def run():
    executors = ["default", *["events"] * bool(importlib.util.find_spec("rclpy.experimental"))]
    with tempfile.TemporaryDirectory() as folder:
        commands = {name: with_design(changes, folder) for name, changes in VARIANTS.items()}
        baselines = {f"empty node, {executor} executor": empty(executor) for executor in executors}
        yield from healthy({**commands, **baselines, "robot_localization": peer()})
        for name in list(commands)[:3]:
            yield faulty(name, commands[name])
    yield designing()
    if not peer():
        yield "robot_localization is not installed, and is skipped"
