"""What the benchmarks share."""

import sys
import time
from pathlib import Path

SHARED = Path(__file__).parents[2] / "shared"
MRKF = [sys.executable, "-m", "mrkf_ros.cli"]


def best_seconds(*jobs, repeats=5):
    """Returns each job's shortest time. They take turns, so that drift in speed hits all alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[index] = min(best[index], time.perf_counter() - start)
    return best
