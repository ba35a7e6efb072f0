"""Run a recording through the estimator. Needs no ROS."""

import argparse
import json
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from mrkf_ros.cli.common import (
    add_config,
    add_recording,
    config_files,
    config_of,
    design_of,
    note,
    progress,
    warn,
)
from mrkf_ros.errors import MrkfError
from mrkf_ros.files import atomic_output, refuse_to_overwrite
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.fusion.estimate import Estimate
from mrkf_ros.fusion.smoothing import Smoothing
from mrkf_ros.recordings.bag import Bag
from mrkf_ros.recordings.frames import as_recorded
from mrkf_ros.recordings.guesses import with_measured
from mrkf_ros.recordings.read_ahead import read_ahead
from mrkf_ros.recordings.recording import (
    doubts,
    header_units,
    open_recording,
    recorded_sources,
    unused_motion,
)
from mrkf_ros.recordings.writers import Write, open_writer
from mrkf_ros.reports.accuracy import accuracy
from mrkf_ros.reports.advice import changes
from mrkf_ros.reports.log import RunLog
from mrkf_ros.reports.outages import Outages
from mrkf_ros.reports.page import html_report
from mrkf_ros.reports.reference import compare, read_reference
from mrkf_ros.reports.summary import Verdict, json_summary, text_summary
from mrkf_ros.timing.history import Step


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    add_config(parser, "--config", required=True)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        help="a .csv, .geojson, .gpx, .mcap or .db3 file, or a new bag folder",
    )
    parser.add_argument(
        "--smooth", action="store_true", help="use the whole recording for each row"
    )
    parser.add_argument("--report", type=Path, help="write a self-contained HTML report")
    parser.add_argument("--json", action="store_true", help="print the summary and faults as JSON")
    parser.add_argument(
        "--reference",
        help="for the report: a CSV file of t, latitude, longitude, or a NavSatFix topic; "
        "x and y also serve a robot without a position; default: the drive's truth.csv",
    )


def run(options: argparse.Namespace) -> None:
    config = config_of(options)
    with (
        open_recording(options.recording, warn, config.values) as recording,
        ExitStack() as outputs,
    ):
        if isinstance(recording, Bag):
            config = as_recorded(recording, config, warn)
        config = with_measured(recording, config, note)
        sources = recorded_sources(recording, config)
        inputs = recording.inputs(sources) + config_files(options, config)
        refuse_to_overwrite(
            [options.output, options.report], [*inputs, Path(options.reference or ".")]
        )
        count, measurements = recording.measurements(sources)
        lacking = unused_motion(recording, config)
        for doubt in doubts(recording, sources):
            note(doubt)
        writers: list[Write] = []
        log = reference = page = verdict = None
        if options.report:
            log = RunLog(config)
            reference = read_reference(recording, options.reference, config)
            page = outputs.enter_context(atomic_output(options.report))
            writers.append(log.add_estimate)
        if options.output:
            writers.append(outputs.enter_context(open_writer(options.output, config)))
        design = design_of(config)
        if isinstance(recording, Bag):
            measurements = outputs.enter_context(read_ahead(measurements, count))
        outages = log and Outages(design, log.axes)
        smoothing = Smoothing(design) if options.smooth else None

        def observe(step: Step) -> None:
            if log and outages:
                log.add_step(step)
                outages.add_step(step)
            if smoothing:
                smoothing.add_step(step, engine.projection)

        engine = Engine(design, warn, inform=note, observer=observe if log or smoothing else None)
        health, live = engine.health, engine.run_through(progress(measurements, "samples", count))
        _write(live, [] if smoothing else writers)
        if not health.steps:
            raise MrkfError(
                f"{options.recording} holds no usable sample. Check the config's sensors."
            )
        if smoothing:
            _write(smoothing.estimates(list(health.faults.all), progress), writers)
        for sensor in config.sensors:
            if not health.sensors[sensor.name].received:
                warn(f"{sensor.name} in {options.recording} is empty, so this ran without it.")
        learned = engine.learned(header_units(recording, config))
        if log and outages and page:
            compared = compare(log, reference, warn) if reference is not None else None
            verdict = Verdict(
                accuracy(log, outages.travels(), compared, smoothed=bool(smoothing)),
                changes(log, health, learned, lacking),
            )
            title = f"{options.recording}{', smoothed' * bool(smoothing)}"
            page.write_text(html_report(title, log, health, learned, verdict, compared), "utf-8")
    summary = (config, health, learned, verdict)
    print(json.dumps(json_summary(*summary)) if options.json else text_summary(*summary))


def _write(estimates: Iterable[Estimate], writers: list[Write]) -> None:
    for estimate in estimates:
        for write in writers:
            write(estimate)
