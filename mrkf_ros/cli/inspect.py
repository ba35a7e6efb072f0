"""List a recording's topics, and write a vehicle config that fits it."""

import argparse
from pathlib import Path

from mrkf_ros.cli.common import add_recording, counter, progress, warn, write_config
from mrkf_ros.files import refuse_to_overwrite
from mrkf_ros.inspection.choice import receivers
from mrkf_ros.inspection.proposal import propose_config
from mrkf_ros.inspection.survey import refuse_sparse, survey, survey_table
from mrkf_ros.recordings.recording import open_recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    parser.add_argument("-o", "--output", type=Path, help="write a commented config to this file")


def run(options: argparse.Namespace) -> None:
    with open_recording(options.recording, warn) as recording:
        streams = survey(recording, progress)
        refuse_to_overwrite([options.output], recording.inputs([s.source for s in streams]))
    print(survey_table(streams))
    if options.output:
        refuse_sparse(receivers(streams))
        with counter("Calibrating") as tick:
            text, warnings = propose_config(streams, tick)
        print(f"\n{text}", end="")
        for warning in warnings:
            warn(warning)
        write_config(options.output, text)
        print(
            f"\nWrote {options.output}. Next:\n  mrkf replay {options.recording} "
            f"--config {options.output} -o track.csv --report report.html"
        )
