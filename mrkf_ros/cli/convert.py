"""Turn a config of robot_localization into ours, and list what is not carried over."""

import argparse
import sys
from contextlib import nullcontext
from pathlib import Path

from mrkf_ros.cli.common import warn, write_config
from mrkf_ros.conversion.convert import convert
from mrkf_ros.errors import MrkfError
from mrkf_ros.files import refuse_to_overwrite
from mrkf_ros.recordings.drive import Drive
from mrkf_ros.recordings.recording import open_recording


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
    parser.add_argument(
        "--bag",
        type=Path,
        help="take the sensors' rates from this; default: the node measures them",
    )


def run(options: argparse.Namespace) -> None:
    with open_recording(options.bag, warn) if options.bag else nullcontext() as bag:
        if isinstance(bag, Drive):
            raise MrkfError(f"{options.bag} holds tables, which have no topics. Give --bag a bag.")
        refuse_to_overwrite([options.output], options.files + (bag.inputs([]) if bag else []))
        text, notes = convert(options.files, bag)
    if not options.output:
        sys.stdout.write(text)
        return
    write_config(options.output, text)
    print(
        "Not carried over as it was:", *(f"- {' '.join(note.split())}" for note in notes), sep="\n"
    )
    command = f"ros2 launch mrkf_ros robot.launch.py config:={options.output}"
    print(f"\nWrote {options.output}. Next:\n  {command}")
