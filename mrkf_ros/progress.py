"""Lets a design say how far it is, to a caller that watches. It works across `side_by_side`."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_bar: ContextVar[Any] = ContextVar("bar", default=None)


@contextmanager
def shown_on(bar: Any) -> Iterator[None]:
    """Report the work in this block on a tqdm bar."""
    token = _bar.set(bar)
    try:
        yield
    finally:
        _bar.reset(token)


def expect(steps: int) -> None:
    """Start a count of this many steps."""
    if (bar := _bar.get()) is not None:
        bar.total, bar.n = steps, 0


def advance(steps: int = 1) -> None:
    """Count steps as done. With 0, only show that work goes on."""
    if (bar := _bar.get()) is not None:
        bar.update(steps)
