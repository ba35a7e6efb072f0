"""Reading text as people save it, and writing all or nothing."""

import codecs
import math
import os
import shutil
import tempfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import TextIO

from mrkf_ros.errors import MrkfError

# Bytes, of a file that is read whole. The largest design that can be made saves to less.
_LARGEST_FILE = 100_000_000
# Characters. A row of a hundred thousand numbers fits, and a file with no line ends does not.
_LONGEST_LINE = 4_000_000


def open_text(path: Path, largest: float = _LARGEST_FILE) -> TextIO:
    """Open UTF-8, UTF-16 or UTF-32 text. Bytes of a legacy code page become U+FFFD."""
    try:
        refuse_device(path)
        if (size := path.stat().st_size) > largest:
            raise MrkfError(
                f"{path} has {size:,} bytes, and the limit for such a file is {largest:,}. "
                "Check that it is the right file."
            )
        with path.open("rb") as file:
            head = file.read(4)
        return path.open(encoding=_encoding(head), errors="replace")
    except OSError as error:
        raise MrkfError(f"{path}: {error.strerror}. Check the path and its permissions.") from None


def read_lines(path: Path) -> Generator[str, None, None]:
    """Yield the lines of a text file of any size."""
    with open_text(path, largest=math.inf) as file:
        for number, line in enumerate(iter(partial(file.readline, _LONGEST_LINE + 1), ""), 1):
            if len(line) > _LONGEST_LINE:
                raise MrkfError(
                    f"{path}, line {number} has more than {_LONGEST_LINE:,} characters. "
                    "Check that it is a text file, with a row on each line."
                )
            yield line


def refuse_device(path: Path) -> None:
    """Raise for a device or a pipe, which may never end and cannot be read twice."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise MrkfError(f"{path} is a device or a pipe. Give a plain file.")


def _encoding(head: bytes) -> str:
    if head in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if head[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    if head[1::2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if head[::2] == b"\0\0" else "utf-8-sig"


@contextmanager
def atomic_output(path: Path) -> Iterator[Path]:
    """Yield a scratch path for a file or folder, which becomes `path` if the block succeeds."""
    if path.exists() and not path.is_file():
        raise MrkfError(f"{path} exists and is not a plain file. Remove it or choose another name.")
    path = _resolved(path)
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".mrkf-") as folder:
            scratch = Path(folder, path.name)
            yield scratch
            scratch.replace(path)
    except OSError as error:
        raise MrkfError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def write_text(path: Path, text: str) -> None:
    """Write a whole text file atomically."""
    with atomic_output(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def back_up(path: Path) -> Path:
    """Copy a file to the first free name of the form NAME.1.bak, and return that."""
    names = (path.with_name(f"{path.name}.{number}.bak") for number in count(1))
    return Path(shutil.copyfile(path, next(name for name in names if not name.exists())))


def refuse_to_overwrite(outputs: Iterable[Path | None], inputs: Iterable[Path]) -> None:
    """Raise if an output is one of the inputs or another output."""
    taken = set(map(_resolved, inputs))
    for output in filter(None, outputs):
        if _resolved(output) in taken:
            raise MrkfError(
                f"{output} is also an input or another output of this command. Choose another name."
            )
        taken.add(_resolved(output))


def _resolved(path: Path) -> Path:
    # Path.resolve raises RuntimeError for a loop of links.
    return Path(os.path.realpath(path))
