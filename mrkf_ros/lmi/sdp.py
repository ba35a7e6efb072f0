"""Hands N LMIs of one shape to a solver as a single sparse constraint.

Written as N cvxpy expressions, they would take ten times longer to compile than to solve.
"""

import importlib
import math
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from mrkf_ros import progress
from mrkf_ros.arrays import Array, next_slot, transposed
from mrkf_ros.errors import MrkfError

_OPTIONS: dict[str, dict[str, Any]] = {
    "clarabel": {},
    "scs": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000},
}
# Any solution will do, and it is checked afterwards.
_ROUGH = {
    "tol_feas": 1e-6,
    "tol_gap_abs": 1e3,
    "tol_ktratio": 1.0,
    "max_iter": 25,
    "iterative_refinement_enable": False,
    "max_threads": 1,
    "verbose": False,
}
# cvxpy and the warning filters have global state. The solvers have none, and release the GIL.
_MODELLING = threading.RLock()
_solver_seconds: ContextVar[list[float] | None] = ContextVar("solver_seconds", default=None)


@contextmanager
def solver_seconds() -> Iterator[list[float]]:
    """Collect the time that the solver reports for each problem solved in the block."""
    seconds: list[float] = []
    token = _solver_seconds.set(seconds)
    try:
        yield seconds
    finally:
        _solver_seconds.reset(token)


class Unknown(NamedTuple):
    """A matrix for each slot k: the sum over j of basis[j] × the scalar numbers[k, j]."""

    basis: Array
    numbers: Array

    @property
    def next(self) -> "Unknown":
        """The same unknown at slot k + 1 mod N."""
        return Unknown(self.basis, next_slot(self.numbers))

    def value(self, solution: Array) -> Array:
        """Return the N matrices."""
        return np.tensordot(solution[self.numbers], self.basis, axes=1)


class SlotProblem:
    """A semidefinite program whose unknowns and LMIs repeat for each slot."""

    def __init__(self, period: int) -> None:
        self._period = period
        self._size = 0
        self._lmis: list[tuple[Array, Array, Array, Array]] = []

    def symmetric(self, n: int, pattern: Array | bool = True) -> Unknown:
        """Add a symmetric n×n unknown for each slot, which is zero outside `pattern`."""
        rows, columns = np.nonzero(np.triu(np.ones((n, n), dtype=bool) & pattern))
        basis = np.zeros((len(rows), n, n))
        basis[np.arange(len(rows)), rows, columns] = basis[np.arange(len(rows)), columns, rows] = 1
        return Unknown(basis, self._scalars(self._period, len(basis)))

    def matrix(self, height: int, width: int) -> Unknown:
        """Add a full unknown for each slot."""
        basis = np.eye(height * width).reshape(height * width, height, width)
        return Unknown(basis, self._scalars(self._period, len(basis)))

    def scalar(self) -> Unknown:
        """Add one number that all slots share."""
        return Unknown(np.ones((1, 1, 1)), self._scalars(1, 1).repeat(self._period, axis=0))

    def require(self, lmi: Callable[..., Array], *unknowns: Unknown) -> None:
        """Require lmi(*unknowns) ⪰ 0. It must be affine, and return one matrix for each slot."""
        zeros = [np.zeros(unknown.basis.shape[1:]) for unknown in unknowns]
        constant = lmi(*zeros)
        rows, columns, values = [], [], []
        for position, unknown in enumerate(unknowns):
            for j, element in enumerate(unknown.basis):
                slope = (lmi(*zeros[:position], element, *zeros[position + 1 :]) - constant).ravel()
                entries = np.flatnonzero(slope)
                rows.append(entries)
                columns.append(unknown.numbers[entries // constant[0].size, j])
                values.append(slope[entries])
        self._lmis.append(
            (constant, np.concatenate(rows), np.concatenate(columns), np.concatenate(values))
        )

    def require_sum(self, constant: Array, slopes: Array, unknown: Unknown) -> None:
        """Require constant + Σ_j slopes[j] × the unknown's scalar j ⪰ 0, over all of its slots."""
        columns, rows = np.nonzero(flat := slopes.reshape(len(slopes), -1))
        self._lmis.append((constant, rows, unknown.numbers.ravel()[columns], flat[columns, rows]))

    def satisfy(self) -> Array | None:
        """Return scalars that roughly meet the LMIs, or None.

        A design poses dozens of these, and going through cvxpy would add a third to their time.
        """
        clarabel, sparse = _solver_module("clarabel"), _solver_module("scipy.sparse")
        blocks, bounds, cones = [], [], []
        for constant, slopes in self._slopes():
            # Clarabel takes each upper triangle by columns, scaled to keep the inner product.
            slots, n, _ = constant.shape
            columns, rows = np.tril_indices(n)
            entries = (n * n * np.arange(slots)[:, None] + n * rows + columns).ravel()
            scale = np.tile(np.where(rows == columns, 1, math.sqrt(2)), slots)
            blocks.append(-sparse.diags(scale) @ slopes[entries])
            bounds.append(scale * constant.ravel()[entries])
            cones += [clarabel.PSDTriangleConeT(n)] * slots
        A, settings = sparse.vstack(blocks).tocsc(), clarabel.DefaultSettings()
        for name in _ROUGH.keys() & dir(settings):
            setattr(settings, name, _ROUGH[name])
        size = A.shape[1]
        problem = sparse.csc_matrix((size, size)), np.zeros(size), A, np.concatenate(bounds), cones
        with _surviving():
            answer = clarabel.DefaultSolver(*problem, settings).solve()
            _count(answer.solve_time)
            is_met = str(answer.status) in ("Solved", "AlmostSolved", "MaxIterations")
            return self._all_scalars(answer.x) if is_met else None
        return None

    def minimise(
        self, weight: Array, unknown: Unknown, solver: str, **options: float
    ) -> Array | None:
        """Minimise Σ_k trace(weight_k × unknown_k). Return the scalars, or None on failure."""
        cp = _solver_module("cvxpy")
        prices = np.einsum("...ab,jab->...j", weight, unknown.basis) * np.ones(
            unknown.numbers.shape
        )
        cost = np.bincount(unknown.numbers.ravel(), prices.ravel(), minlength=self._size)
        used, settings = self._used(), {**_OPTIONS[solver], **options}
        with _surviving(), suppress(cp.SolverError):
            with _quietly():
                x, constraints = cp.Variable(len(used)), []
                for constant, slopes in self._slopes():
                    constraints += _semidefinite(cp, slopes, x, constant)
                problem = cp.Problem(cp.Minimize(cost[used] @ x), constraints)
                data, chain, inverse = problem.get_problem_data(
                    solver.upper(), canon_backend="SCIPY", solver_opts=settings
                )
            raw = chain.solve_via_data(problem, data, solver_opts=settings)
            with _quietly():
                problem.unpack_results(raw, chain, inverse)
            _count(problem.solver_stats.solve_time)
            return self._all_scalars(x.value)
        return None

    def _used(self) -> Array:
        """Scalars that no LMI involves, such as gains of absent sensors, stay 0."""
        return np.unique(np.concatenate([columns for _, _, columns, _ in self._lmis]))

    def _slopes(self) -> Iterator[tuple[Array, Any]]:
        """Yield each LMI's constant, and the sparse slopes of its entries in the used scalars."""
        sparse, used = _solver_module("scipy.sparse"), self._used()
        for constant, rows, columns, values in self._lmis:
            slopes = sparse.csc_matrix((values, (rows, columns)), (constant.size, self._size))
            yield constant, slopes[:, used].tocsr()

    def _all_scalars(self, used: Any) -> Array | None:
        if used is None or not np.isfinite(used).all():
            return None
        solution = np.zeros(self._size)
        solution[self._used()] = used
        return solution

    def _scalars(self, *shape: int) -> Array:
        first, self._size = self._size, self._size + math.prod(shape)
        return np.arange(first, self._size).reshape(shape)


def _solver_module(name: str) -> Any:
    try:
        with _MODELLING:
            return importlib.import_module(name)
    except ImportError:
        raise MrkfError(
            "Designing needs cvxpy. See docs/install.md, or set design.file to a saved design."
        ) from None


def _count(solve_time: float) -> None:
    progress.advance(0)
    if (seconds := _solver_seconds.get()) is not None:
        seconds.append(solve_time)


@contextmanager
def _surviving() -> Iterator[None]:
    """Clarabel reports a numerical breakdown as a Rust panic, which is no Exception."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise


@contextmanager
def _quietly() -> Iterator[None]:
    with _MODELLING, warnings.catch_warnings():
        # Accuracy is judged afterwards, from the gains.
        warnings.simplefilter("ignore")
        yield


def _semidefinite(cp: Any, slopes: Any, x: Any, constant: Array) -> list[Any]:
    if tuple(map(int, cp.__version__.split(".")[:2])) >= (1, 9):
        return [cp.PSD(cp.reshape(slopes @ x + constant.ravel(), constant.shape, order="C"))]
    # Older cvxpy has no stacked constraint.
    size = constant[0].size
    return [
        cp.reshape(slopes[k * size : (k + 1) * size] @ x, block.shape, order="C") + block >> 0
        for k, block in enumerate(constant)
    ]


def blocks(*upper: list[Array]) -> Array:
    """Assemble a stack of symmetric matrices from the rows of their upper block triangle.

    Each row starts at its diagonal block, and blocks left out at its end are zero.
    """
    given = [(i, i + j, b) for i, row in enumerate(upper) for j, b in enumerate(row)]
    edges = np.cumsum([0, *(block.shape[-1] for i, j, block in given if i == j)])
    stack = np.broadcast_shapes(*(block.shape[:-2] for _, _, block in given))
    matrix = np.zeros((*stack, edges[-1], edges[-1]))
    for i, j, block in given:
        rows, columns = slice(edges[i], edges[i + 1]), slice(edges[j], edges[j + 1])
        matrix[..., columns, rows] = transposed(block)
        matrix[..., rows, columns] = block
    return matrix
