"""Designs for each of several values of one parameter."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from mrkf_ros.config.building import with_changes
from mrkf_ros.config.settings import Config
from mrkf_ros.design.designer import design_filter
from mrkf_ros.errors import MrkfError
from mrkf_ros.lmi.worst_case import RobustCertificate


class Point(NamedTuple):
    """The figures of one design by name, or the reason why there is none."""

    value: Any
    figures: dict[str, float | None]
    failure: str = ""


def sweep(config: Config, parameter: str, values: Iterable[Any]) -> list[Point]:
    """Return a point for each value. The vehicle's figures are those of its middle band."""
    points = []
    for value in values:
        try:
            design = design_filter(with_changes(config, {parameter: value}))
        except MrkfError as error:
            points.append(Point(value, {}, str(error)))
            continue
        report = design.typical.report(design.config.dt)
        names = ("period", "trace_bound", "trace", "spectral_radius", "l2_gain")
        rmse = list(report["filtered_rmse"].items())[: 4 if design.typical.envelope else None]
        figures = {name: report[name] for name in names}
        figures |= {f"rmse_{state}": v for state, v in rmse}
        if isinstance(certificate := design.typical.certificate, RobustCertificate):
            worst = certificate.worst_case.figures()["filtered_rmse"]
            figures |= {f"rmse_worst_{state}": v for state, v in worst.items()}
        points.append(Point(value, figures))
    return points
