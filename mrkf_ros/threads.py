"""Keeps BLAS on one thread: on matrices this small its workers only spin."""

import os


def limit_blas_threads() -> None:
    """Takes effect if called before NumPy is imported. The user's own setting wins."""
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
