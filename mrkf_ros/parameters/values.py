"""The types of value that a parameter can hold, and how each is read."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array, correlation, symmetric
from mrkf_ros.errors import MrkfError

# Squares and products of larger numbers would overflow.
_LARGEST = 1e30


@dataclass(frozen=True)
class ValueType:
    """`read` returns plain, immutable data, or raises ValueError or TypeError."""

    name: str
    expected: str
    read: Callable[[Any], Any]


def _number(value: Any) -> float:
    if isinstance(value, bool) or not abs(float(value)) <= _LARGEST:
        raise ValueError
    return float(value)


def _integer(value: Any) -> int:
    if _number(value) != math.floor(_number(value)):
        raise ValueError
    return int(_number(value))


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise TypeError
    return value


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError
    if "\0" in value:
        raise ValueError
    return value.strip()


def _names(value: Any) -> tuple[str, ...]:
    names = tuple(map(_text, value.split(",") if isinstance(value, str) else value))
    if not all(names):
        raise ValueError
    return names


def _rows(value: Any) -> tuple[tuple[float, ...], ...]:
    if isinstance(value, str):
        lines = re.split(r"[;\n]", value.strip().strip("[]"))
        value = [re.split(r"\s*,\s+|\s+", line.strip()) for line in lines if line.strip()]
        # "1,0,0" is a row, but the comma in "1 0,1" could be a decimal mark and is refused.
        value = [row[0].split(",") if len(row) == 1 else row for row in value]
    rows = np.atleast_2d(np.array(value, dtype=object))
    if rows.ndim != 2 or not rows.size:
        raise ValueError
    return tuple(tuple(map(_number, row)) for row in rows)


def _matrices(value: Any) -> tuple[tuple[tuple[float, ...], ...], ...]:
    matrices = tuple(map(_rows, value.split("|") if isinstance(value, str) else value))
    if not matrices:
        raise ValueError
    return matrices


def _integers(value: Any) -> tuple[int, ...]:
    return (
        ()
        if isinstance(value, list | tuple) and not value
        else tuple(map(_integer, _numbers(value)))
    )


def _numbers(value: Any) -> tuple[float, ...]:
    return tuple(number for row in _rows(value) for number in row)


NUMBER = ValueType("number", "one finite number", _number)
INTEGER = ValueType("integer", "a whole number", _integer)
FLAG = ValueType("flag", "true or false", _flag)
TEXT = ValueType("text", "text (put it in quotes)", _text)
NAMES = ValueType("names", "a list of names such as [a, b]", _names)
MATRIX = ValueType(
    "matrix", 'finite numbers, as a flat list or as equal rows like "1 0.1; 0 1"', _rows
)
MATRICES = ValueType(
    "matrices",
    'matrices of finite numbers in equal rows, with | only between them: "1 0; 0 1 | 1 0; 0 0.9"',
    _matrices,
)
INTEGERS = ValueType("integers", "a list of whole numbers of steps", _integers)
NUMBERS = ValueType("numbers", "a list of finite numbers", _numbers)


def shaped(name: str, rows: Any, height: int | None, width: int | None) -> Array:
    """Return a read-only matrix of this shape. A flat list is row-major; None is any size."""
    given = matrix = np.array(rows, dtype=float)
    if len(given) == 1 and given.size % (height or width or 1) == 0:
        matrix = given.reshape((height, -1) if height else (-1, width or 1))
    if matrix.shape != (height or len(matrix), width or matrix.shape[1]):
        wanted = [f"{height} row(s)"] * bool(height) + [f"{width} column(s)"] * bool(width)
        raise MrkfError(
            f"{name} is {given.shape[0]}×{given.shape[1]} but needs {' and '.join(wanted)}. "
            "Put ; between rows, and check the number of states."
        )
    matrix.flags.writeable = False
    return matrix


def covariance(name: str, rows: Any, size: int, *, definite: bool) -> Array:
    """Return a read-only covariance from a full matrix or its diagonal."""
    if np.size(rows) == size:
        rows = np.diag(np.ravel(rows))
    elif np.size(rows) != size * size:
        raise MrkfError(
            f"{name} has {np.size(rows)} number(s). Give {size} variance(s), "
            f"or the full {size}×{size} matrix."
        )
    matrix = shaped(name, rows, size, size)
    scaled = correlation(matrix)
    if not np.allclose(scaled, scaled.T, rtol=0, atol=1e-9):
        raise MrkfError(f"{name} is not symmetric. Make entry (i, j) equal entry (j, i).")
    smallest = np.linalg.eigvalsh(scaled)[0]
    if np.diag(matrix).min() < 0 or smallest < (1e-12 if definite else -1e-9):
        need = "definite: variances above 0" if definite else "semidefinite: no negative variance"
        raise MrkfError(f"{name} must be positive {need}, and correlations within ±1.")
    return shaped(name, symmetric(matrix), size, size)
