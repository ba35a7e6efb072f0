"""Finds a bag's storage files, and makes readable copies of compressed or crashed ones.

Each file is opened directly. Going through metadata.yaml, rosbags 0.11 yields no messages where
its QoS text differs from the database's, and a crash leaves no metadata.yaml at all.
"""

import importlib
import re
import shutil
import sqlite3
import struct
import sys
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import yaml

from mrkf_ros.errors import MrkfError
from mrkf_ros.files import open_text, refuse_device
from mrkf_ros.parameters.yaml_limits import MOST_CHARACTERS, BoundedLoader

_SUFFIXES = (".bag", ".db3", ".mcap", ".db3.zstd", ".mcap.zstd")
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_MCAP_MAGIC = b"\x89MCAP0\r\n"
_MCAP_DATA_END = 0x0F
_MCAP_FOOTER = struct.pack("<BQ20x", 0x02, 20) + _MCAP_MAGIC


def storage_files(path: Path) -> list[Path]:
    """Return the storage files at a path in recording order, or none if it is not a bag."""
    if path.name == "metadata.yaml":
        path = path.parent
    refuse_device(path)
    if not path.is_dir():
        return [path] if path.name.endswith(_SUFFIXES) else []
    files = {f.name.removesuffix(".zstd"): f for f in sorted(path.iterdir(), reverse=True)}
    found = [f for f in files.values() if f.name.endswith(_SUFFIXES) and not f.name.startswith(".")]
    for file in found:
        refuse_device(file)
    if missing := [name for name in _listed_files(path) if name not in files]:
        raise MrkfError(
            f"{path}: metadata.yaml lists {', '.join(missing)}, which is missing. "
            "Restore it, or remove metadata.yaml to read the files that are there."
        )
    return sorted(found, key=lambda f: re.sub(r"\d+", lambda digits: digits[0].zfill(20), f.name))


def readable(file: Path, scratch: Path, warn: Callable[[str], object]) -> Path:
    """Return a path in the empty folder `scratch` from which rosbags can read all of the file."""
    copy = scratch / f"storage{Path(file.name.removesuffix('.zstd')).suffix}"
    journal = file.with_name(f"{file.name}-wal")
    if file.suffix == ".zstd":
        with _zstd().open(file) as packed, copy.open("wb") as unpacked:
            shutil.copyfileobj(packed, unpacked)
    elif journal.is_file() and journal.stat().st_size:
        # The last messages before a crash are still in SQLite's write-ahead log.
        shutil.copyfile(file, copy)
        shutil.copyfile(journal, f"{copy}-wal")
        with closing(sqlite3.connect(copy)) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    elif file.suffix == ".mcap" and _is_cut_short(file):
        warn(f"{file} was not closed properly. It is read up to its last whole record.")
        _close_mcap(file, copy)
    else:
        # SQLite would misread a ? or # in the original name.
        copy.symlink_to(file.resolve())
    return copy


def unpacked(data: bytes) -> bytes:
    """Undo message compression. A CDR message never starts like a zstd frame."""
    return bytes(_zstd().decompress(data)) if data[:4] == _ZSTD_MAGIC else data


def _zstd() -> Any:
    return importlib.import_module(
        "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    )


def _listed_files(folder: Path) -> list[str]:
    """Return nothing if metadata.yaml cannot be read, since the bag does without it."""
    try:
        with open_text(folder / "metadata.yaml", largest=MOST_CHARACTERS) as file:
            information = yaml.load(file.read(), Loader=BoundedLoader)
        paths = information["rosbag2_bagfile_information"]["relative_file_paths"]
        return [Path(path).name.removesuffix(".zstd") for path in paths]
    except Exception:  # PyYAML raises almost anything for a bad date, number or tag.
        return []


def _is_cut_short(file: Path) -> bool:
    with file.open("rb") as stream:
        if stream.read(8) != _MCAP_MAGIC:
            return False
        stream.seek(-8, 2)
        return stream.read() != _MCAP_MAGIC


def _close_mcap(file: Path, copy: Path) -> None:
    size = file.stat().st_size
    with file.open("rb") as source, copy.open("wb") as target:
        target.write(source.read(8))
        while len(head := source.read(9)) == 9:
            kind, length = struct.unpack("<BQ", head)
            if kind in (0, _MCAP_DATA_END) or source.tell() + length > size:
                break
            target.write(head + source.read(length))
        target.write(_MCAP_FOOTER)
