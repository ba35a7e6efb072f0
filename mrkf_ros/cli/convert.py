"""Turn a config of robot_localization into ours, and list what is not carried over."""

import argparse
import sys
from pathlib import Path

from mrkf_ros.cli.common import write_config
from mrkf_ros.conversion.convert import convert
from mrkf_ros.files import refuse_to_overwrite


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        help="the parameters of its filters and navsat_transform_node",
    )
    parser.add_argument(
        "-o", "--output", type=Path, help="write to this file, and not to the terminal"
    )


def run(options: argparse.Namespace) -> None:
    refuse_to_overwrite([options.output], options.files)
    text, notes = convert(options.files)
    if not options.output:
        sys.stdout.write(text)
        return
    write_config(options.output, text)
    print(
        "Not carried over as it was:", *(f"- {' '.join(note.split())}" for note in notes), sep="\n"
    )
    command = f"ros2 launch mrkf_ros robot.launch.py config:={options.output}"
    print(f"\nWrote {options.output}. Next:\n  {command}")
