"""Figures. matplotlib is imported on use, and needs no display."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.design.sweep import Point
from mrkf_ros.errors import MrkfError
from mrkf_ros.files import atomic_output
from mrkf_ros.simulation.monte_carlo import Run

BLUE, GREEN, GREY, RED = "#1f6fb4", "#2a9d4b", "#555555", "#d1342f"


def new_figure(rows: int, columns: int, height: float = 2.2, **options: Any) -> tuple[Any, Any]:
    """Return a figure and its grid of axes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, height * rows + 0.4), constrained_layout=True)
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.grid(alpha=0.3)
    return figure, grid


def check_plot_name(path: Path | None) -> None:
    """Refuse a name that cannot be saved, before the work is done."""
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise MrkfError(f"{path}: end the name of a plot with .png, .svg or .pdf.")


def save(figure: Any, path: Path) -> None:
    """Write a figure atomically."""
    with atomic_output(path) as scratch:
        figure.savefig(scratch, dpi=100)


def draw_band(axes: Any, seconds: Array, centre: Array, std: Array) -> None:
    """Shade ±2σ, with limits that start-up's huge σ does not stretch."""
    axes.fill_between(
        seconds, centre - 2 * std, centre + 2 * std, color=BLUE, alpha=0.2, lw=0, label="±2σ"
    )
    settled = slice(len(seconds) // 10, None)
    width = 3.5 * np.nanpercentile(std[settled], 99) + 1e-12
    axes.set_ylim(np.nanmin(centre) - width, np.nanmax(centre) + width)


def run_figure(run: Run, states: Sequence[str]) -> Any:
    """Return estimate and truth on the left, and the error within its band on the right."""
    figure, grid = new_figure(len(states), 2, 1.9, sharex=True)
    for index, (state, (left, right)) in enumerate(zip(states, grid, strict=True)):
        left.plot(run.seconds, run.truth[:, index], color=GREY, label="truth")
        left.plot(run.seconds, run.estimate[:, index], color=BLUE, lw=1, label="estimate")
        left.set_ylabel(state)
        draw_band(right, run.seconds, 0 * run.seconds, run.std[:, index])
        right.plot(
            run.seconds, (run.estimate - run.truth)[:, index], color=BLUE, lw=0.8, label="error"
        )
    for column in (0, 1):
        grid[0, column].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=2, frameon=False)
        grid[-1, column].set_xlabel("time (s)")
    return figure


def sweep_figure(parameter: str, points: list[Point]) -> Any:
    """Return one panel for each figure of a sweep. The two traces share one."""
    points = [point for point in points if point.figures]
    numeric = all(isinstance(point.value, int | float) for point in points)
    points = sorted(points, key=lambda point: point.value) if numeric else points
    x: list[Any] = [
        point.value if numeric else str(point.value).replace("$", r"\$") for point in points
    ]
    names = [name for name in points[0].figures if name not in ("period", "trace_bound")]
    figure, grid = new_figure(math.ceil(len(names) / 3), 3, 2.8)
    for axes in grid.flat[len(names) :]:
        axes.remove()
    for name, axes in zip(names, grid.flat, strict=False):
        axes.plot(x, [point.figures.get(name) for point in points], "o-", color=BLUE, label="true")
        if name == "trace":
            bounds = [point.figures["trace_bound"] or math.nan for point in points]
            axes.plot(x, bounds, "s--", color=GREY, ms=4, label="LMI bound")
            axes.legend()
        axes.set(title=name, xlabel=parameter)
        if name.startswith("rmse"):
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        if numeric and min(x) > 0 and max(x) / min(x) > 25:
            axes.set_xscale("log")
    return figure
