"""Decodes a long bag on a second core, since that takes as long as filtering it."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from multiprocessing.connection import Connection
from typing import Any

from mrkf_ros.errors import MrkfError
from mrkf_ros.sensors.measurement import ABSENT, Measurement

# Fewer samples take under a second.
_WORTH_A_PROCESS = 30_000
# About what a pipe holds, so that the reader seldom waits.
_BATCH = 500


@contextmanager
def read_ahead(measurements: Iterator[Measurement], count: int) -> Iterator[Iterator[Measurement]]:
    """Give the same `count` measurements. Their files must not be read again afterwards."""
    if count < _WORTH_A_PROCESS or sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        yield measurements
        return
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    reader = context.Process(target=_send, args=(measurements, theirs, ours))
    reader.start()
    theirs.close()
    try:
        yield _received(ours)
    finally:
        reader.kill()
        reader.join()
        ours.close()


def _send(measurements: Iterator[Measurement], pipe: Connection, other_end: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    other_end.close()
    with suppress(ConnectionError):
        try:
            while batch := list(islice(measurements, _BATCH)):
                # ABSENT is told from other NaNs by its identity, which a pipe loses.
                pipe.send([_swapped(sample, ABSENT, None) for sample in batch])
            pipe.send([])
        except MrkfError as error:
            pipe.send(str(error))


def _received(pipe: Connection) -> Iterator[Measurement]:
    try:
        while batch := pipe.recv():
            if isinstance(batch, str):
                raise MrkfError(batch)
            for fields in batch:
                yield Measurement._make(_swapped(fields, None, ABSENT))
    except (EOFError, ConnectionError):
        raise MrkfError("The process that reads the bag has died. Check free memory.") from None


def _swapped(fields: tuple[Any, ...], old: float | None, new: float | None) -> tuple[Any, ...]:
    """Return a measurement as a plain tuple, with one marker in place of another."""
    name, stamp, values, variances, receipt, status = fields
    if old in values:
        values = tuple([new if value is old else value for value in values])
    if variances and old in variances:
        variances = tuple([new if value is old else value for value in variances])
    return name, stamp, values, variances, receipt, status
