"""Makes a ROS 2 bag, all or nothing, and blank messages to fill it with."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mrkf_ros.errors import MrkfError
from mrkf_ros.files import atomic_output

# Without an ending it is a bag folder.
BAG_ENDINGS = ("", ".mcap", ".db3")


def check_bag_is_new(path: Path) -> None:
    """Raise if a bag folder would replace something."""
    if not path.suffix and path.exists():
        raise MrkfError(f"{path} exists. A bag folder needs a name that is not taken.")


@contextmanager
def new_bag(path: Path) -> Iterator[Any]:
    """Yield a rosbags writer, whose bag becomes `path` if the block succeeds."""
    from rosbags.rosbag2 import StoragePlugin, Writer

    # Every distribution plays sqlite3. Humble needs a plugin for mcap.
    plugin = StoragePlugin.MCAP if path.suffix == ".mcap" else StoragePlugin.SQLITE3
    with atomic_output(path) as scratch:
        folder = scratch.with_suffix("") if path.suffix else scratch
        with Writer(folder, version=8, storage_plugin=plugin) as bag:
            yield bag
        if path.suffix:
            next(folder.glob(f"*{path.suffix}")).replace(scratch)


def blank_message(store: Any, name: str) -> Any:
    """Return a rosbags message of zeros, which rclpy's constructors would give by default."""

    def blank(kind: Any, detail: Any) -> Any:
        if kind.name == "NAME":
            return blank_message(store, detail)
        if kind.name == "BASE":
            return "" if detail[0] == "string" else 0.0 if detail[0].startswith("float") else 0
        (element_kind, element), length = detail
        length = length if kind.name == "ARRAY" else 0
        if element_kind.name == "BASE" and element[0] != "string":
            return np.zeros(length, dtype=element[0])
        return [blank(element_kind, element) for _ in range(length)]

    return store.types[name](*(blank(*field) for _, field in store.fielddefs[name][1]))


def number_lists(store: Any, message: Any) -> list[tuple[Any, str, str]]:
    """Return the owner, name and dtype of each list of numbers that has no fixed length."""
    found = []
    for field, (kind, detail) in store.fielddefs[message.__msgtype__][1]:
        if kind.name == "NAME":
            found += number_lists(store, getattr(message, field))
        elif kind.name == "SEQUENCE" and isinstance(getattr(message, field), np.ndarray):
            found.append((message, field, detail[0][1][0]))
    return found
