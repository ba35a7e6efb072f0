"""The kinds of measurement that a recording is searched for, and the sensors that -p places."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mrkf_ros.config.parameters import parameters_for
from mrkf_ros.errors import MrkfError, did_you_mean
from mrkf_ros.models.vehicle.layout import StateLayout
from mrkf_ros.models.vehicle.measurements.building import classes_of
from mrkf_ros.models.vehicle.measurements.catalogue import KINDS
from mrkf_ros.models.vehicle.measurements.height import Height
from mrkf_ros.models.vehicle.measurements.kind import Setup
from mrkf_ros.models.vehicle.measurements.tilt import TiltRate
from mrkf_ros.sensors.carriers import Columns
from mrkf_ros.sensors.kind import Kind
from mrkf_ros.sensors.rows import Rows
from mrkf_ros.sensors.sensor import Source, build_source

# The settings that say where a sensor's numbers are.
PLACING = ("file", "topic", "columns", "fields", "measures")
GYRO_AXES, ACCEL_AXES = ([f"{name}_{axis}" for axis in "xyz"] for name in ("gyro", "accel"))


class Named(Rows):
    """Plain signals, which are no kind of the vehicle's."""

    def __init__(self, name: str, signals: list[str]) -> None:
        super().__init__((None,) * len(signals))
        self.name, self._signals, self.takes_fix = name, signals, False

    def columns(self) -> list[Columns]:
        return [Columns(tuple((signal,) for signal in self._signals))]


def probes(**geometry: Any) -> list[Kind]:
    """Return every kind of the vehicle, with default settings."""
    values = {key: p.default for key, p in parameters_for("vehicle", ("probe",)).items()}
    values |= {f"sensors.probe.{name}": value for name, value in geometry.items()}
    # A height comes with the fix.
    kinds = [kind for kind in KINDS if kind is not Height] + [TiltRate]
    return [kind(Setup("probe", 1.0, values, StateLayout(values))) for kind in kinds]


def checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return all of a vehicle's parameters, with these."""
    names = {found[1] for key in given if (found := re.match(r"sensors\.(\w+)\.", key))}
    known = parameters_for("vehicle", tuple(sorted(names)))
    for key in given.keys() - known.keys():
        raise MrkfError(f"-p {key} is not a parameter.{did_you_mean(key, known) or ' Remove it.'}")
    return {key: parameter.read(key, given.get(key)) for key, parameter in known.items()}


def wishes(given: Mapping[str, Any]) -> list[Source]:
    """Return the sensors whose place the user has given. `topic` is empty unless that is given."""
    values, sources = checked(given), []
    placed = (key.split(".") for key in given if key.startswith("sensors."))
    for name in dict.fromkeys(words[1] for words in placed if words[-1] in PLACING):
        setup, key = Setup(name, 1.0, values, StateLayout(values)), f"sensors.{name}"
        kinds = tuple(kind(setup) for kind in classes_of(values, name))
        source = build_source(values, name, key, kinds)
        sources.append(replace(source, topic=values[f"{key}.topic"] or ""))
    return sources
