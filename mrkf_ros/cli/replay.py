"""Run a recording through the estimator. Needs no ROS."""

import argparse
import json
from contextlib import ExitStack
from pathlib import Path

from mrkf_ros.cli.common import (
    add_config,
    add_recording,
    config_files,
    config_of,
    design_of,
    progress,
    warn,
)
from mrkf_ros.errors import MrkfError
from mrkf_ros.files import atomic_output, refuse_to_overwrite
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.recordings.recording import open_recording, recorded_sources
from mrkf_ros.recordings.writers import Write, open_writer
from mrkf_ros.reports.log import RunLog
from mrkf_ros.reports.reference import read_reference
from mrkf_ros.reports.report import html_report, json_summary, text_summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    add_config(parser, "--config", required=True)
    parser.add_argument(
        "-o", "--output", type=Path, help="a .csv, .mcap or .db3 file, or a new bag folder"
    )
    parser.add_argument("--report", type=Path, help="write a self-contained HTML report")
    parser.add_argument("--json", action="store_true", help="print the summary and faults as JSON")
    parser.add_argument(
        "--reference",
        help="for the report: a CSV file of t, latitude, longitude, or a NavSatFix topic; "
        "default: the drive's truth.csv",
    )


def run(options: argparse.Namespace) -> None:
    config = config_of(options)
    with open_recording(options.recording, warn) as recording, ExitStack() as outputs:
        sources = recorded_sources(recording, config)
        inputs = recording.inputs(sources) + config_files(options, config)
        refuse_to_overwrite(
            [options.output, options.report], [*inputs, Path(options.reference or ".")]
        )
        count, measurements = recording.measurements(sources)
        writers: list[Write] = []
        log = reference = page = None
        if options.report:
            log, reference = RunLog(config), read_reference(recording, options.reference)
            page = outputs.enter_context(atomic_output(options.report))
            writers.append(log.add_estimate)
        if options.output:
            writers.append(outputs.enter_context(open_writer(options.output, config)))
        engine = Engine(design_of(config), warn, observer=log.add_step if log else None)
        for estimate in engine.run_through(progress(measurements, "samples", count)):
            for write in writers:
                write(estimate)
        if not engine.health.steps:
            raise MrkfError(
                f"{options.recording} holds no usable sample. Check the config's sensors."
            )
        for sensor in config.sensors:
            if not engine.health.sensors[sensor.name].received:
                warn(f"{sensor.name}.csv in {options.recording} is empty, so this ran without it.")
        if log and page:
            page.write_text(
                html_report(str(options.recording), log, engine.health, reference), "utf-8"
            )
    health = engine.health
    print(
        json.dumps(json_summary(config, health)) if options.json else text_summary(config, health)
    )
