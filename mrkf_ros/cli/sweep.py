"""Design for several values of one parameter, and compare the results."""

import argparse
import csv
import io
from pathlib import Path
from typing import Any

from mrkf_ros.cli.common import add_config, config_files, config_of, progress
from mrkf_ros.design.summary import table
from mrkf_ros.design.sweep import sweep
from mrkf_ros.errors import MrkfError, did_you_mean
from mrkf_ros.files import refuse_to_overwrite, write_text
from mrkf_ros.parameters.yaml_text import read_value
from mrkf_ros.reports import plots


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("parameter", help="such as sensors.gps.rate")
    parser.add_argument("values", nargs="+", help="written as for -p, with spaces between them")
    parser.add_argument("--plot", type=Path, help="draw the curves into this .png, .svg or .pdf")
    parser.add_argument("-o", "--output", type=Path, help="write the table to this CSV file")


def run(options: argparse.Namespace) -> None:
    plots.check_plot_name(options.plot)
    config, parameter = config_of(options), options.parameter
    refuse_to_overwrite([options.output, options.plot], config_files(options, config))
    if parameter not in config.values:
        raise MrkfError(f"{parameter} is not a parameter.{did_you_mean(parameter, config.values)}")
    values = [read_value(text, parameter) for text in options.values]
    points = sweep(config, parameter, progress(values, "designs"))
    names = next((list(point.figures) for point in points if point.figures), None)
    if names is None:
        raise MrkfError(f"No value gives a design. For {points[0].value}: {points[0].failure}")
    rows = [[point.value, *(point.figures.get(name) or "" for name in names)] for point in points]
    if options.output:
        text = io.StringIO()
        lines = [[*row, point.failure] for row, point in zip(rows, points, strict=True)]
        cells = [map(_as_text, line) for line in [[parameter, *names, "failure"], *lines]]
        csv.writer(text, lineterminator="\n").writerows(cells)
        write_text(options.output, text.getvalue())
    if options.plot:
        plots.save(plots.sweep_figure(parameter, points), options.plot)
    print(table([parameter, *names], [[str(value), *figures] for value, *figures in rows]))
    for point in points:
        if point.failure:
            print(f"{point.value}: {point.failure}")


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@")) else cell
