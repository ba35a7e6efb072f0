"""Reading text as people save it, and writing all or nothing."""

import codecs
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TextIO

from mrkf_ros.errors import MrkfError


def open_text(path: Path) -> TextIO:
    """Open UTF-8, UTF-16 or UTF-32 text. Bytes of a legacy code page become U+FFFD."""
    try:
        with path.open("rb") as file:
            head = file.read(4)
        return path.open(encoding=_encoding(head), errors="replace")
    except OSError as error:
        raise MrkfError(f"{path}: {error.strerror}. Check the path and its permissions.") from None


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
    path = path.resolve()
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
    taken = {path.resolve() for path in inputs}
    for output in filter(None, outputs):
        if output.resolve() in taken:
            raise MrkfError(
                f"{output} is also an input or another output of this command. Choose another name."
            )
        taken.add(output.resolve())
