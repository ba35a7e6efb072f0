"""What runs on which threads."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

# Beyond this many, solves only wait for the interpreter to pose them.
_MOST_THREADS = 4


def limit_blas_threads() -> None:
    """Keep BLAS on one thread: on matrices this small its workers only spin.

    It takes effect if called before NumPy is imported. The user's own setting wins.
    """
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


def side_by_side(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    """Return the tasks' results in order, or raise the first one's error."""
    pool = ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1))
    try:
        futures = [pool.submit(copy_context().run, task) for task in tasks]
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)
