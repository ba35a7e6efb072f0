"""Starts and stops a node's process."""

import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from mrkf_ros.errors import MrkfError
from mrkf_ros.nodes.arguments import with_merged_parameters

_signals: list[int] = []


def check_signals() -> None:
    """Raise KeyboardInterrupt if Ctrl-C or SIGTERM has come. Each loop in a session calls this.

    Raised by the handler, it could hit rclpy at any point, and end as some other error.
    """
    if _signals:
        raise KeyboardInterrupt


@contextmanager
def ros_session(arguments: list[str]) -> Iterator[None]:
    """Run a block with ROS started. Ctrl-C and SIGTERM end it quietly."""
    _on_signals(lambda number, frame: _signals.append(number))
    try:
        with tempfile.TemporaryDirectory() as scratch:
            _start_ros(with_merged_parameters(arguments, Path(scratch, "parameters.yaml")))
        yield
    except KeyboardInterrupt:
        pass
    finally:
        # A terminal and ros2 launch may each send a signal; the second must not break the exit.
        _on_signals(signal.SIG_IGN)
        rclpy.try_shutdown()


def run_node(make_node: Callable[[], Node], work: Callable[[Any], None]) -> int:
    """Make a node and do `work` with it. Return the exit code: 0, or 2 for bad input."""
    try:
        with ros_session(sys.argv):
            node = make_node()
            try:
                work(node)
            finally:
                node.destroy_node()
    except MrkfError as error:
        print(f"[ERROR] {error}", file=sys.stderr)
        return 2
    return 0


def _on_signals(handler: Any) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)


def _start_ros(arguments: list[str]) -> None:
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise MrkfError(f"ROS could not start: {error}. Check the arguments.") from None
