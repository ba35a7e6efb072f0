"""Starts and stops a node's process."""

import json
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any

import rclpy
import yaml
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node

from mrkf_ros.config.loading import find_config
from mrkf_ros.config.yaml_text import read_assignment, read_sections
from mrkf_ros.errors import MrkfError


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
            _start_ros(_in_plain_form(arguments, Path(scratch)))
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


def run_node(make_node: Callable[[], Node], work: Callable[[Any], None] | None = None) -> int:
    """Spin a node, or do `work` with it. Return the exit code: 0, or 2 for bad input."""
    try:
        with ros_session(sys.argv):
            node = make_node()
            try:
                (work or _spin)(node)
            finally:
                node.destroy_node()
    except MrkfError as error:
        print(f"[ERROR] {error}", file=sys.stderr)
        return 2
    return 0


def _spin(node: Node) -> None:
    # rclpy.spin() would do the same, but through a global executor that outlives the node.
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    executor.spin()


def _on_signals(handler: Any) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)


def _start_ros(arguments: list[str]) -> None:
    try:
        rclpy.init(args=arguments)
    except RuntimeError as error:
        raise MrkfError(f"ROS could not start: {error}. Check the arguments.") from None


def _in_plain_form(arguments: list[str], scratch: Path) -> list[str]:
    """Rewrite parameters so that rcl reads them as `mrkf` does.

    Left alone, rcl refuses [1, 0.1], and takes the y in [x, y] for a boolean.
    """
    plain = list(arguments)
    for index, (flag, word) in enumerate(zip(arguments, arguments[1:], strict=False), 1):
        if flag == "--params-file":
            sections = {
                node: {
                    "ros__parameters": {key: _uniform(key, value) for key, value in values.items()}
                }
                for node, values in read_sections(find_config(word)).items()
            }
            copy = scratch / f"{index}.yaml"
            copy.write_text(yaml.dump(sections, Dumper=_QuotingDumper, sort_keys=False), "utf-8")
            plain[index] = str(copy)
        elif flag in ("-p", "--param"):
            name, value = read_assignment(word)
            plain[index] = f"{name}:={json.dumps(_uniform(name, value), ensure_ascii=False)}"
    return plain


def _uniform(key: str, value: Any) -> Any:
    """Return a value that ROS can hold: lists of one type, and a list of rows as text."""
    if not isinstance(value, list):
        return value
    kinds = set(map(type, value))
    if kinds == {list}:
        return "; ".join(" ".join(map(str, row)) for row in value)
    if kinds == {int, float}:
        return [float(item) for item in value]
    if len(kinds) > 1 or dict in kinds:
        raise MrkfError(f"{key} is {value}. Give a list of only numbers, or of only names.")
    return value or ""


class _QuotingDumper(yaml.SafeDumper):
    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, '"' if tag.endswith(":str") else style)
