"""Solve the LMIs, and print the gains' certificate."""

import argparse
import json
from pathlib import Path

from mrkf_ros.cli.common import add_config, config_of, design_of, new_design
from mrkf_ros.config.loading import find_config
from mrkf_ros.design.storage import save_design
from mrkf_ros.design.summary import summary
from mrkf_ros.errors import MrkfError
from mrkf_ros.files import open_text, refuse_to_overwrite


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, with every gain")
    parser.add_argument("-o", "--output", type=Path, help="save the design, for design.file")


def run(options: argparse.Namespace) -> None:
    config = config_of(options)
    refuse_to_overwrite([options.output], [find_config(options.config)])
    if options.output and options.output.suffix in (".yaml", ".yml") and options.output.is_file():
        with open_text(options.output) as file:
            if "ros__parameters" in file.read():
                raise MrkfError(
                    f"{options.output} is a config. Save the design under another name."
                )
    # With -o design.file is not read, since it may be the very file to write.
    design = new_design(config) if options.output else design_of(config)
    if options.output:
        save_design(design, options.output)
    print(json.dumps(design.report()) if options.json else summary(design))
