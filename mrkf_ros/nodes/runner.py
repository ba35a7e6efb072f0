"""Starts and stops a node's process."""

import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node

from mrkf_ros.errors import MrkfError
from mrkf_ros.nodes.arguments import with_merged_parameters


@contextmanager
def ros_session(arguments: list[str]) -> Iterator[None]:
    """Run a block with ROS started. Ctrl-C and SIGTERM end it quietly."""

    def stop(number: int, frame: FrameType | None) -> None:
        # A terminal and ros2 launch may each send a signal; the second must not break clean-up.
        _on_signals(lambda number, frame: None)
        raise KeyboardInterrupt

    _on_signals(stop)
    try:
        with tempfile.TemporaryDirectory() as scratch:
            _start_ros(with_merged_parameters(arguments, Path(scratch, "parameters.yaml")))
        yield
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
    except MrkfError:
        raise
    except Exception:
        # rclpy's own signal handler shuts ROS down under whichever call is in progress.
        if rclpy.ok():
            raise
    finally:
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
        rclpy.init(args=arguments)
    except RuntimeError as error:
        raise MrkfError(f"ROS could not start: {error}. Check the arguments.") from None
