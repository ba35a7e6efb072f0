"""The entry point."""

import argparse
import io
import os
import signal
import sys
from collections.abc import Sequence

from mrkf_ros import __version__
from mrkf_ros.cli import convert, design, inspect, play, replay, simulate, sweep
from mrkf_ros.errors import MrkfError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand. Return 0, 2 for bad input, or 130 if interrupted."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    split = (
        words.index("--ros-args") if "--ros-args" in words and words[0] == "play" else len(words)
    )
    parser = argparse.ArgumentParser(
        prog="mrkf", description="Design, test and replay multirate Kalman filters."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (inspect, replay, play, convert, design, simulate, sweep):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run, ros_args=words[split:])
    options = parser.parse_args(words[:split])
    if arguments is None:
        # As an exception, so that unfinished outputs are cleared away.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        if isinstance(sys.stdout, io.TextIOWrapper):
            # A printed config is UTF-8 in any locale, and reports hold signs such as ± and →.
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (MrkfError, OSError) as error:
        print(f"mrkf: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        # The limits suit a usual computer, and this one may have less.
        print("mrkf: Out of memory. Give smaller counts, or a smaller input.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
