"""List a recording's topics, and write a vehicle config that fits it."""

import argparse
from pathlib import Path

from mrkf_ros.cli.common import add_recording, counter, progress, warn, write_config
from mrkf_ros.errors import MrkfError
from mrkf_ros.files import refuse_to_overwrite
from mrkf_ros.inspection.choice import receivers
from mrkf_ros.inspection.probes import checked, wishes
from mrkf_ros.inspection.proposal import propose_config
from mrkf_ros.inspection.survey import refuse_sparse, survey, survey_table
from mrkf_ros.inspection.unused import unused_text
from mrkf_ros.parameters.yaml_text import read_assignment
from mrkf_ros.recordings.recording import open_recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    parser.add_argument("-o", "--output", type=Path, help="write a commented config to this file")
    parser.add_argument(
        "-p",
        "--param",
        action="append",
        default=[],
        metavar="NAME:=VALUE",
        help="settle a parameter, such as table.time_unit, or a sensor's file, topic or columns",
    )


def run(options: argparse.Namespace) -> None:
    given = dict(map(read_assignment, options.param))
    with open_recording(options.recording, warn, checked(given)) as recording:
        streams = survey(recording, progress, wishes(given))
        refuse_to_overwrite([options.output], recording.inputs([s.source for s in streams]))
    print(survey_table(streams))
    for doubt in dict.fromkeys(f"{s.source.topic}: {d}." for s in streams for d in s.doubts):
        warn(doubt)
    if not options.output:
        return
    try:
        refuse_sparse(receivers(streams))
        with counter("Calibrating") as tick:
            text, warnings, used = propose_config(streams, tick, given)
    except MrkfError:
        print(f"\n{unused_text(streams, {})}")
        raise
    print(f"\n{text}", end="")
    if unused := unused_text(streams, used):
        print(f"\n{unused}")
    for warning in warnings:
        warn(warning)
    write_config(options.output, text)
    print(
        f"\nWrote {options.output}. Next:\n  mrkf replay {options.recording} "
        f"--config {options.output} -o track.csv --report report.html"
    )
