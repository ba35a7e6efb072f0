"""What the benchmarks share."""

import os
import sys
import time
from pathlib import Path

RECORDINGS = Path(os.environ.get("MRKF_DRIVES") or Path(__file__).parents[2] / "shared/drives")
NO_RECORDINGS = "skipped: set MRKF_DRIVES to the recorded drives, as docs/benchmarks.md describes"
MRKF = [sys.executable, "-m", "mrkf_ros.cli"]


def recorded(names):
    """Returns those of these drives that are there."""
    return [name for name in names if (RECORDINGS / name).is_dir()]


def best_seconds(*jobs, repeats=5):
    """Returns each job's shortest time. They take turns, so that drift in speed hits all alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[index] = min(best[index], time.perf_counter() - start)
    return best
