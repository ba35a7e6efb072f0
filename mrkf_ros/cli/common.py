"""What the subcommands share."""

import argparse
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from mrkf_ros.config.loading import find_config, load_config
from mrkf_ros.config.settings import Config
from mrkf_ros.design.cache import cached_design
from mrkf_ros.design.result import Design
from mrkf_ros.design.storage import load_design
from mrkf_ros.files import back_up, write_text
from mrkf_ros.parameters.yaml_text import read_assignment
from mrkf_ros.progress import shown_on

Item = TypeVar("Item")


def add_config(parser: argparse.ArgumentParser, name: str = "config", **options: Any) -> None:
    """Add the config argument, and -p."""
    parser.add_argument(name, help="a parameter file, or car, vehicle, indoor or oven", **options)
    parser.add_argument(
        "-p", "--param", action="append", default=[], metavar="NAME:=VALUE", help="set a parameter"
    )


def add_recording(parser: argparse.ArgumentParser) -> None:
    """Add the recording argument."""
    parser.add_argument(
        "recording", type=Path, help="a ROS 1 or 2 bag, a table, or a folder of tables"
    )


def config_of(options: argparse.Namespace) -> Config:
    """Return the config with its -p changes."""
    return load_config(options.config, dict(map(read_assignment, options.param)))


def config_files(options: argparse.Namespace, config: Config) -> list[Path]:
    """Return the files behind a config, which an output must not replace."""
    return [find_config(options.config), *map(Path, filter(None, [config["design.file"]]))]


def design_of(config: Config) -> Design:
    """Return the saved design if the config names one, or else a new one."""
    if config["design.file"]:
        return load_design(config["design.file"], config)
    return new_design(config)


def new_design(config: Config) -> Design:
    """Design the gains, with a bar on a terminal. A linear model's shows only the time."""
    layout = (
        "{l_bar}{bar}| {n}/{total} [{elapsed}]" if config.model.scheduled else "{desc}: {elapsed}"
    )
    bar = tqdm(desc="designing", bar_format=layout, miniters=0, delay=1, leave=False, disable=None)
    with bar, shown_on(bar):
        return cached_design(config)


def write_config(path: Path, text: str) -> None:
    """Write a config, and keep any other that is there."""
    if path.is_file() and (size := path.stat().st_size):
        content = text.encode()
        if size != len(content) or path.read_bytes() != content:
            warn(f"The earlier {path} is kept as {back_up(path)}.")
    write_text(path, text)


def progress(items: Iterable[Item], unit: str, total: int | None = None) -> Iterable[Item]:
    """Show a bar on a terminal, once the work has taken a second."""
    if not sys.stderr.isatty():
        return items
    return tqdm(items, total=total, unit=f" {unit}", delay=1, leave=False)


@contextmanager
def counter(title: str) -> Iterator[Callable[[], object]]:
    """Give a function that moves a bar on, for work whose length is not known."""
    with tqdm(desc=title, unit=" rounds", delay=1, leave=False, disable=None) as bar:
        yield bar.update


def warn(text: str) -> None:
    """Print a warning without breaking a progress bar."""
    tqdm.write(f"warning: {text}", file=sys.stderr)


def note(text: str) -> None:
    """Print what is worth knowing, and no cause for concern."""
    tqdm.write(f"note: {text}", file=sys.stderr)


def positive_integer(text: str) -> int:
    """Read a count for argparse."""
    with suppress(ValueError):
        if int(text) > 0:
            return int(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a count. Give a whole number from 1")
